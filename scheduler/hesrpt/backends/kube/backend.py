"""The Backend for a real cluster, which joins the parts of this package.

Snapshots are built from the watch caches, and never wait for the API server. Resizes are sent side
by side, and the cycle waits for their answers. Statuses, Events and other writes go into outboxes,
which threads send in the background.
"""

import logging
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from hesrpt.backends.kube.caches import Caches
from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS
from hesrpt.backends.kube.features import server_minor
from hesrpt.backends.kube.kinds.base import Workload
from hesrpt.backends.kube.kinds.routing import MoveRefusedError
from hesrpt.backends.kube.observe.missing_devices import missing_device
from hesrpt.backends.kube.observe.missing_pods import MissingPods
from hesrpt.backends.kube.observe.quota_watch import QuotaWatch
from hesrpt.backends.kube.observe.report_access import ReportAccess
from hesrpt.backends.kube.observe.views import Views
from hesrpt.backends.kube.outbox import Outbox
from hesrpt.backends.kube.write.adoption import Adopter
from hesrpt.backends.kube.write.deadlines import needs_stopping, stop_workload
from hesrpt.backends.kube.write.event_recorder import EventRecorder
from hesrpt.backends.kube.write.expiring import delete_if_ended
from hesrpt.backends.kube.write.history_store import HistoryStore
from hesrpt.backends.kube.write.holders import Holders
from hesrpt.backends.kube.write.pool_writer import PoolWriter
from hesrpt.backends.kube.write.resizer import LastingRefusalError, Resizer
from hesrpt.backends.kube.write.retries import RetryKeeper
from hesrpt.backends.kube.write.status_writer import StatusWriter
from hesrpt.backends.kube.write.usage_store import UsageStore
from hesrpt.control.backend import Event, FullBackend, Resize, UsageNote, Verdict, WriteResult
from hesrpt.control.pool_status import PoolStatus
from hesrpt.control.snapshot import JobId, Snapshot
from hesrpt.control.status import JobStatus

log = logging.getLogger(__name__)

_RESIZE_WORKERS = 8
_STATUS_WORKERS = 4
_MOST_WAITING_EVENTS = 2000


class KubeBackend(FullBackend):
    """Serves one term of leadership. The caches outlive it, so that a standby is ready to act."""

    def __init__(
        self, api: Api, caches: Caches, *, dry_run: bool = False, holders: Holders | None = None
    ) -> None:
        self._caches, self._holders = caches, holders
        self._access = ReportAccess(api, caches.wake)
        self._missing_pods = None if dry_run else MissingPods(api, caches.wake)
        self._quotas = None if dry_run else QuotaWatch(api, caches.wake)
        self._inquiries = [each for each in (self._missing_pods, self._quotas) if each]
        for inquiry in self._inquiries:
            inquiry.start()
        self._views = Views(
            caches,
            self._access,
            self._missing_pods,
            imagine=dry_run,
            server_minor=partial(server_minor, api),
            with_holders=holders.deployments if holders else (),
            quotas=self._quotas,
        )
        self._resizer = Resizer(api, caches)
        self._workers = ThreadPoolExecutor(_RESIZE_WORKERS, "resize")
        self._statuses = Outbox("status", StatusWriter(api, caches.jobs).write, _STATUS_WORKERS)
        self._events = Outbox("event", EventRecorder(api).record_about, workers=1)
        warn = self._warn_workload
        warn_of_copies = partial(warn, reason="NoWidth")
        self._adopter = None if dry_run else Adopter(api, caches.jobs, warn, warn_of_copies)
        self._store = HistoryStore(api, caches)
        self.history = self._store.history
        self._expired = Outbox("expiry", partial(delete_if_ended, api, caches.jobs), workers=1)
        self._overdue = Outbox("deadline", partial(stop_workload, api), workers=1)
        self._outboxes: list[Outbox[Any, Any]] = [self._store.outbox, self._statuses, self._expired]
        self._outboxes.append(self._overdue)
        why_empty = partial(missing_device, caches=caches)
        self._pools = None if dry_run else PoolWriter(api, caches.pools, why_empty)
        self._retries = None if dry_run else RetryKeeper(api, caches.namespace)
        self._usage = None if dry_run else UsageStore(api, caches.namespace)
        writers = (self._usage, self._adopter, self._pools, self._retries, holders)
        self._outboxes += [each.outbox for each in writers if each]

    def snapshot(self) -> Snapshot:
        holders = self._holders
        complaints = holders.observe(self._caches.pods.records().values()) if holders else None
        snapshot = self._views.snapshot(time.time(), complaints)
        for name in holders.deployments if holders else ():
            # A pool that is invalid or in dry-run keeps the nodes that it has.
            pool = self._caches.pools.get(("", name))
            if pool is None or (pool.spec and not (pool.spec.autoscale or pool.spec.dry_run)):
                self.rent(name, 0)
        if self._adopter:
            self._adopter.sync(self._views.labelled.values())
        if self._pools:
            self._pools.sync(self._views.mixed_gpus)
        return snapshot

    def resize(self, requests: Sequence[Resize]) -> list[WriteResult]:
        return list(self._workers.map(self._resize_one, requests))

    def store(self, job: JobId, status: JobStatus) -> None:
        self._statuses.put(job, status)
        workload = self._views.managed.get(job.uid) if status.ran_out_of_time else None
        if workload and needs_stopping(workload):
            self._overdue.put(workload.uid, workload)

    def store_pool(self, name: str, status: PoolStatus) -> None:
        if self._pools:
            self._pools.store(name, status)

    def announce(self, event: Event) -> None:
        if len(self._events) < _MOST_WAITING_EVENTS:
            self._events.put(event, MALLEABLE_JOBS)

    def expire(self, job: JobId) -> None:
        self._expired.put(job.uid, job)

    def note_usage(self, note: UsageNote) -> None:
        if self._usage:
            self._usage.note(note)

    def rent(self, pool: str, nodes: int) -> None:
        if self._holders and pool in self._holders.deployments:
            self._holders.hold(pool, nodes, *self._views.rented.use)

    def close(self, patience: float = 0.0) -> bool:
        """Send what is waiting, for up to `patience` seconds. Returns whether all has stopped."""
        deadline = time.monotonic() + patience
        self._access.close()
        for inquiry in self._inquiries:
            inquiry.close()
        if self._retries:
            self._retries.stop()
        for outbox in self._outboxes:
            outbox.close(deadline - time.monotonic())
        self._events.close(min(1.0, deadline - time.monotonic()))
        self._workers.shutdown(wait=False)
        while self._is_sending() and time.monotonic() < deadline + min(patience, 1.0):
            time.sleep(0.01)
        return not self._is_sending()

    def _is_sending(self) -> bool:
        return any(outbox.is_sending() for outbox in (*self._outboxes, self._events))

    def _warn_workload(self, workload: Workload, message: str, reason: str = "NotAdopted") -> None:
        subject = JobId(workload.namespace, workload.name, workload.uid)
        self._events.put(Event(subject, reason, message, warning=True), workload.kind.resource)

    def _resize_one(self, request: Resize) -> WriteResult:
        workload = self._views.managed.get(request.job.uid)
        scaling = workload.scaling if workload and workload.uid == request.target_uid else None
        if not (workload and scaling) or scaling.draining or scaling.replicas != request.before:
            return WriteResult(Verdict.STALE)
        try:
            if request.pool and not request.before:
                result = self._start(request, workload)
            else:
                result = self._resizer.resize(workload, request.after)
        except LastingRefusalError as refusal:
            self._views.note_lasting_refusal(request.job.uid, str(refusal))
            result = WriteResult(Verdict.STALE)
        except Exception as error:
            log.exception("a resize failed", extra={"job": str(request.job)})
            result = WriteResult(Verdict.UNKNOWN, f"{error!r:.200}")
        return result._replace(time=time.time())

    def _start(self, request: Resize, workload: Workload) -> WriteResult:
        routes = self._views.routes
        routing = routes.of_job.get(request.job.uid)
        pools = (
            {pool.name: pool for pool in (routing.pool, *routing.destinations)} if routing else {}
        )
        if not (routing and (pool := pools.get(request.pool))):
            return WriteResult(Verdict.STALE)
        try:
            may_move = bool(routing.destinations)
            return self._resizer.resize(workload, request.after, pool, may_move=may_move)
        except MoveRefusedError as refusal:
            routes.note_refusal(request.job.uid, workload, str(refusal))
            return WriteResult(Verdict.STALE)
