"""What a job declares about itself."""

from dataclasses import dataclass, replace

from hesrpt.model.durations import HOUR, MAX_SECONDS
from hesrpt.model.errors import InputError
from hesrpt.model.pool_choice import Speeds, check_pools
from hesrpt.model.speedup import MAX_REPLICAS, PowerLaw, Speedup, fastest_count

DEFAULT_POOL = "default"
DEFAULT_RESIZE_COST = 30.0
# For a job that declares none and has no history. Published fits of p lie around this one.
DEFAULT_SIZE, DEFAULT_SPEEDUP = HOUR, PowerLaw(0.8)
MIN_SIZE = 1e-6
MIN_WEIGHT = 1e-6
MAX_WEIGHT = 1e6


@dataclass(frozen=True, slots=True)
class TargetRef:
    """The workload that a job resizes, in the job's own namespace."""

    api_version: str
    kind: str
    name: str

    @property
    def group(self) -> str:
        return self.api_version.rpartition("/")[0]

    @property
    def is_a_job(self) -> bool:
        return (self.group, self.kind) == ("batch", "Job")

    def __str__(self) -> str:
        return f"{self.kind}/{self.name}"


@dataclass(frozen=True, slots=True)
class JobSpec:
    """A job gets 0 replicas, or min_replicas, min_replicas + step, ... up to max_replicas.

    `size` is its run time on one replica, in seconds. `requested` is the width that its owner
    would have picked, which only the `rigid` baseline reads. A size or a speedup that was left
    out has its default, and `has_size` or `has_speedup` is false.

    A job with a `checkpoint_interval` saves only that often, and not when it is told to stop.
    `min_run_time` is the useful work, in seconds, between a start or a resize and the next cut.
    `start_timeout` is how long the job's pods may take to be Ready. None leaves that to its pool.
    `time_limit` is how long the job may have ready replicas, in all, before it is stopped.

    A job with `pools` runs in any one of them, and `pool` is only where it is for now. Its `size`
    is then its run time at speed 1. With no `speeds`, they are learned.
    """

    size: float
    speedup: Speedup
    min_replicas: int = 1
    max_replicas: int = MAX_REPLICAS
    step: int = 1
    weight: float = 1.0
    resize_cost: float = DEFAULT_RESIZE_COST
    parkable: bool = True
    requested: int | None = None
    pool: str = DEFAULT_POOL
    suspend: bool = False
    end_at_size: bool = False
    target: TargetRef | None = None
    has_size: bool = True
    has_speedup: bool = True
    ttl_seconds_after_finished: int | None = None
    checkpoint_interval: float | None = None
    min_run_time: float = 0.0
    start_timeout: float | None = None
    pools: tuple[str, ...] = ()
    speeds: Speeds = ()
    time_limit: float | None = None

    def __post_init__(self) -> None:
        _check_range("size", self.size, MIN_SIZE, MAX_SECONDS, " seconds")
        _check_range("the minimum of replicas", self.min_replicas, 1, MAX_REPLICAS)
        _check_range("the maximum of replicas", self.max_replicas, self.min_replicas, MAX_REPLICAS)
        _check_range("step", self.step, 1, MAX_REPLICAS)
        _check_range("weight", self.weight, MIN_WEIGHT, MAX_WEIGHT)
        _check_range("the resize cost", self.resize_cost, 0, MAX_SECONDS, " seconds")
        _check_range("the minimum run time", self.min_run_time, 0, MAX_SECONDS, " seconds")
        if (interval := self.checkpoint_interval) is not None:
            _check_range("the checkpoint interval", interval, 1e-3, MAX_SECONDS, " seconds")
        if self.time_limit is not None:
            _check_range("the time limit", self.time_limit, 1e-3, MAX_SECONDS, " seconds")
        if self.requested is not None:
            _check_range("requested", self.requested, 1, MAX_REPLICAS)
        if self.pools or self.speeds:
            check_pools(self.pools, self.speeds)

    @property
    def is_rigid(self) -> bool:
        """Whether the job runs at one width only."""
        return self.min_replicas == self.max_replicas

    def speed_in(self, pool: str) -> float:
        """A pool that `speeds` leaves out has speed 1."""
        return dict(self.speeds).get(pool, 1.0) if self.speeds else 1.0

    def without_size(self) -> "JobSpec":
        return replace(self, size=DEFAULT_SIZE, has_size=False, end_at_size=False)

    def without_speedup(self) -> "JobSpec":
        return replace(self, speedup=DEFAULT_SPEEDUP, has_speedup=False)

    def best_speedup(self, room: int, learned: Speedup | None = None) -> float:
        """The speedup of this job alone in a pool with room for that many replicas.

        A pool too small for the job's minimum is taken to have grown to it.
        """
        maximum = max(self.min_replicas, min(self.max_replicas, room))
        speedup = learned or self.speedup
        return speedup(fastest_count(speedup, self.min_replicas, maximum, self.step))

    def solo_time(self, room: int) -> float:
        """Its run time with the pool to itself. Slowdown is flow time over this."""
        return self.size / self.best_speedup(room)


def clamped_size(seconds: float) -> float:
    """The nearest size that a job may have, for one that was worked out and not declared."""
    return min(max(seconds, MIN_SIZE), MAX_SECONDS)


def _check_range(name: str, value: float, low: float, high: float, unit: str = "") -> None:
    if not low <= value <= high:
        raise InputError(f"{name} must be from {low:.7g} to {high:.7g}{unit}, not {value}")
