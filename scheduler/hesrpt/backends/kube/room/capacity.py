"""Counts each pool's room node by node, and how many of a workload's pods fit into it.

A `Capacity` is made for each snapshot, from the nodes less what foreign pods take. Each workload's
pods are then entered with `place`, which corrects the count for pods that run where no new pod
could land. `view` gives the result to the cycle.

A replica takes its largest ratio of request to slot, rounded up, and a pool has at most MAX_SLOTS.
Replicas that still run on a cordoned or tainted node displace nobody. Pods on a node that has lost
a GPU keep their slots for as long as they are there, so no replica elsewhere is removed for them.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hesrpt.backends.kube.records.devices import DeviceId
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.backends.kube.records.quantities import ROUNDING, Amounts, is_absurd
from hesrpt.backends.kube.records.templates import Constraints
from hesrpt.backends.kube.room.node_table import NodeTable
from hesrpt.backends.kube.room.usage import Usage
from hesrpt.control.snapshot import PoolView, Shape, pack_amounts, pack_slots, unpack_slots
from hesrpt.model.pool import MAX_SLOTS, PoolSpec
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.speedup import Floats


def slots_for(requests: Amounts, pool: PoolSpec) -> int:
    """How many of the pool's slots one such pod takes, up to one more than any pool has."""
    if is_absurd(requests):
        return 1
    ratios = (amount / pool.slot[name] for name, amount in requests if name in pool.slot)
    return max(1, math.ceil(min(max(ratios, default=1), MAX_SLOTS + 1) - ROUNDING))


class NodeFit(NamedTuple):
    pods: int
    problem: Problem | None
    shape: Shape = Shape()
    scarce: frozenset[str] = frozenset()
    """The resources that such pods would use up on some node before its slots."""
    is_fragmented: bool = False


class Capacity:
    """`foreign` pods belong to no job. They take up room, and so do the `claimed` DRA devices.

    A pool's room is what a pod of the pool's priority in `priorities`, or else of 0, could have.
    """

    def __init__(
        self,
        table: NodeTable,
        foreign: Iterable[Pod],
        claimed: Iterable[DeviceId] = (),
        priorities: Mapping[str, float] | None = None,
    ) -> None:
        self._table = table
        self._usage = Usage(table, foreign, claimed)
        self._priorities = priorities or {}
        self._by_node = {
            name: self._count_slots(pool, self.priority_of(name))
            for name, pool in table.pools.items()
        }
        self._adjustments: Counter[str] = Counter()
        self._releasing: Counter[str] = Counter()
        self._intruders = np.zeros(len(table.nodes), dtype=np.int64)
        self._by_position: dict[str, NDArray[np.int64]] = {}
        self._intruding: list[tuple[int, Amounts]] = []
        # For each pool and request, the row of each pod that the pool's jobs have on its nodes.
        self._managed: dict[tuple[str, Amounts], list[int]] = defaultdict(list)
        self._fits: dict[tuple[str, Constraints, Amounts, float], NodeFit] = {}

    def slots(self, pool: str) -> int:
        return min(max(0, int(self._by_node[pool].sum()) + self._adjustments[pool]), MAX_SLOTS)

    def priority_of(self, pool: str) -> float:
        return self._priorities.get(pool, 0)

    def slots_by_node(self, pool: str) -> NDArray[np.int64]:
        """By row of the node table. A node outside the pool has none."""
        slots: NDArray[np.int64] = np.maximum(self._by_node[pool] - self._intruders, 0)
        return slots

    def free(self, resource: str, pool: str) -> Floats:
        """What foreign pods leave of a resource on each node, as the pool's jobs see it."""
        return self._usage.free(resource, self.priority_of(pool))

    def view(self, pool: str) -> PoolView:
        nodes = self.slots_by_node(pool)[self._table.members[pool]]
        spec = self._table.pools[pool]
        scarce = {name for key, fit in self._fits.items() if key[0] == pool for name in fit.scarce}
        return PoolView(
            spec,
            min(self.slots(pool) + self._overcommitted_slots(spec), MAX_SLOTS),
            pack_slots(nodes),
            self._releasing[pool],
            resources={name: self._left_of(name, pool) for name in sorted(scarce)},
        )

    def _left_of(self, resource: str, pool: str) -> bytes:
        free = self.free(resource, pool)
        for row, requests in self._intruding:
            free[row] -= dict(requests).get(resource, 0)
        return pack_amounts(free[self._table.members[pool]])

    def _overcommitted_slots(self, pool: PoolSpec) -> int:
        """When a node loses a GPU under running pods, the pods keep slots that the node no longer
        has. Taking those slots off the pool would shrink a job, and so remove a healthy replica."""
        groups = [(key[1], rows) for key, rows in self._managed.items() if key[0] == pool.name]
        rows = [row for _, its_rows in groups for row in its_rows]
        sizes, nodes = [len(its_rows) for _, its_rows in groups], len(self._table.nodes)

        def by_node(for_a_pod: list[float]) -> NDArray[np.float64]:
            return np.bincount(rows, np.repeat(for_a_pod, sizes), nodes).astype(np.float64)

        is_over = np.zeros(nodes, dtype=np.bool_)
        for resource in pool.slot if rows else ():
            free = self.free(resource, pool.name)
            is_over |= (
                by_node([dict(each).get(resource, 0) for each, _ in groups]) > free + ROUNDING
            )
            # On a node with none of the resource left, pods that still run count as stranded.
            is_over &= self._table.allocatable(resource) > 0
        if not is_over.any():
            return 0
        held = by_node([slots_for(requests, pool) for requests, _ in groups])
        return int(np.maximum(held - self._by_node[pool.name], 0) @ is_over)

    def beyond_seats(self, pool: str, fit: NodeFit, nodes: Iterable[int]) -> int:
        """How many of a workload's pods are on nodes that could not take them now. `nodes` has the
        position of each pod's node in the pool."""
        if pool not in self._by_position:
            self._by_position[pool] = self._by_node[pool][self._table.members[pool]]
        slots = self._by_position[pool]
        room = slots if fit.shape.room is None else unpack_slots(fit.shape.room)
        there = Counter(nodes).items()
        return sum(
            [
                max(0, pods - room.item(at) // fit.shape.slots)
                for at, pods in there
                if at >= 0 and slots.item(at)
            ]
        )

    def has_the_room_of(self, other: "Capacity") -> bool:
        """Whether every workload that was fitted into `other` has the same fit here."""
        if self._table is not other._table or self._priorities != other._priorities:
            return False
        if self._usage.is_like(other._usage):
            self._fits = other._fits
            return True
        return all(
            np.array_equal(slots, other._by_node[pool]) for pool, slots in self._by_node.items()
        ) and all(self.fit(*key) == fit for key, fit in other._fits.items())

    def forget_fits_beyond(self, most: int) -> bool:
        """Drops the cached fits, which outlive their workloads, if there are more than `most`.
        Returns whether it did, in which case every workload must be fitted again."""
        is_too_many = len(self._fits) > most
        self._fits = {} if is_too_many else self._fits
        return is_too_many

    def adjust(self, pool: str, slots: int) -> None:
        self._adjustments[pool] += slots

    def release(self, pods: Iterable[Pod]) -> None:
        """Notes leaving pods. Their room is the pool's, but no job may grow into it yet."""
        for pod in pods:
            if pool := self._pool_at(pod.node):
                self._releasing[pool.name] += self._slots_taken_by(pod, pool)

    def place(self, pods: Iterable[Pod], pool: str | None, constraints: Constraints) -> int:
        """Accounts for a workload's pods. `pool` is the pool that manages the workload, if any.

        Returns how many pods are stranded: running where no new pod could land, as on a cordoned
        node. Stranded pods add to the pool while they last, so that they displace nobody.
        """
        table, stranded = self._table, 0
        for pod in pods:
            if (row := table.row.get(pod.node)) is None:
                continue
            if pool and table.members[pool][row]:
                is_stranded = not self._by_node[pool][row] and self._seems_to_lack(pod, pool, row)
                if not (is_stranded or is_absurd(pod.requests)):
                    self._managed[pool, pod.requests].append(row)
            else:
                if host := self._pool_at(pod.node):
                    self._adjustments[host.name] -= self._slots_taken_by(pod, host)
                    self._intruders[row] += self._slots_taken_by(pod, host)
                    self._intruding.append((row, pod.requests))
                is_stranded = table.nodes[row].ready and not table.admitting(constraints)[row]
            if pool and is_stranded:
                self._adjustments[pool] += slots_for(pod.requests, table.pools[pool])
                stranded += 1
        return stranded

    def fit(
        self, pool: str, constraints: Constraints, requests: Amounts, priority: float = 0
    ) -> NodeFit:
        key = (pool, constraints, requests, priority)
        if key not in self._fits:
            self._fits[key] = self._fit(*key)
        return self._fits[key]

    def _fit(
        self, pool: str, constraints: Constraints, requests: Amounts, priority: float
    ) -> NodeFit:
        table, spec = self._table, self._table.pools[pool]
        width, members = slots_for(requests, spec), table.members[pool]
        slots = self._count_slots(spec, priority) * table.admitting(constraints)
        seats = slots // width
        for resource, amount in requests:
            most = np.floor(self._usage.free(resource, priority) / amount + ROUNDING)
            seats = np.minimum(seats, most.clip(0, MAX_SLOTS).astype(np.int64))
        has_all = np.array_equal(seats, self._by_node[pool] // width)
        # Without a slot, a replica has its node to itself and shares no resource.
        others = tuple(each for each in requests if spec.slot and each[0] not in spec.slot)
        others = others if seats.any() else ()
        shape = Shape(width, None if has_all else pack_slots(seats[members] * width), others)
        scarce = frozenset(
            name
            for name, amount in others
            if (amount / width * self._by_node[pool] > self._usage.free(name, priority) + ROUNDING)[
                seats > 0
            ].any()
        )
        problem = placement_problem(table, spec, constraints, requests)
        is_fragmented = not seats.any() and int(slots.sum()) >= width
        return NodeFit(int(seats.sum()), problem, shape, scarce, is_fragmented)

    def _count_slots(self, pool: PoolSpec, priority: float) -> NDArray[np.int64]:
        table = self._table
        if not pool.slot:
            return (table.members[pool.name] & ~self._usage.mostly_taken(priority)).astype(np.int64)
        slots = np.full(len(table.nodes), float(MAX_SLOTS))
        for resource, amount in {"pods": 1.0, **pool.slot}.items():
            free = self._usage.free(resource, priority)
            slots = np.minimum(slots, np.floor(free / amount + ROUNDING))
        return np.where(table.members[pool.name], np.maximum(slots, 0), 0).astype(np.int64)

    def _slots_taken_by(self, pod: Pod, pool: PoolSpec) -> int:
        """A pod that names its own node may ask for more than that has, until it is rejected."""
        node_slots = self._by_node[pool.name][self._table.row[pod.node]]
        return min(slots_for(pod.requests, pool), int(node_slots))

    def _pool_at(self, node: str) -> PoolSpec | None:
        table = self._table
        return next((table.pools[name] for name, at in table.positions.items() if node in at), None)

    def _seems_to_lack(self, pod: Pod, pool: str, row: int) -> bool:
        """Whether the pod runs with something that its node seems to lack, such as a device."""
        table = self._table
        lacks = any(not table.allocatable(name)[row] for name in table.pools[pool].slot)
        return lacks and pod.ready_at is not None


def placement_problem(
    table: NodeTable, pool: PoolSpec, constraints: Constraints, requests: Amounts
) -> Problem | None:
    for resource in filter(table.devices.serves, [*dict(requests), *pool.slot]):
        if error := table.devices.selection(resource).error:
            return Problem(Reason.DEVICES_UNKNOWN, f"Its devices cannot be counted: {error}.")
    members, admitting = table.members[pool.name], table.admitting(constraints)
    eligible = admitting & table.large_enough(requests)
    if members.any() and not (members & eligible).any():
        cause = (
            "ask for more than any of its nodes has. Lower their requests"
            if (members & admitting).any()
            else "match or tolerate none of its nodes. Give them the pool's tolerations, and a "
            "nodeSelector that some of its nodes match"
        )
        message = f"Its pods cannot land in pool {pool.name}: they {cause}."
        return Problem(Reason.CANNOT_LAND, message)
    if members.any() and (eligible & ~members).any():
        message = (
            f"Its pods can land on nodes outside pool {pool.name}, and take room there. Give them "
            "a nodeSelector that only this pool's nodes match."
        )
        return Problem(Reason.CAN_STRAY, message)
    return None
