"""The nodes as arrays, each given to at most one pool. Rebuilt only when a node or pool changes."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from hesrpt.backends.kube.records.nodes import Node
from hesrpt.backends.kube.records.pools import Pool
from hesrpt.backends.kube.records.quantities import Amounts
from hesrpt.backends.kube.records.templates import Constraints
from hesrpt.model.job import DEFAULT_POOL
from hesrpt.model.pool import PoolSpec
from hesrpt.model.selectors import Selector
from hesrpt.model.speedup import Floats

Mask: TypeAlias = NDArray[np.bool_]

_MOST_MASKS = 2048


def by_precedence(pools: Sequence[Pool]) -> list[PoolSpec]:
    """Live before dry-run, then the more specific selector, then the older. Unless one is applied,
    the default pool comes last, and has what the others leave."""
    ranked = sorted(
        (pool.spec.dry_run, -len(pool.spec.node_selector), pool.created, pool.name, pool.spec)
        for pool in pools
        if pool.spec
    )
    implicit = [] if any(pool.name == DEFAULT_POOL for pool in pools) else [PoolSpec()]
    return [entry[-1] for entry in ranked] + implicit


class NodeTable:
    def __init__(self, nodes: Iterable[Node], pools: Sequence[PoolSpec]) -> None:
        self.nodes = list(nodes)
        self.row = {node.name: row for row, node in enumerate(self.nodes)}
        self.ready_names = {node.name for node in self.nodes if node.ready}
        self.pools = {pool.name: pool for pool in pools}
        self._allocatable: dict[str, Floats] = {}
        self._admitting: dict[Constraints, Mask] = {}
        self.members: dict[str, Mask] = {}
        unclaimed = np.ones(len(self.nodes), dtype=np.bool_)
        for pool in pools:
            constraints = Constraints(Selector.of_labels(pool.node_selector), pool.tolerations)
            self.members[pool.name] = unclaimed & self.admitting(constraints)
            unclaimed &= ~self.members[pool.name]

    def allocatable(self, resource: str) -> Floats:
        if resource not in self._allocatable:
            amounts = [dict(node.allocatable).get(resource, 0.0) for node in self.nodes]
            self._allocatable[resource] = np.array(amounts, dtype=np.float64)
        return self._allocatable[resource]

    def admitting(self, constraints: Constraints) -> Mask:
        """The nodes on which a new pod with these constraints may land."""
        if constraints not in self._admitting:
            if len(self._admitting) >= _MOST_MASKS:
                self._admitting.clear()
            admits = [constraints.admit(node) for node in self.nodes]
            self._admitting[constraints] = np.array(admits, dtype=np.bool_)
        return self._admitting[constraints]

    def large_enough(self, requests: Amounts) -> Mask:
        """The nodes that could hold such a pod if they were empty."""
        mask = np.ones(len(self.nodes), dtype=np.bool_)
        for resource, amount in requests:
            mask &= self.allocatable(resource) >= amount
        return mask
