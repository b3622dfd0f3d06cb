"""The nodes as arrays, with each node given to at most one pool.

Every node has a row, and a question about all nodes is answered by an array with one entry for each
row. Answers are cached, since the table is rebuilt whenever a node, a pool or DRA's devices change.
A node goes to the first pool, in order of precedence, whose pods could land on it.
"""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from hesrpt.backends.kube.records.nodes import Node
from hesrpt.backends.kube.records.pools import Pool
from hesrpt.backends.kube.records.quantities import Amounts
from hesrpt.backends.kube.records.templates import Constraints
from hesrpt.backends.kube.room.device_table import DeviceTable
from hesrpt.model.job import DEFAULT_POOL
from hesrpt.model.pool import PoolSpec
from hesrpt.model.selectors import Selector
from hesrpt.model.speedup import Floats

Mask: TypeAlias = NDArray[np.bool_]

_MOST_MASKS = 2048


def by_precedence(pools: Sequence[Pool]) -> list[PoolSpec]:
    """The valid pools, in the order in which they take nodes.

    Live pools come before dry-runs, then those with more labels in their selector, then the older.
    If no MalleablePool is named default, an implicit one comes last and has the remaining nodes.
    """
    ranked = sorted(
        (pool.spec.dry_run, -len(pool.spec.node_selector), pool.created, pool.name, pool.spec)
        for pool in pools
        if pool.spec
    )
    implicit = [] if any(pool.name == DEFAULT_POOL for pool in pools) else [PoolSpec()]
    return [entry[-1] for entry in ranked] + implicit


class NodeTable:
    def __init__(
        self, nodes: Iterable[Node], pools: Sequence[PoolSpec], devices: DeviceTable | None = None
    ) -> None:
        self.devices = devices or DeviceTable()
        self.nodes = list(nodes)
        self.row = {node.name: row for row, node in enumerate(self.nodes)}
        self.ready_names = {node.name for node in self.nodes if node.ready}
        self.pools = {pool.name: pool for pool in pools}
        self._allocatable: dict[str, Floats] = {}
        self._listed: dict[str, Floats] = {}
        self._admitting: dict[Constraints, Mask] = {}
        self.members: dict[str, Mask] = {}
        unclaimed = np.ones(len(self.nodes), dtype=np.bool_)
        for pool in pools:
            constraints = Constraints(Selector.of_labels(pool.node_selector), pool.tolerations)
            self.members[pool.name] = unclaimed & self.admitting(constraints)
            unclaimed &= ~self.members[pool.name]
        self.positions = {
            pool: {self.nodes[row].name: at for at, row in enumerate(members.nonzero()[0].tolist())}
            for pool, members in self.members.items()
        }
        """For each pool, the position of each of its nodes among that pool's nodes, by name."""

    def allocatable(self, resource: str) -> Floats:
        if resource not in self._allocatable:
            amounts = self.listed(resource)
            if self.devices.serves(resource):
                devices = self.count(self.devices.selection(resource).nodes.values())
                amounts = np.where(amounts > 0, amounts, devices)
            self._allocatable[resource] = amounts
        return self._allocatable[resource]

    def listed(self, resource: str) -> Floats:
        """The amount that each node lists as allocatable. DRA counts only where that is 0."""
        if resource not in self._listed:
            amounts = [dict(node.allocatable).get(resource, 0.0) for node in self.nodes]
            self._listed[resource] = np.array(amounts, dtype=np.float64)
        return self._listed[resource]

    def count(self, names: Iterable[str]) -> Floats:
        """How many times each node occurs in `names`."""
        rows = np.array([self.row[name] for name in names if name in self.row], dtype=np.int64)
        return np.bincount(rows, minlength=len(self.nodes)).astype(np.float64)

    def admitting(self, constraints: Constraints) -> Mask:
        """The nodes on which a new pod with these constraints may land."""
        if constraints not in self._admitting:
            if len(self._admitting) >= _MOST_MASKS:
                self._admitting.clear()
            admits = [constraints.admit(node) for node in self.nodes]
            self._admitting[constraints] = np.array(admits, dtype=np.bool_)
        return self._admitting[constraints]

    def large_enough(self, requests: Amounts) -> Mask:
        """The nodes that could hold a pod with these requests if they were empty."""
        mask = np.ones(len(self.nodes), dtype=np.bool_)
        for resource, amount in requests:
            mask &= self.allocatable(resource) >= amount
        return mask
