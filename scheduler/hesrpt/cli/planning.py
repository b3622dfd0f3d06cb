"""What a snapshot's jobs would get, and when they would finish, without running anything."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from hesrpt.control.cache.cache import Cache
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.decide.forecast import forecast
from hesrpt.control.snapshot import JobId, JobView, PoolChoice, Snapshot, TargetView
from hesrpt.model.job import JobSpec
from hesrpt.policy.forecast import DEFAULT_BUDGET

# Someone is waiting for this one answer, so it may cost more than the operator's own forecasts.
_BUDGET = 20 * DEFAULT_BUDGET


class Planned(NamedTuple):
    """A job that would never finish has no `finish_seconds`, and a `note` that says why."""

    id: JobId
    pool: str
    replicas: float
    share: float
    finish_seconds: float | None = None
    slowdown: float | None = None
    note: str = ""


def imagined_job(job: JobId, spec: JobSpec, now: float) -> JobView:
    """A job that arrives now, and whose replicas take one slot each."""
    target = TargetView(job.uid, replicas=0)
    choice = PoolChoice(dict.fromkeys(spec.pools, target)) if spec.pools else None
    return JobView(job, now, spec, target, choice=choice)


def plan(snapshot: Snapshot) -> list[Planned]:
    """The unfinished jobs, in the snapshot's order."""
    cache = Cache()
    cache.sync(snapshot)
    cache.decide_where_due()
    planned = {
        each.id: each for pool in cache.pools.values() for each in _plan_pool(pool, snapshot.now)
    }
    return [planned[view.id] for view in snapshot.jobs if view.id in planned]


def _plan_pool(pool: TrackedPool, now: float) -> Iterator[Planned]:
    outlooks = forecast(pool.state(now, whole=True), pool.decision, now, _BUDGET)
    for job in pool.jobs.values():
        if job.outcome:
            continue
        share = job.desired * job.bounds.slots_per_replica / max(pool.view.slots, 1)
        planned = Planned(job.id, pool.name, job.desired, share)
        finish = outlooks[job.id.uid].finish if job.id.uid in outlooks else math.inf
        if math.isfinite(finish):
            slowdown = job.slowdown_at(finish, now, pool.full_size)
            yield planned._replace(finish_seconds=finish - now, slowdown=slowdown)
        else:
            yield planned._replace(note=job.problem.reason if job.problem else job.grant.reason)
