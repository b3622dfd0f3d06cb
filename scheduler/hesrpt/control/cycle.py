"""The one level-triggered cycle: snapshot, account for work, decide, apply."""

import math
from collections.abc import Iterator, Sequence
from itertools import count

from hesrpt.control.backend import Backend, Resize, Verdict, WriteResult
from hesrpt.control.job import TrackedJob
from hesrpt.control.moves import next_moves
from hesrpt.control.pool import TrackedPool
from hesrpt.control.snapshot import JobView, PoolView, Snapshot
from hesrpt.model.pool import PoolSpec

_STALE_RETRY = 1.0
# Jobs whose pool is unknown or unreadable are kept here, so that they too get a status.
NO_POOL = ""


class Listener:
    """Hears what the cycle does. Override what you care about."""

    def arrived(self, pool: TrackedPool, job: TrackedJob) -> None: ...

    def refused(self, pool: TrackedPool, job: TrackedJob) -> None:
        """The job has a new problem that keeps it from being managed."""

    def finished(self, pool: TrackedPool, job: TrackedJob) -> None:
        """Called once for a job, and not again after a restart."""

    def decided(self, pool: TrackedPool) -> None: ...

    def resized(self, pool: TrackedPool, job: TrackedJob, before: int, after: int) -> None: ...


class Cycle:
    """Running it again on an unchanged cluster decides nothing and writes nothing."""

    def __init__(self, backend: Backend, listeners: Sequence[Listener] = ()) -> None:
        self.pools = {NO_POOL: TrackedPool(PoolView(PoolSpec(NO_POOL), 0))}
        self.now = 0.0
        self._backend = backend
        self._listeners = listeners
        self._tracked: dict[str, tuple[TrackedPool, TrackedJob]] = {}
        self._sequence = count()

    def run_once(self) -> float:
        """Returns the time at which to run again, even if nothing happens in the cluster."""
        self.account(self._backend.snapshot())
        self._decide()
        retry_at = self._apply()
        return min(
            retry_at,
            min(pool.decide_at for pool in self.pools.values()),
            min((job.review_at for _, job in self._tracked.values()), default=math.inf),
        )

    def jobs(self) -> Iterator[tuple[TrackedPool, TrackedJob]]:
        return iter(self._tracked.values())

    def account(self, snapshot: Snapshot) -> None:
        """Bring every pool and job up to date, and mark the pools that need a new decision."""
        now = self.now = snapshot.now
        self._follow_pools(snapshot)
        newcomers = []
        for view in snapshot.jobs:
            known = self._tracked.get(view.id.uid)
            if known is None:
                newcomers.append(view)
                continue
            pool, job = known
            if (view is not job.view and view != job.view) or now >= job.review_at:
                self._observe(pool, job, view)
        for view in sorted(newcomers, key=lambda view: view.arrival):
            self._admit(view)
        if len(self._tracked) > len(snapshot.jobs):
            for uid in self._tracked.keys() - {view.id.uid for view in snapshot.jobs}:
                pool, job = self._tracked.pop(uid)
                pool.dismiss(job)

    def _follow_pools(self, snapshot: Snapshot) -> None:
        for name in self.pools.keys() - snapshot.pools.keys() - {NO_POOL}:
            for job in self.pools.pop(name).jobs.values():
                job.review_at = -math.inf
        for name, view in snapshot.pools.items():
            pool = self.pools.get(name)
            if pool is None:
                self.pools[name] = TrackedPool(view)
            elif view != pool.view:
                if view.spec != pool.view.spec:
                    for job in pool.jobs.values():
                        job.review_at = -math.inf
                pool.view = view
                pool.unsettle()

    def _pool_of(self, view: JobView) -> TrackedPool:
        return self.pools.get(view.spec.pool if view.spec else NO_POOL) or self.pools[NO_POOL]

    def _admit(self, view: JobView) -> None:
        pool, job = self._pool_of(view), TrackedJob(view, next(self._sequence))
        pool.jobs[view.id.uid] = job
        pool.arrivals.record(view.arrival)
        self._tracked[view.id.uid] = (pool, job)
        for listener in self._listeners:
            listener.arrived(pool, job)
        self._observe(pool, job, view)

    def _observe(self, pool: TrackedPool, job: TrackedJob, view: JobView) -> None:
        if (home := self._pool_of(view)) is not pool:
            pool.dismiss(job)
            pool = home
            pool.jobs[view.id.uid] = job
            pool.unsettle()
            self._tracked[view.id.uid] = (pool, job)
        terms, ledger, outcome, problem = job.terms, job.account.ledger, job.outcome, job.problem
        job.observe(view, pool.view.spec, self.now)
        if job.terms != terms:
            pool.unsettle()
        if job.account.ledger is not ledger:
            pool.revision += 1
        if job.problem and job.problem != problem and not job.outcome:
            for listener in self._listeners:
                listener.refused(pool, job)
        if job.outcome and not outcome:
            job.close_books(pool.view.slots)
            for listener in self._listeners:
                listener.finished(pool, job)

    def _decide(self) -> None:
        for pool in self.pools.values():
            if self.now >= pool.decide_at:
                pool.decide(self.now)
                if pool.name != NO_POOL:
                    for listener in self._listeners:
                        listener.decided(pool)

    def _apply(self) -> float:
        retry_at = math.inf
        movers, requests = [], []
        for pool in self.pools.values():
            moves = next_moves(pool, self.now)
            retry_at = min(retry_at, moves.retry_at)
            for job, replicas in moves.resizes:
                assert job.target_uid is not None
                movers.append((pool, job))
                requests.append(Resize(job.id, job.target_uid, job.holding.replicas, replicas))
        if requests:
            results = self._backend.resize(requests)
            for (pool, job), request, result in zip(movers, requests, results, strict=True):
                self._note_result(pool, job, request, result)
        return retry_at

    def _note_result(
        self, pool: TrackedPool, job: TrackedJob, request: Resize, result: WriteResult
    ) -> None:
        # Look at it again at once, even if its next view is the same as its last.
        job.review_at = self.now
        match result.verdict:
            case Verdict.APPLIED:
                job.note_write(self.now, request.after, certain=True)
                for listener in self._listeners:
                    listener.resized(pool, job, request.before, request.after)
            case Verdict.STALE:
                job.retry_at = self.now + _STALE_RETRY
            case Verdict.UNKNOWN:
                job.note_write(self.now, request.after, certain=False)
                job.setbacks.note_rejection(self.now, result.detail, passing=True)
            case Verdict.REJECTED:
                job.setbacks.note_rejection(self.now, result.detail, passing=False)
