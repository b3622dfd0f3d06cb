"""The terms on which a job takes part in its pool's decisions."""

from enum import Enum, auto
from typing import NamedTuple

from hesrpt.control.reasons import Reason
from hesrpt.control.snapshot import TargetView
from hesrpt.model.job import JobSpec


class Role(Enum):
    COMPETING = auto()
    """The policy chooses its count."""
    RETIRED = auto()
    """It is suspended or done, and goes to the least count that is safe."""
    LEFT_ALONE = auto()
    """It is not written to. What it holds comes off the pool."""


class Terms(NamedTuple):
    """A pool is decided again when the terms of one of its jobs change."""

    role: Role = Role.LEFT_ALONE
    minimum: int = 0
    maximum: int = 0
    limited_by: Reason = Reason.AT_MAXIMUM
    keeps_minimum: bool = False
    starving: bool = False
    slots_per_replica: int = 1
    spec: JobSpec | None = None
    estimate_revision: int = 0
    on_offer: int = 0
    """Its count, if some of that has failed to start and is above `maximum` for that alone."""


def fixed_terms(role: Role, replicas: int, target: TargetView) -> Terms:
    return Terms(role, replicas, replicas, slots_per_replica=target.slots_per_replica)


def finishing_bounds(
    bounds: tuple[int, int, Reason], replicas: int, is_saving: bool
) -> tuple[int, int, Reason]:
    """For a job that has reported 1. It is never grown, and not shrunk while it is saving."""
    minimum, maximum, _ = bounds
    if is_saving and replicas:
        return replicas, replicas, Reason.FINISHING
    return minimum, min(maximum, max(replicas, minimum)), Reason.FINISHING


def bounds_of(
    spec: JobSpec, target: TargetView, stalled_at: int | None, keeps_minimum: bool
) -> tuple[int, int, Reason]:
    """The job's own bounds, narrowed by its workload's and its nodes', and what sets the top."""
    limits = target.limits
    steps_short = -(-max(0, limits.minimum - spec.min_replicas) // spec.step)
    # The last shards of a Job must run even when they are fewer than its minimum.
    minimum = min(spec.min_replicas + steps_short * spec.step, max(limits.shards_left, 1))
    maximum, limited_by = min(spec.max_replicas, limits.maximum), Reason.AT_MAXIMUM
    if limits.shards_left < maximum:
        maximum, limited_by = limits.shards_left, Reason.SHARDS_LEFT
    if target.fit < maximum:
        maximum, limited_by = target.fit, Reason.WHOLE_POOL
    if stalled_at is not None and stalled_at < maximum:
        maximum, limited_by = stalled_at, Reason.ROOM_LENT
    return minimum, max(maximum, minimum) if keeps_minimum else maximum, limited_by
