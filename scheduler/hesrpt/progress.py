"""Tell the operator how far a job has got, in one line of its loop:

    from hesrpt.progress import report

    report(step / total_steps)

This file needs only the standard library, so it can be copied into an image on its own. The pod
needs HESRPT_JOB set to its MalleableJob's name, and a Role that lets it patch that one object.
"""

from __future__ import annotations

import json
import logging
import math
import os
import ssl
import threading
import time
import urllib.parse
import urllib.request
from pathlib import Path

_SERVICE_ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount"
_TIMEOUT = 5.0


class Reporter:
    def __init__(self) -> None:
        self._sent_at = -math.inf
        self._sent_the_end = False
        self._sender: threading.Thread | None = None
        self._warned = False

    def report(self, fraction: float, *, job: str | None = None, interval: float = 30.0) -> None:
        """Report the fraction of the whole job that is done, from 0 to 1.

        Call it as often as you like, from one worker. It sends at most once in `interval` seconds,
        and 1 at once. It never blocks and never raises: the first failure is logged as a warning.
        """
        try:
            value, now = min(max(float(fraction), 0.0), 1.0), time.monotonic()
            if math.isnan(value):
                raise ValueError("the fraction is NaN")
            busy = self._sender is not None and self._sender.is_alive()
            is_the_end = value == 1 and not self._sent_the_end
            if is_the_end or (now - self._sent_at >= interval and not busy):
                self._sent_at, self._sent_the_end = now, value == 1
                # Not a daemon, so that the last report is sent before the process exits.
                self._sender = threading.Thread(target=self._send, args=(value, job, self._sender))
                self._sender.start()
        except Exception as error:
            self._warn(error)

    def _send(self, fraction: float, job: str | None, previous: threading.Thread | None) -> None:
        try:
            if previous:
                previous.join()
            _annotate(job or _setting("HESRPT_JOB"), fraction)
        except Exception as error:
            self._sent_the_end = False
            self._warn(error)

    def _warn(self, error: Exception) -> None:
        if not self._warned:
            self._warned = True
            logging.getLogger(__name__).warning("cannot report progress to hesrpt: %s", error)


def _setting(name: str) -> str:
    if not os.environ.get(name):
        raise LookupError(f"{name} is not set")
    return os.environ[name]


def _annotate(job: str, fraction: float) -> None:
    host, port = _setting("KUBERNETES_SERVICE_HOST"), _setting("KUBERNETES_SERVICE_PORT")
    account = Path(os.environ.get("HESRPT_SERVICE_ACCOUNT_DIR") or _SERVICE_ACCOUNT)
    namespace, token = ((account / name).read_text().strip() for name in ("namespace", "token"))
    server = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    name = urllib.parse.quote(job, safe="")
    request = urllib.request.Request(
        f"https://{server}/apis/hesrpt.io/v1alpha1/namespaces/{namespace}/malleablejobs/{name}",
        json.dumps({"metadata": {"annotations": {"hesrpt.io/progress": repr(fraction)}}}).encode(),
        {"Authorization": f"Bearer {token}", "Content-Type": "application/merge-patch+json"},
        method="PATCH",
    )
    trust = ssl.create_default_context(cafile=account / "ca.crt")
    # Python 3.13's strict mode refuses the CAs that many clusters still have.
    trust.verify_flags &= ~ssl.VERIFY_X509_STRICT
    # A job's proxy is for the internet, and NO_PROXY seldom covers the API server's address.
    direct = urllib.request.ProxyHandler({})
    opener = urllib.request.build_opener(direct, urllib.request.HTTPSHandler(context=trust))
    opener.open(request, timeout=_TIMEOUT).close()


report = Reporter().report
