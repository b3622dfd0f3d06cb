"""Every pool and job that the cycle knows of, and how a snapshot brings them up to date."""

import math
from collections.abc import Iterator, Sequence
from itertools import count

from hesrpt.control.job import TrackedJob
from hesrpt.control.listener import Listener
from hesrpt.control.pool import TrackedPool
from hesrpt.control.snapshot import JobView, PoolView, Snapshot
from hesrpt.model.pool import PoolSpec

# Jobs whose pool is unknown or unreadable are kept here, so that they too get a status.
NO_POOL = ""


class State:
    def __init__(self, listeners: Sequence[Listener] = ()) -> None:
        self.pools = {NO_POOL: TrackedPool(PoolView(PoolSpec(NO_POOL), 0))}
        self.now = 0.0
        self._listeners = listeners
        self._tracked: dict[str, tuple[TrackedPool, TrackedJob]] = {}
        self._sequence = count()

    def review_at(self) -> float:
        """When the clock alone will next change something."""
        return min(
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
        pool, job = self._pool_of(view), TrackedJob(view, next(self._sequence), self.now)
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
        if view.target and view.target.pods.live > job.holding.live:
            pool.pod_made_at = self.now
        job.observe(view, pool.view.spec, self.now, pool.pod_made_at)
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
