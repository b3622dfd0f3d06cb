"""Finds the jobs that make a cycle raise.

A decision is about a whole pool, so its traceback names no job. The search therefore rehearses the
cycle on the same snapshot, with ever fewer of the jobs, to see with which it still raises.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hesrpt.control.backend import Event, FullBackend, Resize, Verdict, WriteResult
from hesrpt.control.snapshot import JobId, JobView, PoolView, Snapshot, TargetView
from hesrpt.control.status import JobStatus
from hesrpt.model.job import DEFAULT_POOL, DEFAULT_SIZE, DEFAULT_SPEEDUP, JobSpec
from hesrpt.model.pool import PoolSpec


class Culprit(NamedTuple):
    view: JobView
    error: Exception


class Rehearsal(FullBackend):
    """A backend that shows one snapshot, and drops every write."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def wait(self, seconds: float) -> None:
        self._snapshot = self._snapshot._replace(now=self._snapshot.now + seconds)

    def snapshot(self) -> Snapshot:
        return self._snapshot

    def resize(self, requests: Sequence[Resize]) -> Sequence[WriteResult]:
        return [WriteResult(Verdict.STALE) for _ in requests]

    def store(self, job: JobId, status: JobStatus) -> None: ...

    def announce(self, event: Event) -> None: ...


def find_culprits(snapshot: Snapshot, rehearse: Callable[[Snapshot], None]) -> list[Culprit]:
    """The jobs at fault. Empty if the rehearsal passes, or raises even for one plain job."""

    def failure_with(views: list[JobView]) -> Exception | None:
        pools = {view.spec.pool for view in views if view.spec} & snapshot.pools.keys()
        try:
            rehearse(snapshot._replace(jobs=views))
            # Some faults show only when a job has a rival, and a real rival must not be blamed.
            rivals = [_plain_job(pool, snapshot.now) for pool in sorted(pools)]
            rehearse(snapshot._replace(jobs=views + rivals))
        except Exception as error:
            return error
        return None

    def among(views: list[JobView]) -> list[Culprit]:
        if (error := failure_with(views)) is None:
            return []
        if len(views) == 1:
            return [Culprit(views[0], error)]
        half = len(views) // 2
        if culprits := among(views[:half]) + among(views[half:]):
            return culprits
        # The fault needs several jobs together, so the last of them to arrive is blamed.
        last = bisect_left(
            range(len(views) - 1), True, key=lambda at: failure_with(views[: at + 1]) is not None
        )
        return [Culprit(views[last], error)]

    try:
        plain_pool = {DEFAULT_POOL: PoolView(PoolSpec(), slots=2)}
        rehearse(Snapshot(snapshot.now, plain_pool, [_plain_job(DEFAULT_POOL, snapshot.now)]))
        rehearse(snapshot._replace(jobs=[]))
    except Exception:
        return []
    return among(sorted(snapshot.jobs, key=lambda view: view.arrival))


def _plain_job(pool: str, now: float) -> JobView:
    job = JobId("", "plain", f"plain job of {pool}")
    spec = JobSpec(DEFAULT_SIZE, DEFAULT_SPEEDUP, pool=pool)
    return JobView(job, now, spec, TargetView(job.uid, replicas=0))
