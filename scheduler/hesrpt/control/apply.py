"""Turns grants into the writes that are safe right now. Shrinks go first. A grow takes only room
that is already free, so the rest of it waits for a later cycle, when pods have stopped."""

import math
from typing import NamedTuple

from hesrpt.control import settings
from hesrpt.control.backend import Backend, Resize
from hesrpt.control.cache.cache import Cache
from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.cache.room import Room


class Moves(NamedTuple):
    """Each job with its next count, and when a move that has to wait should be tried again."""

    resizes: list[tuple[TrackedJob, int]]
    retry_at: float


def apply(cache: Cache, backend: Backend) -> float:
    """Sends every pool's moves together. Returns when to try those that had to wait."""
    moves = [next_moves(pool, cache.now) for pool in cache.pools.values() if pool.may_need_moves]
    if not moves:
        return math.inf
    requests = [_resize_of(job, replicas) for each in moves for job, replicas in each.resizes]
    for request, result in zip(requests, backend.resize(requests) if requests else (), strict=True):
        cache.note_result(request, result)
    return min(each.retry_at for each in moves)


def _resize_of(job: TrackedJob, replicas: int) -> Resize:
    pool = job.view.route.pool if job.view.route else ""
    return Resize(job.id, job.target_uid or "", job.expectations.replicas, replicas, pool)


def next_moves(pool: TrackedPool, now: float) -> Moves:
    free, retry_at = pool.free_slots(now)
    room, resizes = Room(pool, free), []
    if room.decision_is_stale:
        pool.invalidate()
        return Moves([], now)
    if room.may_fit_more:
        pool.note_settling(now)
        return Moves([], now)
    for job in sorted(room.unsettled, key=lambda job: _urgency(job, now)):
        current, first_step = job.expectations.replicas, room.first_step(job)
        if first_step < current:
            replicas, allowed_at = first_step, job.expectations.may_shrink_at()
        else:
            replicas, allowed_at = _grow_within(pool, job, room.replicas_for(job), now)
        allowed_at = max(allowed_at, job.expectations.stale_until)
        if replicas != current and now < allowed_at:
            retry_at = min(retry_at, allowed_at)
        elif replicas != current:
            room.take(job, max(0, replicas - current))
            resizes.append((job, replicas))
    return Moves(resizes, retry_at)


def _urgency(job: TrackedJob, now: float) -> tuple[bool, float, int]:
    """Scarce room goes first to jobs that are owed a turn, then to those nearest their end."""
    size, remaining = job.estimator.size_and_remaining(now)
    return not job.grant.is_turn, size * remaining, job.sequence


def _grow_within(pool: TrackedPool, job: TrackedJob, more: int, now: float) -> tuple[int, float]:
    """The largest count that the job can reach with `more` replicas, and when it may go there."""
    bounds, expectations = job.bounds, job.expectations
    most = expectations.replicas + more
    if most >= job.desired:
        return job.desired, expectations.may_grow_at()
    # Each step costs a pause, so a job does not take another before the last one is over.
    allowed_at = max(
        expectations.may_grow_at(),
        expectations.note_shortage(now) + _patience_for_the_rest(pool, job),
        expectations.grown_at + job.estimator.current.pause,
    )
    allowed = most - (most - bounds.minimum) % bounds.step if most >= bounds.minimum else 0
    return max(expectations.replicas, allowed), allowed_at


def _patience_for_the_rest(pool: TrackedPool, job: TrackedJob) -> float:
    """Pods that are saving free their room late. Waiting for it beats a second resize, for as long
    as the pause that this would cost."""
    targets = (each.view.target for each in pool.active.values() if each.expectations.terminating)
    saving = max((target.save_time or 0.0 for target in targets if target), default=0.0)
    return settings.PARTIAL_GROW_DELAY + min(saving, job.estimator.current.pause)
