"""Shows the cycle each pool whose nodes are rented, and tells the writer which nodes are in use.

A pool is rented if it has `autoscale`, and the operator has a Deployment of holders for it (see
write/holders.py). In a dry-run every pool that has `autoscale` is shown as rented.
"""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import NamedTuple

from hesrpt.backends.kube.observe.target_views import Members
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.backends.kube.records.pools import Pool
from hesrpt.backends.kube.room.capacity import Capacity
from hesrpt.backends.kube.room.new_nodes import (
    seats_on_a_new_node,
    slots_of_a_new_node,
    template_of,
)
from hesrpt.backends.kube.room.node_table import NodeTable
from hesrpt.control.pool_status import NodeTemplate
from hesrpt.control.snapshot import PoolView, Rented, TargetView, pack_slots
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Problem, Reason

# Karpenter puts this on a node that is about to go, as after a spot notice. It never evicts a pod
# that has opted out of consolidation, so such a pod would get no signal to save.
_DISRUPTED = "karpenter.sh/disrupted"


class NodeUse(NamedTuple):
    """The cluster's nodes, and the names of those that have a pod of some job."""

    table: NodeTable
    occupied: frozenset[str]


class RentedPools:
    """`with_holders` has the names of the pools that may be rented, or is None for all."""

    def __init__(self, with_holders: Container[str] | None) -> None:
        self._with_holders = with_holders
        self._templates: dict[str, NodeTemplate | None] = {}
        self._rented: dict[str, Rented] = {}
        self._table = NodeTable((), ())
        self.use = NodeUse(self._table, frozenset())

    def update(
        self,
        table: NodeTable,
        pools: Iterable[Pool],
        bare_capacity: Callable[[], Capacity],
        managed: Iterable[Sequence[Pod]],
    ) -> bool:
        """Returns whether any pool's template has changed, and with it every job's view."""
        before, self._templates, self._rented, self._table = self._templates, {}, {}, table
        self.use = NodeUse(table, frozenset())
        for pool in pools:
            if (spec := table.pools.get(pool.name)) and self._is_rented(spec):
                bare = bare_capacity()
                stored = pool.status.rental if pool.status else None
                remembered = before.get(pool.name) or (stored.template if stored else None)
                template = self._templates[pool.name] = template_of(spec, table, bare, remembered)
                slots = bare.slots_by_node(pool.name)[table.members[pool.name]]
                # A node whose devices are not yet advertised has no slots, and has not come yet.
                nodes, size = int((slots > 0).sum()), slots_of_a_new_node(spec, template)
                self._rented[pool.name] = Rented(nodes, size, pack_slots(slots), template)
        if self._with_holders:
            self.use = NodeUse(table, frozenset(pod.node for pods in managed for pod in pods))
        return before != self._templates

    def has(self, pool: str) -> bool:
        return pool in self._rented

    def pool_view(self, view: PoolView, complaints: Mapping[str, str]) -> PoolView:
        name = view.spec.name
        if rented := self._rented.get(name):
            return view._replace(rented=rented._replace(complaint=complaints.get(name, "")))
        if view.spec.autoscale is None:
            return view
        message = (
            "It has autoscale, but the operator was not installed to rent nodes for it, so its "
            f"jobs share the nodes that it has. Add {name} to the chart's autoscale.pools."
        )
        return view._replace(warning=Problem(Reason.CANNOT_RENT, message))

    def target_view(self, target: TargetView, pool: str, members: Members) -> TargetView:
        if pool not in self._rented:
            return target
        table = self._table
        seats = seats_on_a_new_node(table.pools[pool], self._templates[pool], members.needs)
        pods_each = target.slots_per_replica // target.footprint.shape.slots
        rows = {pod.name: table.row.get(pod.node) for pod in members.workers}
        for place, name in enumerate(target.pod_names):
            row = rows.get(name)
            if row is not None and any(it.key == _DISRUPTED for it in table.nodes[row].taints):
                # The job is shrunk until its pods have left that node, and then grows back.
                target = target._replace(fit=min(target.fit, place // pods_each))
                break
        return target._replace(seats_on_a_new_node=seats / pods_each)

    def _is_rented(self, pool: PoolSpec) -> bool:
        may_rent = self._with_holders is None or pool.dry_run or pool.name in self._with_holders
        return may_rent and pool.autoscale is not None
