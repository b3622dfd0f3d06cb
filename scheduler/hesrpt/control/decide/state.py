"""The input of a decision, a `PoolState` with a `Demand` for each job, and its output, a `Decision`
with a `Grant` for each job."""

import math
from collections.abc import Container, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from hesrpt.control.decide.bounds import Bounds, Role
from hesrpt.control.decide.fairness.turns import Turns, Wait
from hesrpt.control.lag import Account
from hesrpt.control.settings import READINESS_TIMEOUT
from hesrpt.control.snapshot import Footprint, OtherPod, QuotaLimit, Shape
from hesrpt.inference.belief import Belief
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Reason
from hesrpt.model.speedup import fastest_count
from hesrpt.policy.arrivals import Arrivals
from hesrpt.policy.claims import Backlog, Claim

_NONE: Mapping[str, Any] = MappingProxyType({})
SPARE_NODES = "spare nodes"


class Protection(NamedTuple):
    """The length of a job's holds: how long it is to work, after its last resize, before it is cut.
    Both lengths are already capped by the pool, and 0 where they do not apply."""

    min_run_time: float
    time_to_save: float
    """For a job that resizes keep sending back to the same checkpoint."""
    resized_at: float = -math.inf
    working_since: float = math.inf

    def after(self, work: float) -> float:
        """When the job will have worked for `work` seconds. Neither slow pods nor a long resizeCost
        can put that off for ever."""
        began = min(self.working_since, self.resized_at + READINESS_TIMEOUT)
        return began + work if work else -math.inf


class Demand(NamedTuple):
    """One job, as a decision sees it. Only a competing job has a claim."""

    uid: str
    bounds: Bounds
    claim: Claim | None
    wait: Wait
    doubt: tuple[Belief, float] | None = None
    """For forecasts: what its size is believed to be, if not exact, and the work it has done."""
    footprint: Footprint = Footprint()
    team: str = ""
    protection: Protection | None = None
    unplaced: int = 0
    """Replicas of its minimum that the job must keep, although no node can take them."""
    quotas: tuple[QuotaLimit, ...] = ()
    live: int = 0
    """For a job under a quota, how many of the replicas that it asks for have pods."""
    time_left: float = math.inf
    """For forecasts: how much longer its time limit lets the job run."""

    @staticmethod
    def of_pod(pod: OtherPod, team: str = "") -> "Demand":
        """For a pod that no job manages: one replica, which is owed a node and cannot be cut."""
        bounds = Bounds(Role.COMPETING, 1, 1, Reason.OTHER_PODS, True, 1, pod.shape.slots)
        return Demand(pod.name, bounds, None, Wait(), footprint=Footprint(pod.shape), team=team)

    @staticmethod
    def of_spare_nodes(nodes: int, slots: int) -> "Demand":
        """For rented nodes that are to be empty: a firm replica for each, which fills it."""
        bounds = Bounds(Role.COMPETING, nodes, nodes, Reason.NOT_WORTH_RENTING, True, 1, slots)
        return Demand(SPARE_NODES, bounds, None, Wait(), footprint=Footprint(Shape(slots)))

    @property
    def must_run(self) -> bool:
        return self.claim is not None and self.claim.must_run

    @property
    def firm_slots(self) -> int:
        """The slots that the job keeps whatever is decided."""
        is_firm = self.claim is None or self.bounds.keeps_minimum
        return (self.bounds.minimum - self.unplaced) * self.bounds.slots_per_replica * is_firm

    def narrowed(self, maximum: int, reason: Reason) -> "Demand":
        """A competing job with that maximum, if its own is higher. `reason` is given for it only if
        the job would be faster without it."""
        claim, bounds = self.claim, self.bounds
        if claim is None or maximum >= bounds.maximum:
            return self
        if maximum < fastest_count(claim.speedup, bounds.minimum, bounds.maximum, claim.step):
            bounds = bounds._replace(maximum=maximum, limited_by=reason)
        claim = claim._replace(maximum=min(maximum, claim.maximum))
        return self._replace(bounds=bounds, claim=claim)


class Grant(NamedTuple):
    replicas: int = 0
    reason: Reason = Reason.LEFT_ALONE
    is_turn: bool = False
    held: int = 0
    """The job may not be cut below this count for now, even for a moment to clear a node."""
    behind: Reason | None = None
    """For a job that would like more: the reason for which other jobs keep that room, if it is not
    that the room does more good with them."""
    blockers: tuple[str, ...] = ()
    """If the pool is Fragmented, the uids of some jobs whose pods are in the way."""
    unplaced: int = 0
    """Replicas for which no room is set aside, since no node can take them."""
    quota: tuple[str, str] | None = None
    """If a ResourceQuota is the reason, its name and the key that has run out."""


class TeamState(NamedTuple):
    """What a decision is told about teams. Each mapping is by team name."""

    accounts: Mapping[str, Account] = _NONE
    """As the last decision left them."""
    lingering: Mapping[str, int] = _NONE
    """Slots that are out of the pool, since the team's pods have not gone or are not managed."""
    arrivals: Mapping[str, Arrivals] = _NONE
    pending: Mapping[str, int] = _NONE
    """The slots that the team wants for pods that no job manages, and that have no room yet."""


class PoolState(NamedTuple):
    spec: PoolSpec
    slots: int
    demands: Sequence[Demand]
    arrivals: Arrivals
    turns: Turns
    """As the last decision left them."""
    backlog: Backlog | None = None
    """Stands for the parked jobs that are left out of `demands`."""
    nodes: bytes = b""
    """The slots of each node. Empty if any free slot will do for every job."""
    teams: TeamState = TeamState()
    resources: Mapping[str, bytes] = _NONE
    """As in PoolView, when `nodes` is given."""
    granted: Mapping[str, Grant] = _NONE
    """The last decision's grants, which may not have been carried out yet."""
    has_only_settled: bool = False
    """Nothing has changed but that the pods of those grants have found their nodes."""
    made_way: Container[str] = ()
    """The uids of the jobs that have cleared a node since the last arrival or departure."""
    may_cut: bool = True
    """Whether a guarantee or a turn may still cost other jobs replicas. A cut that is made only
    because pods have settled unsettles them, so it is tried only once."""
    other_pods: Sequence[Demand] = ()
    """The pods that no job manages and that may be given room. The earlier come first."""
    spare_nodes: Demand | None = None
    """In a rented pool, the nodes that are no longer wanted."""
    rentable: int = 0
    """In a rented pool, the slots that it would have at its largest."""
    asks: Mapping[str, int] = _NONE
    """Once a rented pool's nodes have come, the replicas that they were rented for, by uid."""
    has_quotas: bool = False
    """Whether any demand may be under a quota."""
    has_only_new_holds: bool = False
    """The standing grants were chosen under no hold, so the end of one cannot outdate them."""


class Decision(NamedTuple):
    """A grant for each demand, by uid. It stands until `reconsider_at`, if nothing changes."""

    grants: Mapping[str, Grant]
    turns: Turns
    reconsider_at: float = math.inf
    accounts: Mapping[str, Account] = _NONE
    held_back: Mapping[str, Reason] = _NONE
    """The jobs that would have more but for their teams, and why."""
    other_pods: frozenset[str] = frozenset()
    """The names of the pods that no job manages and that are given room."""
    spare_slots: int = 0
    """As much of the spare nodes as the grants leave empty."""
    hold_ends_at: float = math.inf
    """When the first hold ends. `reconsider_at` is no later, unless the pool has only new holds."""
