"""Keeps a job from being cut too soon after a start or a resize.

There are two causes. A job may ask for a minRunTime, during which it can still grow. And a job that
resizes keep sending back to the same checkpoint is left exactly as it is until it has saved. Either
hold becomes a raised minimum in the job's bounds, which teams.py lowers again if that room is due
to another team.
"""

import math

from hesrpt.control.decide.state import Demand, PoolState
from hesrpt.control.settings import HEADWAY_SHARE
from hesrpt.model.reasons import Reason


def with_holds(pool: PoolState, now: float) -> tuple[PoolState, float]:
    """The pool with each hold written into its job's bounds, and when the first hold ends."""
    protected = [
        (each.protection.resized_at, at, each.protection)
        for at, each in enumerate(pool.demands)
        if each.protection and each.claim
    ]
    if not protected:
        return pool, math.inf
    demands, ends_at, frozen = list(pool.demands), math.inf, 0
    room = pool.slots - sum(each.firm_slots for each in demands)
    share, first_in_line = int(pool.slots * HEADWAY_SHARE), _first_in_line(pool, room)
    for _, at, protection in sorted(protected):
        demand = demands[at]
        count, width = _holdable_count(demand), demand.bounds.slots_per_replica
        widest = max(share // width, demand.bounds.minimum)
        saved_at, until = map(protection.after, (protection.time_to_save, protection.min_run_time))
        freezes = now < saved_at and (not frozen or frozen + count * width <= share)
        must_narrow = freezes and count > widest and now >= until
        if must_narrow or (protection.time_to_save and not count):
            # The job's hold will begin with the resize that this narrowing leads to.
            demands[at] = demand.narrowed(widest, Reason.REACHING_CHECKPOINT)
            continue
        freezes &= count <= widest
        until = saved_at if freezes else until
        more = count * width - demand.firm_slots
        fits = more <= room - _room_owed(first_in_line, demand, pool, count * width)
        if count and now < until and fits:
            demand = demand.narrowed(count, Reason.REACHING_CHECKPOINT) if freezes else demand
            demands[at] = _held(demand, count, freezes)
            room, frozen = room - more, frozen + freezes * count * width
            ends_at = min(ends_at, until)
    return pool._replace(demands=demands), ends_at


def _holdable_count(demand: Demand) -> int:
    """As much of the job's present count as its bounds still allow."""
    bounds = demand.bounds
    count = min(demand.claim.current, demand.claim.maximum) if demand.claim else 0
    return count - (count - bounds.minimum) % bounds.step if count >= bounds.minimum else 0


def _first_in_line(pool: PoolState, room: int) -> Demand | None:
    """The parked job that has been owed a turn under maxWait for longest."""
    owed = [
        each
        for each in pool.demands
        if each.wait.starving and each.claim and not each.claim.current
        if each.bounds.minimum <= min(each.claim.maximum, room // each.bounds.slots_per_replica)
    ]
    return min(owed, key=lambda each: each.wait.since or 0.0, default=None)


def _room_owed(waiting: Demand | None, holder: Demand, pool: PoolState, held: int) -> int:
    """The slots that a hold must leave for the job that is first in line for a turn. Narrow jobs
    could otherwise overlap their holds for ever, and keep a wider job from its turn."""
    if waiting is None or waiting.wait.since is None or holder.protection is None:
        return 0
    needed = waiting.bounds.minimum * waiting.bounds.slots_per_replica
    due = waiting.wait.since + waiting.wait.limit(pool.spec.max_wait)
    began_later = holder.protection.resized_at > due
    has_waited_less = (holder.wait.since or 0.0) > waiting.wait.since
    return needed if began_later and has_waited_less and needed > held else 0


def _held(demand: Demand, count: int, freezes: bool) -> Demand:
    reason = Reason.REACHING_CHECKPOINT if freezes else Reason.MIN_RUN_TIME
    return demand._replace(
        bounds=demand.bounds._replace(minimum=count, keeps_minimum=True, held_by=reason),
        claim=demand.claim and demand.claim._replace(minimum=count, must_run=True),
    )
