"""Tell the operator how far a job has got, in one line of its loop:

    from hesrpt.progress import report

    report(step / total_steps)

This file needs only the standard library, so it can be copied into an image on its own. The pod
needs HESRPT_JOB set to its MalleableJob's name, and a Role that lets it patch that one object.
"""

from __future__ import annotations

import atexit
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
from typing import ClassVar

# Where a Hugging Face Trainer posts its progress, and how the launcher's address for that ends.
TRAINER_HOOK_VARIABLE = "KUBEFLOW_TRAINER_SERVER_URL"
TRAINER_HOOK_PATH = "/hesrpt"

_SERVICE_ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount"
_TIMEOUT = 5.0

# A fork waits for a report that is being sent. Otherwise the child, such as a DataLoader's worker,
# could inherit one of OpenSSL's locks while the sender holds it, and hang for ever.
_sending = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_sending.acquire, after_in_parent=_sending.release, after_in_child=_sending.release
    )


class Reporter:
    # The process's latest report, if the rate limit has held it back.
    _unsent: ClassVar[tuple[dict[str, str | None], str | None] | None] = None

    def __init__(self) -> None:
        self._sent_at = -math.inf
        self._sent_the_end = False
        self._declared: dict[str, str | None] = {}
        self._sender: threading.Thread | None = None
        self._warned = False

    def report(self, fraction: float, *, job: str | None = None, interval: float = 30.0) -> None:
        """Report the fraction of the whole job that is done, from 0 to 1.

        Call it as often as you like, from one worker. It sends at most once in `interval` seconds,
        1 at once, and its last value when the process exits. It never blocks and never raises: the
        first failure is logged as a warning.
        """
        try:
            value, now = min(max(float(fraction), 0.0), 1.0), time.monotonic()
            if math.isnan(value):
                raise ValueError("the fraction is NaN")
            annotations = {
                "hesrpt.io/progress": repr(value),
                # torchrun sets it. A pod may be Ready long before it takes part in a step.
                "hesrpt.io/progress-replicas": os.environ.get("GROUP_WORLD_SIZE"),
            }
            busy = self._sender is not None and self._sender.is_alive()
            is_the_end = value == 1 and not self._sent_the_end
            if is_the_end or (now - self._sent_at >= interval and not busy):
                self._sent_at, self._sent_the_end, Reporter._unsent = now, value == 1, None
                self._send_soon(annotations, job)
            elif value < 1:
                Reporter._unsent = (annotations, job)
        except Exception as error:
            self._warn(error)

    def declare(
        self,
        *,
        max_replicas: int | None = None,
        saves_on_stop: bool = False,
        job: str | None = None,
    ) -> None:
        """Tell the operator the most replicas that the program can use, and whether it saves its
        work on SIGTERM. This never blocks or raises either."""
        self._declared = {
            "hesrpt.io/max-replicas": None if max_replicas is None else str(max_replicas),
            "hesrpt.io/saves-on-stop": "true" if saves_on_stop else None,
        }
        self._send_soon({}, job)

    def flush(self) -> None:
        """Send a report that was held back, and wait until all have gone."""
        unsent, Reporter._unsent = Reporter._unsent, None
        if unsent:
            self._send(*unsent, self._sender)
        elif self._sender:
            self._sender.join()

    def _send_soon(self, annotations: dict[str, str | None], job: str | None) -> None:
        # A Trainer's own reports, which the launcher passes on, would contradict the program's.
        if os.environ.get(TRAINER_HOOK_VARIABLE, "").endswith(TRAINER_HOOK_PATH):
            os.environ[TRAINER_HOOK_VARIABLE] = ""
        # Not a daemon, so that the last report is sent before the process exits.
        self._sender = threading.Thread(target=self._send, args=(annotations, job, self._sender))
        self._sender.start()

    def _send(
        self, annotations: dict[str, str | None], job: str | None, previous: threading.Thread | None
    ) -> None:
        try:
            if previous:
                previous.join()
            with _sending:
                annotate(job or _setting("HESRPT_JOB"), {**self._declared, **annotations})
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


def annotate(job: str, annotations: dict[str, str | None]) -> dict[str, str]:
    """Sets annotations of a MalleableJob, or with None removes them. Returns all that it has."""
    host, port = _setting("KUBERNETES_SERVICE_HOST"), _setting("KUBERNETES_SERVICE_PORT")
    account = Path(os.environ.get("HESRPT_SERVICE_ACCOUNT_DIR") or _SERVICE_ACCOUNT)
    namespace, token = ((account / name).read_text().strip() for name in ("namespace", "token"))
    server = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    name = urllib.parse.quote(job, safe="")
    request = urllib.request.Request(
        f"https://{server}/apis/hesrpt.io/v1alpha1/namespaces/{namespace}/malleablejobs/{name}",
        json.dumps({"metadata": {"annotations": annotations}}).encode(),
        {"Authorization": f"Bearer {token}", "Content-Type": "application/merge-patch+json"},
        method="PATCH",
    )
    trust = ssl.create_default_context(cafile=account / "ca.crt")
    # Python 3.13's strict mode refuses the CAs that many clusters still have.
    trust.verify_flags &= ~ssl.VERIFY_X509_STRICT
    # A job's proxy is for the internet, and NO_PROXY seldom covers the API server's address.
    direct = urllib.request.ProxyHandler({})
    opener = urllib.request.build_opener(direct, urllib.request.HTTPSHandler(context=trust))
    with opener.open(request, timeout=_TIMEOUT) as answer:
        return dict(json.loads(answer.read() or "{}").get("metadata", {}).get("annotations", {}))


_reporter = Reporter()
report, declare = _reporter.report, _reporter.declare
atexit.register(_reporter.flush)
