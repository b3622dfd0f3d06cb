"""A job's stored status, which users read. A restarted operator resumes the job from this alone."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from hesrpt.control.estimate.ledger import Ledger, Unmeasured, fraction_done
from hesrpt.control.estimate.losses import Losses
from hesrpt.control.estimate.meter import Meter
from hesrpt.inference.learning import Estimate, Learned
from hesrpt.inference.pauses import Pauses
from hesrpt.model.reasons import ConditionType, Reason
from hesrpt.model.speedup import Speedup
from hesrpt.policy.arrivals import Arrivals

SUCCEEDED = "The job succeeded."


class Phase(StrEnum):
    PENDING = "Pending"
    RUNNING = "Running"
    PARKED = "Parked"
    SUSPENDED = "Suspended"
    SUCCEEDED = "Succeeded"
    FAILED = "Failed"

    @property
    def is_final(self) -> bool:
        return self in (Phase.SUCCEEDED, Phase.FAILED)


class Condition(NamedTuple):
    type: str
    holds: bool
    reason: str
    message: str
    since: float = 0.0


class Outlook(NamedTuple):
    """What running the policy forward says of one job, if no other arrives."""

    finish: float
    next_resize: tuple[float, int] | None = None


class Route(NamedTuple):
    """Which of its pools a job is in. The job's sizes and work are in seconds in that pool."""

    pool: str
    speed: float = 1.0
    why: str = ""
    handicap: float = 1.0
    """The job's run time alone in this pool, over that in its best pool."""
    is_guess: bool = False
    """The speed is neither declared, nor shown by a run of the job's family in this pool."""
    is_split: bool = False
    """The job did some of its work in another pool."""
    moved_at: float | None = None
    obstacles: tuple[str, ...] = ()
    """Sentences on what keeps the job out of its other pools."""


@dataclass(frozen=True, slots=True)
class JobStatus:
    """Two statuses that differ only in `progress`, `arrivals`, `basis` or `start_time` are equal,
    and cause no write."""

    phase: Phase = Phase.PENDING
    observed_generation: int = 0
    target_uid: str | None = None
    replicas: int = 0
    desired_replicas: int = 0
    ready_replicas: int = 0
    share: float = 0.0
    progress: float = field(default=0.0, compare=False)
    slowdown: float | None = None
    resizes: int = 0
    ledger: Ledger = field(default_factory=Ledger)
    reported: float | None = None
    declared: tuple[float, Speedup] | None = None
    learned: Learned | None = None
    waiting_since: float | None = None
    running_since: float | None = None
    finish_time: float | None = None
    outlook: Outlook | None = None
    conditions: tuple[Condition, ...] = ()
    reported_at: float | None = None
    report_gap: float = 0.0
    unmeasured: Unmeasured = field(default_factory=Unmeasured)
    cause: str = ""
    """Why its target failed, in the target's words."""
    arrivals: Arrivals | None = field(default=None, compare=False)
    """The pool's arrivals, kept here since a pool may have no object of its own."""
    has_size: bool = True
    """False if the job declared no size, so that the size in `declared` is only the default."""
    pauses: Pauses = field(default_factory=Pauses)
    completed: float | None = None
    """The part of its shards that have succeeded."""
    adopted_late: bool = False
    """The workload was already running when the operator began to count its work."""
    finish_range: tuple[float, float] | None = None
    basis: str = field(default="", compare=False)
    """What its estimate rests on, in a sentence."""
    start_time: float | None = field(default=None, compare=False)
    team: str = ""
    pinned_replicas: int | None = None
    """The job's firm replicas, which no shrink may take, by its spec when it last started."""
    losses: Losses = field(default_factory=Losses)
    resized_at: float | None = None
    """When the operator last changed its count."""
    rounded_slowdown: float | None = field(default=None, compare=False)
    """For kubectl's column, which prints every digit that is stored. Version 0.1.0 had none."""
    route: Route | None = None
    """Only for a job that names several pools."""
    meter: Meter = field(default_factory=Meter)
    submitted_by: str = ""

    @property
    def estimate(self) -> Estimate | None:
        believed = self.learned or self.declared
        return Estimate(believed[0], believed[1]) if believed else None

    def progress_at(self, now: float) -> float:
        """The fraction done, brought up to date from the ledger."""
        if self.estimate is None or self.phase.is_final or not self.knows_progress:
            return self.progress
        known = self.completed if self.reported is None else self.losses.surviving(self.reported)
        return fraction_done(self.estimate.size, self.ledger.work_at(now), known)

    @property
    def knows_progress(self) -> bool:
        told = self.reported is not None or self.completed is not None
        return told or self.has_size or self.phase is Phase.SUCCEEDED

    @property
    def ran_out_of_time(self) -> bool:
        return self.cause.startswith(Reason.TIME_LIMIT_EXCEEDED)

    @property
    def obstacle(self) -> tuple[str, str]:
        """The reason and message of what holds the job back, or of a time limit that ended it."""
        if self.ran_out_of_time:
            return Reason.TIME_LIMIT_EXCEEDED.value, self.cause
        unmet = next((each for each in self.conditions if not each.holds), None)
        return (str(unmet.reason), unmet.message) if unmet else ("", "")

    @property
    def remark_on_success(self) -> str:
        """Why the operator took the job to have succeeded, if its target did not say so."""
        finished = self.condition(ConditionType.FINISHED)
        message = finished.message if finished else ""
        return message.removeprefix(SUCCEEDED).strip() if message.startswith(SUCCEEDED) else ""

    def condition(self, type_: str) -> Condition | None:
        return next((each for each in self.conditions if each.type == type_), None)
