"""The interface of a policy. It is given a `Claim` for each job and the pool's `Situation`, and
returns an `Allocation` with a count for each claim."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from hesrpt.model.checkpoints import Checkpoints
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import Objective
from hesrpt.model.speedup import MAX_REPLICAS, Speedup


class Claim(NamedTuple):
    """One job's claim on a pool. Work is in seconds on one replica, and counts are replicas.

    The job may be given 0, or minimum, minimum + step, ... up to maximum. A maximum below the
    minimum leaves only 0. `current` may be any count, as when a running workload has just been
    adopted.
    """

    sequence: int
    """Unique among the claims. Ties go to the earliest arrival, then to the lowest sequence."""
    size: float
    remaining: float
    speedup: Speedup
    arrival: float = 0.0
    minimum: int = 1
    maximum: int = MAX_REPLICAS
    step: int = 1
    weight: float = 1.0
    resize_cost: float = 0.0
    slots_per_replica: int = 1
    current: int = 0
    must_run: bool = False
    """0 is not allowed. Should such minimums not all fit, the earliest arrivals keep theirs."""
    parkable: bool = True
    """If false, `must_run` will hold from its first start on. Only forecasts need this."""
    paused_for: float = 0.0
    """What is left of the pause that the job's last resize began."""
    resizes: int = 0
    requested: int | None = None
    shrink_cost: float | None = None
    """The pause of a shrink, if that is not `resize_cost`."""
    checkpoints: Checkpoints | None = None
    """Set if a change of count sends the job back to its last save."""
    trial: float = math.inf
    """If the size is a guess: the work between one ranking of the job and the next."""

    @property
    def at_risk(self) -> float:
        """The seconds of running at `current` that a change of count would lose now."""
        return self.checkpoints.at_risk if self.checkpoints and self.current else 0.0

    def cost_of(self, count: int) -> float:
        """The pause of going to that count."""
        if count < self.current and self.shrink_cost is not None:
            return self.shrink_cost
        return self.resize_cost

    @classmethod
    def of_new_job(cls, sequence: int, spec: JobSpec, arrival: float = 0.0) -> "Claim":
        return cls(
            sequence,
            size=spec.size,
            remaining=spec.size,
            speedup=spec.speedup,
            arrival=arrival,
            minimum=spec.min_replicas,
            maximum=spec.max_replicas,
            step=spec.step,
            weight=spec.weight,
            resize_cost=spec.resize_cost,
            parkable=spec.parkable,
            requested=spec.requested,
            checkpoints=Checkpoints(every) if (every := spec.checkpoint_interval) else None,
        )


class Cohort(NamedTuple):
    """Parked jobs of about the same rank. Every field but `jobs` is a mean over those jobs."""

    jobs: int
    rank: float
    waiting_cost: float
    weight: float
    pause: float


class Backlog(NamedTuple):
    """The parked jobs that are too far back in the queue to start, in rising order of rank."""

    cohorts: Sequence[Cohort]
    latest_arrival: float

    @property
    def jobs(self) -> int:
        return sum(cohort.jobs for cohort in self.cohorts)


class Situation(NamedTuple):
    """The pool at the moment of a decision."""

    slots: int
    now: float = 0.0
    objective: Objective = Objective.SLOWDOWN
    arrival_horizon: float = math.inf
    """The expected time to the next arrival."""

    @property
    def backlog(self) -> Backlog | None:
        """A plain Situation has none. See `FullSituation`."""
        return None


class FullSituation(NamedTuple):
    """A Situation and the pool's backlog. Only policies with a price list are given this, since
    other policies may unpack their Situation into exactly four values."""

    slots: int
    now: float
    objective: Objective
    arrival_horizon: float
    backlog: Backlog | None


AnySituation: TypeAlias = Situation | FullSituation


class Allocation(NamedTuple):
    """`replicas` follows the order of the claims, and never needs more than the pool's slots."""

    replicas: list[int]
    reconsider_in: float = math.inf
    """Finite while a change is held back by its cost: decide again this soon at the latest."""


Policy: TypeAlias = Callable[[Sequence[Claim], Situation], Allocation]
