"""The cluster as the cycle sees it: a backend's `Snapshot` has a view of each pool, job and target
(the workload that is resized). Everything here is immutable and free of Kubernetes."""

from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hesrpt.control.pool_status import NodeTemplate, PoolStatus
from hesrpt.control.status import JobStatus, Route
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Problem
from hesrpt.model.speedup import MAX_REPLICAS


class JobId(NamedTuple):
    namespace: str
    name: str
    uid: str

    def __str__(self) -> str:
        return f"{self.namespace}/{self.name}"


class Outcome(NamedTuple):
    succeeded: bool
    time: float | None = None
    cause: str = ""
    """The target's own reason and message."""


class Report(NamedTuple):
    """The fraction done that a job reports. `time` is 0 when nobody saw it being written."""

    fraction: float
    time: float = 0.0
    replicas: int | None = None
    """How many replicas took the reported step, if the job says."""


class Pods(NamedTuple):
    """A target's pods, in replicas. All but `terminating` count live pods."""

    live: int = 0
    placed: int = 0
    ready: int = 0
    unschedulable: int = 0
    terminating: int = 0
    last_ready_at: float = 0.0
    sick: int = 0
    """Placed, but unable to run: a bad image, a crash loop, a dead node. Never also `ready`."""
    healthy_span: int = 0
    """If a shrink removes the highest ordinals: the least count that keeps every ready replica."""
    gated: int = 0
    """Pods that Kueue keeps waiting. In a suspended workload, all and at least 1, none live."""
    has_lost_a_node: bool = False
    """Some sick pod is on a node that has been deleted, or is not Ready."""


ELSEWHERE, UNPLACED = -1, -2
"""In place of a node: for a pod that takes no room in the pool, and for one that has none yet."""


class Shape(NamedTuple):
    """What one pod needs. Pods of one shape can take each other's places."""

    slots: int = 1
    room: bytes | None = None
    """The most slots that such pods can use on each node. None if they can use every slot."""
    requests: tuple[tuple[str, float], ...] = ()
    """What the pod asks for beside its slots, such as CPU and memory."""


class Footprint(NamedTuple):
    """Where a target's pods are, by their nodes' positions in `PoolView.nodes`."""

    shape: Shape = Shape()
    live: tuple[int, ...] = ()
    """The node of each live pod. A shrink removes pods from the end."""
    stopping: tuple[int, ...] = ()
    leader: Shape | None = None
    """The job's head pod, if that needs room of its own whenever the job has replicas."""
    leader_node: int = UNPLACED

    def without_pods(self) -> "Footprint":
        return Footprint(self.shape, leader=self.leader)

    @property
    def is_plain(self) -> bool:
        """Whether any free slot will do."""
        return self.shape.slots == 1 and self.shape.room is None and self.leader is None


class Limits(NamedTuple):
    """What the workload itself allows, whatever its MalleableJob says."""

    minimum: int = 1
    maximum: int = MAX_REPLICAS
    shards_left: int = MAX_REPLICAS
    zero_is_safe: bool = True
    usable: int = MAX_REPLICAS
    """The most replicas that its program says its batch can use. A higher minimum wins."""


class TargetView(NamedTuple):
    """A workload that consents to being resized."""

    uid: str
    replicas: int
    """The count that its controller is working towards."""
    pods: Pods = Pods()
    limits: Limits = Limits()
    slots_per_replica: int = 1
    fit: int = MAX_REPLICAS
    """How many of its replicas the pool's nodes could hold, one node at a time."""
    ends_itself: bool = True
    draining: bool = False
    """The workload is ending or has ended, and must no longer be resized."""
    outcome: Outcome | None = None
    placement: Problem | None = None
    last_writer: str = ""
    resized_at: float = 0.0
    """When its count was last written, if that is known."""
    actual_replicas: int | None = None
    """Set when this view is a dry-run's pretence: how many replicas are really ready."""
    shards: int = 0
    """The workload's total number of shards, if its work comes in shards."""
    footprint: Footprint = Footprint()
    trouble: Problem | None = None
    """Why pods are not running, in the words of the kubelet, the scheduler or its controller."""
    starts_in_turn: bool = False
    """Its controller makes no pod until the one before is ready."""
    save_time: float | None = None
    """Set if its program saves when told to stop: the longest that its pods may take over that."""
    unseen_outcome: Outcome | None = None
    """How its program has ended, if sidecars keep its pods running and its controller waiting."""
    grace_period: float = 0.0
    """The longest that its pods may rightly take to stop."""
    pod_names: tuple[str, ...] = ()
    """In the order of `footprint.live`, if the backend has names for them."""
    is_fragmented: bool = False
    """Its nodes have slots enough for one of its pods, but pods of others leave none with room."""
    seats_on_a_new_node: float | None = None
    """In a rented pool, how many replicas an empty node takes. None if only slots limit that."""
    awaits_other_pods: bool = False
    """It has no replica yet, and gets none until its head pod is ready or an earlier step ends."""
    is_winding_up: bool = False
    """It is draining only because some pods have finished. Its result is not yet decided."""

    @property
    def time_to_stop(self) -> float:
        return max(self.grace_period, self.save_time or 0.0)


class UnmanagedTarget(NamedTuple):
    """A workload that consents, although its job has a problem. The workload can still end."""

    uid: str
    outcome: Outcome | None = None


class PoolChoice(NamedTuple):
    """Where a job that names several pools could go now."""

    targets: Mapping[str, TargetView] = MappingProxyType({})
    """Its workload as it would be in each pool. Empty while it has any pod, or cannot be moved."""
    obstacles: tuple[str, ...] = ()
    """Sentences on why a pool that the job names is left out, or why it cannot be moved."""


class Allowance(NamedTuple):
    """The most replicas that a job's namespace has quota for, if its other jobs gave up theirs."""

    replicas: int
    problem: Problem
    """What the job is told if that keeps it from growing."""


class QuotaLimit(NamedTuple):
    """One key of a ResourceQuota, as it bears on one job. Amounts are in thousandths."""

    namespace: str
    quota: str
    key: str
    pool: str
    amount: int
    """The most that the namespace's jobs in that pool may hold together."""
    each: int
    """What one replica of this job takes."""
    releasing: int = 0
    """The part of `amount` that the pods of a deleted workload are just giving up."""

    @property
    def identity(self) -> tuple[str, str, str]:
        return self.namespace, self.quota, self.key

    @property
    def replicas(self) -> int:
        """How many replicas this job could have with all of `amount`."""
        return self.amount // self.each


class JobView(NamedTuple):
    """A job has a `spec` and a `target`, or else a `problem` that keeps it from being managed."""

    id: JobId
    arrival: float
    spec: JobSpec | None
    target: TargetView | None = None
    problem: Problem | None = None
    generation: int = 1
    report: Report | None = None
    warning: Problem | None = None
    stored: JobStatus | None = None
    """Read once, when the cycle first meets the job."""
    family: str = ""
    """Jobs with the same namespace and family are taken to be runs of the same thing."""
    unmanaged: UnmanagedTarget | None = None
    restored: JobStatus | None = None
    """A status from a backup. When this changes, the cycle starts the job again from it."""
    team: str = ""
    """If this is empty, the job's namespace decides its team."""
    starts_whole: bool = False
    """Even if it cannot be parked, it must wait for a grant while none of its pods has run."""
    choice: PoolChoice | None = None
    """For a job that names several pools. Its `spec.pool` is then the one that its pods go to."""
    route: Route | None = None
    """Set by the cycle's router, and never by a backend."""
    quota: Allowance | None = None
    packs: bool = False
    """Its new pods go to the nodes that have its others, and not to the emptiest."""
    submitted_by: str = ""
    is_a_rerun: bool = False
    """It may go on from an earlier run's checkpoint, and so do only a part of the work."""
    quotas: tuple[QuotaLimit, ...] = ()
    """The quotas that are known, for each pool that the job names."""

    @property
    def target_uid(self) -> str | None:
        target = self.target or self.unmanaged
        return target.uid if target else None


class Changes(NamedTuple):
    """How a snapshot's jobs differ from the last snapshot's, so that the cycle need not compare
    them all. The cycle trusts this only if `before` and `after` are the very lists it was given."""

    before: Sequence[JobView] | None
    after: Sequence[JobView]
    views: Mapping[str, JobView | None]
    """By uid. None stands for a deletion."""
    last_views: Mapping[str, JobView]
    """The final views of jobs that were deleted before any snapshot could show their end."""


class OtherPod(NamedTuple):
    """A pod that no job manages. It takes slots of a pool, or is Pending and could land there."""

    name: str
    """With its namespace, as in `vision/notebook-0`."""
    namespace: str
    shape: Shape
    is_pending: bool = False


class Rented(NamedTuple):
    """The nodes of a pool that has `autoscale`, if the backend can ask for more."""

    nodes: int
    node_slots: int
    """The slots of a new node. 0 until that is known."""
    bare: bytes = b""
    """As `PoolView.nodes`, if no other pods were there. Empty if every node has `node_slots`."""
    template: NodeTemplate | None = None
    complaint: str = ""
    """Why a node that was asked for has not come, in the cluster's words."""


class PoolView(NamedTuple):
    """`slots` is the room for managed jobs: the pool's nodes, less what other pods take."""

    spec: PoolSpec
    slots: int
    nodes: bytes = b""
    """The slots of each node, as `pack_slots` writes them. Empty if only their number matters."""
    releasing: int = 0
    """The part of `slots` that the pods of a deleted workload are just giving up."""
    members: Mapping[str, str] = MappingProxyType({})
    """The team of each namespace that one of the spec's teams selects."""
    warning: Problem | None = None
    resources: Mapping[str, bytes] = MappingProxyType({})
    """What each node has for jobs of any resource that can run out before the node's slots do, as
    `pack_amounts` writes it."""
    other_pods: tuple[OtherPod, ...] = ()
    """Only under `otherPods: MakeRoom`. Those that have nodes are already out of `slots`."""
    rented: Rented | None = None

    def team_of(self, namespace: str) -> str:
        if team := self.members.get(namespace):
            return team
        is_taken = any(team.name == namespace for team in self.spec.teams)
        return f"namespace/{namespace}" if is_taken else namespace

    def without(self, slots: int, pods: Iterable[tuple[int, Shape]]) -> "PoolView":
        """This pool with `slots` fewer in all, and each pod's needs taken off that pod's node."""
        nodes = unpack_slots(self.nodes).copy()
        amounts = {name: unpack_amounts(each).copy() for name, each in self.resources.items()}
        for node, shape in (pod for pod in pods if 0 <= pod[0] < len(nodes)):
            nodes[node] = max(0, nodes[node] - shape.slots)
            for name, amount in (each for each in shape.requests if each[0] in amounts):
                amounts[name][node] -= amount
        resources = {name: pack_amounts(each) for name, each in amounts.items()}
        slots = max(0, self.slots - slots)
        return self._replace(slots=slots, nodes=pack_slots(nodes), resources=resources)


def pack_slots(slots: ArrayLike) -> bytes:
    """Bytes, unlike arrays, are immutable and quick to hash and compare."""
    return np.asarray(slots, dtype=np.int32).tobytes()


def unpack_slots(slots: bytes) -> NDArray[np.int32]:
    return np.frombuffer(slots, dtype=np.int32)


def pack_amounts(amounts: ArrayLike) -> bytes:
    return np.asarray(amounts, dtype=np.float64).tobytes()


def unpack_amounts(amounts: bytes) -> NDArray[np.float64]:
    return np.frombuffer(amounts, dtype=np.float64)


class Snapshot(NamedTuple):
    """Jobs that arrived at the same moment come in a stable order, which breaks their ties."""

    now: float
    pools: Mapping[str, PoolView]
    jobs: Sequence[JobView]
    stored: Mapping[str, PoolStatus] = MappingProxyType({})
    """The pools' stored statuses. Each is read once, when the cycle first meets the pool."""
    changes: Changes | None = None

    @property
    def last_views(self) -> Mapping[str, JobView]:
        return self.changes.last_views if self.changes else {}

    def with_jobs(self, jobs: Sequence[JobView]) -> "Snapshot":
        """For a backend that shows another's jobs in a different way."""
        return self._replace(jobs=jobs, changes=Changes(None, jobs, {}, self.last_views))
