"""Warns, in a dry-run's log, when a live operator is really resizing the cluster's jobs.

A live operator shows in two ways. An installed operator renews the Lease `hesrpt` in its namespace.
And every live operator writes the statuses of MalleableJobs, even if it was started without
--leader-elect, or if this dry-run may not read its Lease.
"""

import logging
import threading
import time
from http import HTTPStatus
from typing import NamedTuple

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.election import LEASE_DURATION, LEASE_NAME
from hesrpt.backends.kube.client.informer import Informer, Key
from hesrpt.backends.kube.client.resources import LEASES, Json
from hesrpt.backends.kube.client.times import parse_time
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob

log = logging.getLogger(__name__)

_AT_WORK = "a live operator is at work: it really resizes jobs, while this dry-run only pretends"
_LOOK_EVERY = 1.0


class _Lease(NamedTuple):
    name: str
    """As NAMESPACE/NAME."""
    holder: str
    renew_time: float


def _read_lease(item: Json, _previous: object) -> _Lease:
    spec, metadata = item.get("spec") or {}, item["metadata"]
    return _Lease(
        f"{metadata['namespace']}/{metadata['name']}",
        spec.get("holderIdentity") or "",
        parse_time(spec["renewTime"]) if spec.get("renewTime") else 0.0,
    )


class LiveOperators:
    """Watches for a live operator, and writes nothing. Call `start` once `jobs` is synced."""

    def __init__(self, api: Api, jobs: Informer[MalleableJob]) -> None:
        self._jobs = jobs
        self._leases = Informer(
            api,
            LEASES,
            _read_lease,
            self._lease_changed,
            query={"fieldSelector": f"metadata.name={LEASE_NAME}"},
            optional_on=(HTTPStatus.FORBIDDEN,),
        )
        self._renewed_at: dict[str, float] = {}
        """When each Lease that is held was last seen to be renewed, by the monotonic clock."""
        self._has_reported_a_status = False
        self._lock = threading.Lock()
        self._stopping = threading.Event()

    def start(self) -> None:
        self._leases.start()
        threading.Thread(target=self._run, name="live operators", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()
        self._leases.stop()

    def _lease_changed(self, old: _Lease | None, new: _Lease | None) -> None:
        if new is None or not new.holder:
            return
        # A killed operator leaves its name behind. So a Lease that is seen for the first time
        # counts only if its time is recent; if the clocks disagree, the next renewal counts.
        if old is None and abs(time.time() - new.renew_time) > LEASE_DURATION:
            return
        with self._lock:
            if new.name not in self._renewed_at:
                log.warning(_AT_WORK, extra={"lease": new.name, "holder": new.holder})
            self._renewed_at[new.name] = time.monotonic()

    def _run(self) -> None:
        before = self._jobs.records()
        while not self._stopping.wait(_LOOK_EVERY):
            now = self._jobs.records()
            with self._lock:
                self._report_a_written_status(before, now)
                self._report_lapsed_leases()
            before = now

    def _report_a_written_status(
        self, before: dict[Key, MalleableJob], now: dict[Key, MalleableJob]
    ) -> None:
        if self._renewed_at or self._has_reported_a_status:
            return
        for key, job in now.items():
            if job.status and (key not in before or before[key].status != job.status):
                log.warning(_AT_WORK, extra={"wrote_status_of": "/".join(key)})
                self._has_reported_a_status = True
                return

    def _report_lapsed_leases(self) -> None:
        if self._leases.failure:
            return  # Renewals cannot be seen while the API server is out of reach.
        for name, renewed_at in list(self._renewed_at.items()):
            if time.monotonic() - renewed_at > LEASE_DURATION:
                log.info("the live operator has stopped renewing its Lease", extra={"lease": name})
                del self._renewed_at[name]
