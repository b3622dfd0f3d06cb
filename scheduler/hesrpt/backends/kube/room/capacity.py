"""How much room each pool has, counted node by node, and how a workload fits into it."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hesrpt.backends.kube.records.devices import DeviceId
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.backends.kube.records.quantities import Amounts, is_absurd
from hesrpt.backends.kube.records.templates import Constraints
from hesrpt.backends.kube.room.node_table import NodeTable
from hesrpt.backends.kube.room.usage import Usage
from hesrpt.control.snapshot import PoolView, Shape, pack_slots
from hesrpt.model.pool import MAX_SLOTS, PoolSpec
from hesrpt.model.reasons import Problem, Reason

# Quantities are floats here, and 0.3 / 0.1 must come to 3.
_ROUNDING = 1e-9


def slots_for(requests: Amounts, pool: PoolSpec) -> int:
    """How many of the pool's slots one such pod takes, up to one more than any pool has."""
    if is_absurd(requests):
        return 1
    ratios = (amount / pool.slot[name] for name, amount in requests if name in pool.slot)
    return max(1, math.ceil(min(max(ratios, default=1), MAX_SLOTS + 1) - _ROUNDING))


class NodeFit(NamedTuple):
    pods: int
    problem: Problem | None
    shape: Shape = Shape()


class Capacity:
    """`foreign` pods belong to no job. They take up room, and so do the `claimed` devices.

    A pool has the room that pods of its highest priority in `priorities`, or else 0, could have.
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
            name: self._slots_by_node(pool, self._priorities.get(name, 0))
            for name, pool in table.pools.items()
        }
        self._adjustments: Counter[str] = Counter()
        self._releasing: Counter[str] = Counter()
        self._intruders = np.zeros(len(table.nodes), dtype=np.int64)
        self._fits: dict[tuple[str, Constraints, Amounts, float], NodeFit] = {}

    def slots(self, pool: str) -> int:
        return min(max(0, int(self._by_node[pool].sum()) + self._adjustments[pool]), MAX_SLOTS)

    def view(self, pool: str) -> PoolView:
        nodes = np.maximum(self._by_node[pool] - self._intruders, 0)[self._table.members[pool]]
        spec = self._table.pools[pool]
        return PoolView(spec, self.slots(pool), pack_slots(nodes), self._releasing[pool])

    def has_the_room_of(self, other: "Capacity") -> bool:
        """Whether every workload that was fitted into the other fits into this one alike."""
        if self._table is not other._table or self._priorities != other._priorities:
            return False
        if self._usage.is_like(other._usage):
            self._fits = other._fits
            return True
        return all(
            np.array_equal(slots, other._by_node[pool]) for pool, slots in self._by_node.items()
        ) and all(self.fit(*key) == fit for key, fit in other._fits.items())

    def forget_fits_beyond(self, most: int) -> bool:
        """They outlive their workloads. Returns whether each must now be fitted again."""
        is_too_many = len(self._fits) > most
        self._fits = {} if is_too_many else self._fits
        return is_too_many

    def adjust(self, pool: str, slots: int) -> None:
        self._adjustments[pool] += slots

    def release(self, pods: Iterable[Pod]) -> None:
        """Their room counts as the pool's, but nothing may grow into it yet."""
        for pod in pods:
            if pool := self._pool_at(pod.node):
                self._releasing[pool.name] += self._slots_taken_by(pod, pool)

    def place(self, pods: Iterable[Pod], pool: str | None, constraints: Constraints) -> int:
        """Account for a workload's pods. `pool` is the one that manages it, if any does.

        Returns how many are stranded: running on a node, a cordoned one for instance, where no
        new one could land. They add to the pool while they last, so that they displace nobody.
        """
        table, stranded = self._table, 0
        for pod in pods:
            if (row := table.row.get(pod.node)) is None:
                continue
            if pool and table.members[pool][row]:
                is_stranded = not self._by_node[pool][row] and self._seems_to_lack(pod, pool, row)
            else:
                if host := self._pool_at(pod.node):
                    self._adjustments[host.name] -= self._slots_taken_by(pod, host)
                    self._intruders[row] += self._slots_taken_by(pod, host)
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
        seats = self._slots_by_node(spec, priority) // width * table.admitting(constraints)
        for resource, amount in requests:
            most = np.floor(self._usage.free(resource, priority) / amount + _ROUNDING)
            seats = np.minimum(seats, most.clip(0, MAX_SLOTS).astype(np.int64))
        has_all = np.array_equal(seats, self._by_node[pool] // width)
        shape = Shape(width, None if has_all else pack_slots(seats[members] * width))
        problem = placement_problem(table, spec, constraints, requests)
        return NodeFit(int(seats.sum()), problem, shape)

    def _slots_by_node(self, pool: PoolSpec, priority: float) -> NDArray[np.int64]:
        table = self._table
        if not pool.slot:
            return (table.members[pool.name] & ~self._usage.mostly_taken(priority)).astype(np.int64)
        slots = np.full(len(table.nodes), float(MAX_SLOTS))
        for resource, amount in {"pods": 1.0, **pool.slot}.items():
            free = self._usage.free(resource, priority)
            slots = np.minimum(slots, np.floor(free / amount + _ROUNDING))
        return np.where(table.members[pool.name], np.maximum(slots, 0), 0).astype(np.int64)

    def _slots_taken_by(self, pod: Pod, pool: PoolSpec) -> int:
        """A pod that names its own node may ask for more than that has, until it is rejected."""
        node_slots = self._by_node[pool.name][self._table.row[pod.node]]
        return min(slots_for(pod.requests, pool), int(node_slots))

    def _pool_at(self, node: str) -> PoolSpec | None:
        table = self._table
        return next((table.pools[name] for name, at in table.positions.items() if node in at), None)

    def _seems_to_lack(self, pod: Pod, pool: str, row: int) -> bool:
        """It runs with something that its node is not known to have, such as a device unseen."""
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
            else "match or tolerate none of its nodes. Give them the pool's nodeSelector and "
            "tolerations"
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
