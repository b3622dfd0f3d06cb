"""Jobs to replay, and what a replay found. Study code and the simulator meet here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from hesrpt.model.job import JobSpec
from hesrpt.model.pool import DEFAULT_MAX_WAIT, DEFAULT_POLICY, Objective


@dataclass(frozen=True, slots=True)
class Submission:
    """A job and when it arrives. It runs by `spec`; the scheduler is told `declared`, if given."""

    name: str
    arrival: float
    spec: JobSpec
    declared: JobSpec | None = None


@dataclass(frozen=True, slots=True)
class ReplaySettings:
    """The simulated cluster and its policy.

    With `report_interval`, running jobs report their progress that often, each gain blurred by a
    log-normal factor of sigma `report_noise`.
    """

    slots: int
    policy: str = DEFAULT_POLICY
    objective: Objective = Objective.SLOWDOWN
    start_delay: float = 0.0
    stop_delay: float = 0.0
    max_wait: float = DEFAULT_MAX_WAIT
    report_interval: float | None = None
    report_noise: float = 0.0
    seed: int = 0
    keep_timeline: bool = False


class FinishedJob(NamedTuple):
    """`resizes` counts every change of the job's count, its first start included."""

    name: str
    arrival: float
    finish: float
    size: float
    solo_time: float
    resizes: int
    slot_seconds: float

    @property
    def flow_time(self) -> float:
        return self.finish - self.arrival

    @property
    def slowdown(self) -> float:
        return self.flow_time / self.solo_time


class WidthChange(NamedTuple):
    """From `time` on, the submission at index `job` has this many replicas."""

    time: float
    job: int
    replicas: int


@dataclass(frozen=True, slots=True)
class Replay:
    """`jobs` is in the order of the submissions; `timeline` is in order of time, if kept."""

    settings: ReplaySettings
    jobs: Sequence[FinishedJob]
    timeline: Sequence[WidthChange]
    events: int


class Replayer(Protocol):
    """Runs submissions to the end, telling `on_progress` how many have finished so far.

    Raises InputError for a job whose minimum is above the pool.
    """

    def __call__(
        self,
        submissions: Sequence[Submission],
        settings: ReplaySettings,
        on_progress: Callable[[int], None] | None = None,
    ) -> Replay: ...
