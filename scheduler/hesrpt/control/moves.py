"""From a decision to the writes that are safe right now: shrink first, grow into freed room."""

import math
from typing import NamedTuple

from hesrpt.control.job import TrackedJob
from hesrpt.control.pool import TrackedPool
from hesrpt.control.terms import Role

# Room usually frees all at once, so wait this long for the rest before growing into part of it.
_PATIENCE = 2.0


class Moves(NamedTuple):
    """Each job with its next count, and when a move that has to wait should be tried again."""

    resizes: list[tuple[TrackedJob, int]]
    retry_at: float


def next_moves(pool: TrackedPool, now: float) -> Moves:
    unsettled = [
        job
        for job in pool.jobs.values()
        if job.desired != job.holding.replicas and job.terms.role is not Role.LEFT_ALONE
    ]
    if not unsettled:
        return Moves([], math.inf)
    free, retry_at = pool.free_slots(now)
    resizes = []
    for job in sorted(unsettled, key=lambda job: _urgency(job, now)):
        holding = job.holding
        replicas = job.desired
        if replicas < holding.replicas:
            allowed_at = holding.may_shrink_at()
        else:
            allowed_at = holding.may_grow_at()
            replicas = _reachable(job, free)
            if replicas < job.desired:
                job.short_of_room_since = min(job.short_of_room_since, now)
                allowed_at = max(allowed_at, _part_growth_at(job))
        if replicas == holding.replicas:
            continue
        allowed_at = max(allowed_at, job.retry_at)
        if now < allowed_at:
            retry_at = min(retry_at, allowed_at)
            continue
        free -= max(0, replicas - holding.replicas) * job.terms.slots_per_replica
        resizes.append((job, replicas))
    return Moves(resizes, retry_at)


def _urgency(job: TrackedJob, now: float) -> tuple[bool, float]:
    size, remaining = job.account.estimate(now)
    return not job.has_turn, size * remaining


def _reachable(job: TrackedJob, free: int) -> int:
    """The largest allowed count up to the desired one that the free room can bring it to."""
    terms, current = job.terms, job.holding.replicas
    most = current + max(free, 0) // terms.slots_per_replica
    if most >= job.desired:
        return job.desired
    if most < terms.minimum or terms.spec is None:
        return current
    return max(current, most - (most - terms.minimum) % terms.spec.step)


def _part_growth_at(job: TrackedJob) -> float:
    """Each step costs a pause, so a job does not take another before the last one is over."""
    pause = job.terms.spec.resize_cost if job.terms.spec else 0.0
    return max(job.short_of_room_since + _PATIENCE, job.holding.grown_at + pause)
