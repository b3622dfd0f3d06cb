"""What an administrator declares about a pool of nodes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from hesrpt.model.durations import HOUR, MINUTE
from hesrpt.model.job import DEFAULT_POOL
from hesrpt.model.selectors import Selector, Toleration

DEFAULT_POLICY = "hesrpt"
DEFAULT_MAX_WAIT = 12 * HOUR
DEFAULT_TURN_SHARE = 0.25
DEFAULT_MAX_LAG = HOUR
DEFAULT_MIN_RUN_TIME_LIMIT = HOUR
DEFAULT_START_TIMEOUT = 10 * MINUTE
MIN_START_TIMEOUT = 10.0
MAX_START_TIMEOUT = 2 * HOUR
DEFAULT_WORTH = 4.0
DEFAULT_NODE_DELAY = 3 * MINUTE
MAX_NODES = 5000
MAX_WORTH = 1e6
MAX_SLOTS = 100_000
MAX_TEAMS = 256


class Objective(StrEnum):
    SLOWDOWN = "slowdown"
    FLOW_TIME = "flow-time"


class OtherPodsPolicy(StrEnum):
    """What a pool does about the pods that no job manages."""

    IGNORE = "Ignore"
    """They take what room they find, and count against nobody."""
    MAKE_ROOM = "MakeRoom"
    """They count against their teams, and jobs shrink for those that are Pending."""


@dataclass(frozen=True, slots=True)
class Team:
    """`guaranteed` and `limit` are slots."""

    name: str
    namespace_selector: Selector = field(default_factory=Selector)
    weight: float = 1.0
    guaranteed: int = 0
    limit: int | None = None

    @property
    def most(self) -> float:
        return math.inf if self.limit is None else self.limit


@dataclass(frozen=True, slots=True)
class Autoscale:
    """For a pool whose nodes are rented.

    `worth` is the slot-hours that one would pay to end a job an hour sooner. `node_delay` is how
    long a node takes to come, and `node_allocatable` what it has, for use until one has been seen.
    """

    min_nodes: int
    max_nodes: int
    worth: float = DEFAULT_WORTH
    node_delay: float = DEFAULT_NODE_DELAY
    node_allocatable: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class PoolSpec:
    """Which nodes a pool has and how they are shared.

    `slot` is the resources of one replica; empty means one replica a node. `max_wait` is infinite
    when a job may stay parked for ever, and `turn_share` is the part of the pool that turns take.
    With `teams` or a `max_lag` it is shared by team, and any other namespace is a team of its own.
    `min_run_time_limit` caps how long a job is kept from being cut after a start or a resize.
    `start_timeout` is how long a job's pods may take to be Ready, unless the job gives its own.
    """

    name: str = DEFAULT_POOL
    node_selector: Mapping[str, str] = field(default_factory=dict)
    tolerations: tuple[Toleration, ...] = ()
    slot: Mapping[str, float] = field(default_factory=dict)
    namespace_selector: Selector = field(default_factory=Selector)
    objective: Objective = Objective.SLOWDOWN
    policy: str = DEFAULT_POLICY
    max_wait: float = DEFAULT_MAX_WAIT
    max_weight: float = 1.0
    dry_run: bool = False
    turn_share: float = DEFAULT_TURN_SHARE
    teams: tuple[Team, ...] = ()
    max_lag: float | None = None
    min_run_time_limit: float = DEFAULT_MIN_RUN_TIME_LIMIT
    start_timeout: float = DEFAULT_START_TIMEOUT
    other_pods: OtherPodsPolicy = OtherPodsPolicy.IGNORE
    autoscale: Autoscale | None = None

    @property
    def has_teams(self) -> bool:
        return bool(self.teams) or self.max_lag is not None
