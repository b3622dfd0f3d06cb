"""Works out a job's bounds: the counts that a decision may give it. The spec's minimum and maximum
are narrowed by the workload's limits, by what fits on the nodes, and by any stall."""

from enum import Enum, auto
from typing import NamedTuple

from hesrpt.control.estimate.estimator import Estimator
from hesrpt.control.snapshot import Shape, TargetView
from hesrpt.model.job import JobSpec
from hesrpt.model.reasons import Reason


class Role(Enum):
    COMPETING = auto()
    """The policy chooses the job's count."""
    RETIRED = auto()
    """The job is suspended or done, and goes to the least count that is safe."""
    LEFT_ALONE = auto()
    """The job's workload is not written to, and its room comes off the pool."""
    ON_TRIAL = auto()
    """The job gets a probe: pods started only to see whether they can land. This is not the trial
    of a job of unknown size, but the name is a released one."""


class Bounds(NamedTuple):
    """A job may have minimum, minimum + step, ... up to maximum, or 0 unless `keeps_minimum`."""

    role: Role = Role.LEFT_ALONE
    minimum: int = 0
    maximum: int = 0
    limited_by: Reason = Reason.LEFT_ALONE
    """What sets the maximum."""
    keeps_minimum: bool = False
    step: int = 1
    slots_per_replica: int = 1
    stalled_count: int = 0
    """A count that includes replicas that failed to start. The job may have it in unwanted room."""
    shapes: tuple[Shape, Shape | None] = (Shape(), None)
    """The shapes of the job's worker pods and of its head pod."""
    own_minimum: int = 0
    """The job's minimum, before a hold or the saving of its result raises it."""
    pins: bool = False
    """Once the job runs its minimum is firm, even against another team's guarantee."""
    held_by: Reason | None = None
    """The kind of hold, while one raises the job's minimum to its present count."""


def least_safe(target: TargetView) -> int:
    return 0 if target.limits.zero_is_safe else min(target.replicas, target.limits.minimum)


def has_run(target: TargetView, work: Estimator) -> bool:
    return target.pods.ready > 0 or work.ledger.work > 0


def fixed_bounds(role: Role, target: TargetView, *, has_ended: bool) -> Bounds:
    if role is Role.RETIRED:
        count, reason = least_safe(target), Reason.SUSPENDED
    else:
        count = target.replicas
        reason = Reason.DRAINING if target.draining else Reason.LEFT_ALONE
    reason = Reason.SUCCEEDED if has_ended else reason
    return Bounds(role, count, count, reason, slots_per_replica=target.slots_per_replica)


def trial_bounds(spec: JobSpec, target: TargetView) -> Bounds:
    """The bounds of a probe, under their released name. A probe's pods are given no room."""
    count = target.replicas or bounds_of(spec, target, None, keeps_minimum=True)[0]
    return Bounds(Role.ON_TRIAL, count, count, Reason.CANNOT_LAND, slots_per_replica=0)


def retry_limit(spec: JobSpec, target: TargetView, stalled_at: int) -> int:
    """The least count that shows whether more replicas can start now."""
    minimum, _, _ = bounds_of(spec, target, None, keeps_minimum=False)
    return max(minimum, stalled_at + spec.step - (stalled_at - minimum) % spec.step)


def competing_bounds(
    spec: JobSpec,
    target: TargetView,
    work: Estimator,
    stalled_at: int | None,
    *,
    never_whole: bool = False,
) -> Bounds:
    """`stalled_at` is how many replicas did start, while the room of the rest is lent out. A job
    that was `never_whole` has had at most a part of its minimum, and so has no work to lose."""
    is_under_way = stalled_at is None or has_run(target, work)
    would_lose_work = is_under_way and not (spec.parkable or never_whole)
    finishing = work.reported == 1
    keeps_minimum = target.replicas > 0 and (would_lose_work or finishing or least_safe(target) > 0)
    minimum, maximum, limited_by = bounds_of(spec, target, stalled_at, keeps_minimum)
    if keeps_minimum and minimum > max(target.fit, target.replicas):
        # Parking other jobs could not make room for that minimum, so the job keeps what it has.
        minimum, maximum, limited_by = target.replicas, target.replicas, Reason.KEPT_AT_MINIMUM
    own_minimum, stalled_count = minimum, 0
    if stalled_at is not None:
        _, unstalled_maximum, _ = bounds_of(spec, target, None, keeps_minimum)
        stalled_count = target.replicas if minimum <= target.replicas <= unstalled_maximum else 0
    if finishing:
        # A resize would interrupt the saving of its result, and more replicas would not help.
        maximum, limited_by = min(maximum, max(target.replicas, minimum)), Reason.FINISHING
        if work.is_saving and target.replicas:
            minimum = maximum = target.replicas
    elif not maximum and target.placement and target.placement.reason is Reason.CANNOT_LAND:
        limited_by = Reason.CANNOT_LAND
    elif not maximum and target.is_fragmented:
        limited_by = Reason.FRAGMENTED
    return Bounds(
        role=Role.COMPETING,
        minimum=minimum,
        maximum=maximum,
        limited_by=limited_by,
        keeps_minimum=keeps_minimum,
        step=spec.step,
        slots_per_replica=target.slots_per_replica,
        stalled_count=stalled_count,
        shapes=(target.footprint.shape, target.footprint.leader),
        own_minimum=own_minimum,
        pins=not (spec.parkable and target.limits.zero_is_safe),
    )


def bounds_of(
    spec: JobSpec, target: TargetView, stalled_at: int | None, keeps_minimum: bool
) -> tuple[int, int, Reason]:
    """The job's own bounds, narrowed by its workload's and its nodes', and what sets the top."""
    limits = target.limits
    steps_short = -(-max(0, limits.minimum - spec.min_replicas) // spec.step)
    # The last shards of a Job must run even when they are fewer than its minimum.
    minimum = min(spec.min_replicas + steps_short * spec.step, max(limits.shards_left, 1))
    maximum, limited_by = min(spec.max_replicas, limits.maximum), Reason.AT_MAXIMUM
    if (usable := max(limits.usable, minimum)) < maximum:
        maximum, limited_by = usable, Reason.BATCH_LIMIT
    if limits.shards_left < maximum:
        maximum, limited_by = limits.shards_left, Reason.SHARDS_LEFT
    if target.fit < maximum:
        maximum, limited_by = target.fit, Reason.WHOLE_POOL
    if stalled_at is not None and stalled_at < maximum:
        if stalled_at and stalled_at == target.pods.healthy_span:
            # Rounding down to an allowed count would remove a healthy replica.
            stalled_at = min(maximum, max(minimum, stalled_at + (minimum - stalled_at) % spec.step))
        maximum, limited_by = stalled_at, Reason.ROOM_LENT
    return minimum, max(maximum, minimum) if keeps_minimum else maximum, limited_by
