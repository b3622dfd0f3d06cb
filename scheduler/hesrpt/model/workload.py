"""Jobs to replay, and what a replay found. Study code and the simulator meet here."""

from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple, Protocol

from hesrpt.model.job import JobSpec
from hesrpt.model.pool import (
    DEFAULT_MAX_WAIT,
    DEFAULT_NODE_DELAY,
    DEFAULT_POLICY,
    DEFAULT_WORTH,
    Objective,
)


class Told(StrEnum):
    """What a replay tells the scheduler of each job's size, or of its speedup."""

    TRUE = "true"
    DECLARED = "declared"
    NONE = "none"


class Recorded(NamedTuple):
    """What really happened to a job of a trace."""

    wait: float
    run_time: float
    width: int


@dataclass(frozen=True, slots=True)
class Submission:
    """A job and when it arrives. It runs by `spec`; the scheduler is told `declared`, if given."""

    name: str
    arrival: float
    spec: JobSpec
    declared: JobSpec | None = None
    user: str = ""
    family: str = ""
    team: str = ""
    """If empty, its user is its team."""
    recorded: Recorded | None = None

    def as_told(self, sizes: Told, speedups: Told) -> JobSpec:
        truth, told = self.spec, self.declared or self.spec
        if sizes is Told.NONE:
            told = told.without_size()
        elif sizes is Told.TRUE:
            told = replace(told, size=truth.size, has_size=True)
        if speedups is Told.NONE:
            told = told.without_speedup()
        elif speedups is Told.TRUE:
            told = replace(told, speedup=truth.speedup, has_speedup=True)
        return told


class Renting(NamedTuple):
    """A node is paid for from its request, comes after `node_delay`, and goes once it has been idle
    for `node_idle`."""

    min_nodes: int = 0
    worth: float = DEFAULT_WORTH
    node_delay: float = DEFAULT_NODE_DELAY
    node_idle: float = 60.0


@dataclass(frozen=True, slots=True)
class ReplaySettings:
    """The simulated cluster and its policy.

    With `report_interval`, running jobs report their progress that often, each gain blurred by a
    log-normal factor of sigma `report_noise`. With `max_lag`, equal teams share the pool.

    With `checkpoint_interval`, every job saves after each such stretch of running, and a resize
    loses the rest. With `save_time` instead, every job takes that long to save when told to stop,
    and loses nothing. The scheduler is told either.

    With `pools`, each a name and its slots, `slots` is their sum, and every job may run in any.
    With `renting`, the nodes are rented, and `slots` is the most that there can be.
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
    sizes: Told = Told.DECLARED
    speedups: Told = Told.DECLARED
    max_lag: float | None = None
    checkpoint_interval: float | None = None
    save_time: float | None = None
    pools: tuple[tuple[str, int], ...] = ()
    tells_speeds: bool = True
    renting: Renting | None = None

    def solo_time(self, spec: JobSpec) -> float:
        """The job's run time with its best pool to itself."""
        pools = [(name, slots) for name, slots in self.pools if slots >= spec.min_replicas]
        times = [spec.solo_time(slots) / spec.speed_in(name) for name, slots in pools]
        return min(times) if times else spec.solo_time(self.slots)


class FinishedJob(NamedTuple):
    """`resizes` counts every change of the job's count, its first start included."""

    name: str
    arrival: float
    finish: float
    size: float
    solo_time: float
    resizes: int
    slot_seconds: float
    lost_slot_seconds: float = 0.0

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


class Timeline:
    """WidthChanges in order of time, at 16 bytes each: a long replay makes millions."""

    def __init__(self, changes: Iterable[WidthChange] = ()) -> None:
        self.times, self.jobs, self.replicas = array("d"), array("i"), array("i")
        for change in changes:
            self.append(*change)

    def append(self, time: float, job: int, replicas: int) -> None:
        self.times.append(time)
        self.jobs.append(job)
        self.replicas.append(replicas)

    def __iter__(self) -> Iterator[WidthChange]:
        return map(WidthChange, self.times, self.jobs, self.replicas)


@dataclass(frozen=True, slots=True)
class Replay:
    """`jobs` is in the order of the submissions; `timeline` is empty unless kept."""

    settings: ReplaySettings
    jobs: Sequence[FinishedJob]
    timeline: Timeline
    events: int
    paid_slot_seconds: float | None = None
    """For rented nodes, from the first arrival to the last finish."""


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
