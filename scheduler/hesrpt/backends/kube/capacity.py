"""How much room each pool has, counted node by node, and how a workload fits into it."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hesrpt.backends.kube.node_table import NodeTable
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.backends.kube.records.quantities import Amounts
from hesrpt.backends.kube.records.templates import Constraints
from hesrpt.model.pool import MAX_SLOTS, PoolSpec
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.speedup import Floats

# Quantities are floats here, and 0.3 / 0.1 must come to 3.
_ROUNDING = 1e-9


def slots_for(requests: Amounts, pool: PoolSpec) -> int:
    """How many of the pool's slots one such pod takes."""
    ratios = (amount / pool.slot[name] for name, amount in requests if name in pool.slot)
    return max(1, math.ceil(max(ratios, default=1) - _ROUNDING))


class NodeFit(NamedTuple):
    pods: int
    problem: Problem | None


class Capacity:
    """`foreign` pods belong to no workload that consents to be resized. They take up room."""

    def __init__(self, table: NodeTable, foreign: Iterable[Pod]) -> None:
        self._table = table
        self._rows_by_requests: dict[tuple[Amounts, bool], list[int]] = defaultdict(list)
        for pod in foreign:
            if (row := table.row.get(pod.node)) is not None:
                self._rows_by_requests[pod.requests, pod.part_of_node].append(row)
        self._by_node = {name: self._slots_by_node(pool) for name, pool in table.pools.items()}
        self._adjustments: dict[str, int] = defaultdict(int)
        self._fits: dict[tuple[str, Constraints, Amounts], NodeFit] = {}

    def slots(self, pool: str) -> int:
        return min(max(0, int(self._by_node[pool].sum()) + self._adjustments[pool]), MAX_SLOTS)

    def has_the_room_of(self, other: "Capacity") -> bool:
        """Whether every workload fits into the two alike."""
        return self._table is other._table and all(
            np.array_equal(slots, other._by_node[pool]) for pool, slots in self._by_node.items()
        )

    def place(self, pods: Iterable[Pod], pool: str | None, constraints: Constraints) -> int:
        """Account for a workload's pods. `pool` is the one that manages it, if any does.

        Returns how many are stranded: running on a node, a cordoned one for instance, where no
        new one could land. They add to the pool while they last, so that they displace nobody.
        """
        table, stranded = self._table, 0
        for pod in pods:
            row = table.row.get(pod.node)
            if row is None or (pool and table.members[pool][row]):
                continue
            for name, members in table.members.items():
                if members[row]:
                    self._adjustments[name] -= slots_for(pod.requests, table.pools[name])
            if pool and table.nodes[row].ready and not table.admitting(constraints)[row]:
                self._adjustments[pool] += slots_for(pod.requests, table.pools[pool])
                stranded += 1
        return stranded

    def fit(self, pool: str, constraints: Constraints, requests: Amounts) -> NodeFit:
        key = (pool, constraints, requests)
        if key not in self._fits:
            self._fits[key] = self._fit(*key)
        return self._fits[key]

    def _fit(self, pool: str, constraints: Constraints, requests: Amounts) -> NodeFit:
        table = self._table
        members, admitting = table.members[pool], table.admitting(constraints)
        eligible = admitting & table.large_enough(requests)
        pods = int((self._by_node[pool][eligible] // slots_for(requests, table.pools[pool])).sum())
        problem = None
        if members.any() and not (members & eligible).any():
            cause = (
                "ask for more than any of its nodes has. Lower their requests"
                if (members & admitting).any()
                else "match or tolerate none of its nodes. Give them the pool's nodeSelector and "
                "tolerations"
            )
            message = f"Its pods cannot land in pool {pool}: they {cause}."
            problem = Problem(Reason.CANNOT_LAND, message)
        elif members.any() and (eligible & ~members).any():
            message = (
                f"Its pods can land on nodes outside pool {pool}, and take room there. Give them "
                "a nodeSelector that only this pool's nodes match."
            )
            problem = Problem(Reason.CAN_STRAY, message)
        return NodeFit(pods, problem)

    def _slots_by_node(self, pool: PoolSpec) -> NDArray[np.int64]:
        table = self._table
        if not pool.slot:
            return (table.members[pool.name] & ~self._mostly_taken()).astype(np.int64)
        slots = np.full(len(table.nodes), float(MAX_SLOTS))
        for resource, amount in {"pods": 1.0, **pool.slot}.items():
            free = table.allocatable(resource) - self._requested(resource)
            slots = np.minimum(slots, np.floor(free / amount + _ROUNDING))
        return np.where(table.members[pool.name], np.maximum(slots, 0), 0).astype(np.int64)

    def _mostly_taken(self) -> NDArray[np.bool_]:
        """Where a replica has a node to itself, small pods and DaemonSets do not count. Other
        pods take the node when they ask for over half of one of its resources."""
        taken = np.zeros(len(self._table.nodes), dtype=np.bool_)
        resources = {name for requests, _ in self._rows_by_requests for name, _ in requests}
        for resource in resources:
            allocatable = self._table.allocatable(resource)
            taken |= self._requested(resource, with_daemons=False) > allocatable / 2
        return taken

    def _requested(self, resource: str, *, with_daemons: bool = True) -> Floats:
        total = np.zeros(len(self._table.nodes))
        for (requests, is_daemon), rows in self._rows_by_requests.items():
            amount = 1.0 if resource == "pods" else dict(requests).get(resource)
            if amount and (with_daemons or not is_daemon):
                np.add.at(total, rows, amount)
        return total
