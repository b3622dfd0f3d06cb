"""Keeps every pool and job that the cycle knows of. `sync` looks only at the jobs whose views have
changed or whose timers are due, and a pool is decided again only if its decision is out of date."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import count

from hesrpt.compat.listeners import full_listener
from hesrpt.control.backend import Resize, Verdict, WriteResult
from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.lessons import run_of
from hesrpt.control.cache.listener import Listener
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.cache.routing.router import Router
from hesrpt.control.cache.runs import as_it_starts, must_start_over
from hesrpt.control.cache.timers import Timers
from hesrpt.control.snapshot import JobId, JobView, PoolView, Snapshot
from hesrpt.control.status import Route
from hesrpt.inference.history import JobHistory
from hesrpt.model.pool import PoolSpec

# Jobs whose pool is unknown or unreadable are kept here, so that they too get a status.
NO_POOL = ""


class JobError(Exception):
    """Wraps an exception raised while working on one job, so that job is the first suspect."""

    def __init__(self, job: JobId) -> None:
        super().__init__(str(job))
        self.job = job


class Cache:
    def __init__(
        self, listeners: Sequence[Listener] = (), history: JobHistory | None = None
    ) -> None:
        self.history = history or JobHistory()
        self._history_revision = -1
        self.pools = {NO_POOL: TrackedPool(PoolView(PoolSpec(NO_POOL), 0))}
        self.now = 0.0
        self._listeners = list(map(full_listener, listeners))
        self._tracked: dict[str, tuple[TrackedPool, TrackedJob]] = {}
        self._sequence = count()
        self._reviews = Timers()
        self._views: Sequence[JobView] | None = None
        self._router = Router(self.pools, self.history)

    def jobs(self) -> Iterator[tuple[TrackedPool, TrackedJob]]:
        return iter(self._tracked.values())

    def review_at(self) -> float:
        """The next time at which a job or a pool needs attention, even if no view changes."""
        pools = [min(pool.decide_at, pool.retries.due_at()) for pool in self.pools.values()]
        rerouting = self._router.review_at() if self._router.jobs else math.inf
        return min(self._reviews.earliest(), rerouting, *pools)

    def sync(self, snapshot: Snapshot) -> None:
        """Bring every pool and job up to date, and mark the pools that need a new decision."""
        self.now = snapshot.now
        changed = self._changes_in(snapshot)
        # Unset until the sync ends, so that after a failed sync every job is looked at again.
        self._views = None
        due = [*self._sync_pools(snapshot), *self._reviews.take_due(self.now)]
        self._router.begin_cycle(self.now)
        views = {uid: self._tracked[uid][1].view for uid in due} | changed
        newcomers = []
        for uid, view in views.items():
            if view and uid not in self._tracked:
                newcomers.append(as_it_starts(view))
            elif view and must_start_over(job := self._tracked[uid][1], view):
                newcomers.append(as_it_starts(view, is_restored=view.restored != job.view.restored))
                self._forget(uid)
            elif view:
                self._observe(view)
            elif uid in self._tracked:
                if last := snapshot.last_views.get(uid):
                    self._observe(last)
                self._forget(uid)
        self._learn()
        for view in sorted(newcomers, key=lambda view: view.arrival):
            self._admit(view)
        self._learn()
        for pool in self.pools.values():
            if self.now >= pool.retries.due_at():
                for uid in pool.begin_retries(self.now):
                    self._observe(pool.jobs[uid].view)
        self._views = snapshot.jobs

    def evict(self, uids: Iterable[str]) -> None:
        """After an exception: forget the jobs that caused it, and redo whatever it cut short."""
        for uid in uids:
            # A newcomer is routed before it is tracked.
            self._router.forget(uid)
            if uid in self._tracked:
                self._forget(uid)
        for pool in self.pools.values():
            pool.update(pool.view, self.now)
        for _, job in self._tracked.values():
            job.review_at = -math.inf
        self._views = None

    def decide_where_due(self) -> None:
        """Jobs that the decisions leave waiting may then move to another of their pools."""
        decided = self._decide()
        if self._router.jobs:
            self._router.note_decisions(decided)
            for uid in self._router.take_due():
                self._reconsider(self._tracked[uid][1])
            self._decide()

    def _decide(self) -> list[TrackedPool]:
        due = [pool for pool in self.pools.values() if self.now >= pool.decide_at]
        for pool in due:
            if pool.view.other_pods:
                rivals = (
                    it for it in self.pools.values() if not (it is pool or it.view.spec.dry_run)
                )
                served = {pod.name for each in rivals for pod in each.other_pods.awaited}
                pool.other_pods.served_elsewhere = served
            for job in pool.decide(self.now):
                for listener in self._listeners:
                    listener.changed(pool, job)
            if pool.name != NO_POOL:
                for listener in self._listeners:
                    listener.decided(pool)
        return due

    def _reconsider(self, job: TrackedJob) -> None:
        try:
            if self._router.reconsider(job):
                self._update(job.view)
        except Exception as error:
            raise JobError(job.id) from error

    def note_result(self, request: Resize, result: WriteResult) -> None:
        pool, job = self._tracked[request.job.uid]
        pool.note_result(job, self.now, request.after, result)
        self._reviews.set(job.id.uid, job.review_at)
        for listener in self._listeners:
            listener.changed(pool, job)
        if result.verdict is Verdict.APPLIED:
            for listener in self._listeners:
                listener.resized(pool, job, request.before, request.after)

    def _changes_in(self, snapshot: Snapshot) -> dict[str, JobView | None]:
        known, views = snapshot.changes, snapshot.jobs
        if (
            known
            and self._views is not None
            and known.before is self._views
            and known.after is views
        ):
            return dict(known.views)
        changed: dict[str, JobView | None] = dict.fromkeys(self._tracked)
        for view in views:
            job = self._tracked[view.id.uid][1] if view.id.uid in self._tracked else None
            changed[view.id.uid] = view
            if job and self.now < job.review_at:
                last = self._router.jobs[view.id.uid].view if job.view.route else job.view
                if view is last or view == last:
                    del changed[view.id.uid]
        return changed

    def _sync_pools(self, snapshot: Snapshot) -> list[str]:
        """Returns the uids of the jobs whose pool's spec has changed or gone."""
        outdated: list[str] = []
        for name in self.pools.keys() - snapshot.pools.keys() - {NO_POOL}:
            outdated += self.pools.pop(name).jobs
        for name, view in snapshot.pools.items():
            if (pool := self.pools.get(name)) is None:
                self.pools[name] = TrackedPool(view, snapshot.stored.get(name))
                self.pools[name].lessons.learn(self.history.of_pool(name))
            elif view != pool.view:
                outdated += pool.jobs if view.spec != pool.view.spec else ()
                pool.update(view, self.now)
                for job in pool.unfinished():
                    for listener in self._listeners:
                        listener.changed(pool, job)
        return outdated

    def _learn(self) -> None:
        has_news = self._history_revision != self.history.revision
        self._history_revision = self.history.revision
        for name, pool in self.pools.items():
            lessons, records = pool.lessons, self.history.of_pool(name)
            for uid in lessons.learn(records) if has_news else lessons.take_outdated():
                self._observe(pool.jobs[uid].view)

    def _pool_of(self, view: JobView) -> TrackedPool:
        return self.pools.get(view.spec.pool if view.spec else NO_POOL) or self.pools[NO_POOL]

    def _admit(self, view: JobView) -> None:
        try:
            if view.spec and view.spec.pools:
                view = self._router.routed(view, None)
            pool, job = self._pool_of(view), TrackedJob(view, next(self._sequence), self.now)
            if view.stored:
                _carry_work_over(job, view.stored.route, view, self.now)
            self._tracked[view.id.uid] = (pool, job)
            pool.admit(job, self.now)
            for listener in self._listeners:
                listener.arrived(pool, job)
        except Exception as error:
            raise JobError(view.id) from error
        self._observe(view)

    def _observe(self, view: JobView) -> None:
        try:
            self._update(view)
        except Exception as error:
            raise JobError(view.id) from error

    def _update(self, view: JobView) -> None:
        old_pool, job = self._tracked[view.id.uid]
        if job.view.route or (view.spec and view.spec.pools):
            view = self._router.routed(view, job)
            _carry_work_over(job, job.view.route, view, self.now)
        if (pool := self._pool_of(view)) is not old_pool:
            old_pool.remove(job)
            pool.adopt(job)
            self._tracked[view.id.uid] = (pool, job)
        had_ended, problem = job.outcome, job.problem
        pool.observe(job, view, self.now)
        self._reviews.set(job.id.uid, job.review_at)
        for listener in self._listeners:
            listener.changed(pool, job)
        if job.problem and job.problem != problem and not job.outcome:
            for listener in self._listeners:
                listener.refused(pool, job)
        if job.outcome and not had_ended:
            job.record_slowdown(pool.full_size)
            if run := run_of(job, pool.full_size):
                durable = not pool.view.spec.dry_run
                self.history.add(pool.name, job.id.namespace, run, durable=durable)
            for listener in self._listeners:
                listener.finished(pool, job)

    def _forget(self, uid: str) -> None:
        pool, job = self._tracked.pop(uid)
        pool.remove(job)
        self._reviews.set(uid, math.inf)
        if job.view.route:
            self._router.forget(uid)
        for listener in self._listeners:
            listener.deleted(pool, job)


def _carry_work_over(job: TrackedJob, before: Route | None, view: JobView, now: float) -> None:
    """A job's work is counted in seconds in its pool, so a move to another pool converts it."""
    if before and view.route and view.spec and view.route.pool != before.pool:
        job.estimator.rescale(now, before.speed / view.route.speed, view.spec.size)
