"""What a rented pool's next node will be like, and how many of a job's pods it would take.

A pool that has shrunk to nothing has no node to look at. So one of its nodes is remembered as a
template, which the pool's status keeps. Before any has been seen, the spec's `nodeAllocatable`
stands in, and labels and taints are taken to suit every pod that the pool's selector does.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hesrpt.backends.kube.records.nodes import HOSTNAME_LABEL, Node
from hesrpt.backends.kube.records.quantities import ROUNDING, frozen
from hesrpt.backends.kube.room.capacity import Capacity, slots_for
from hesrpt.backends.kube.room.needs import Needs
from hesrpt.backends.kube.room.node_table import NodeTable
from hesrpt.control.pool_status import NodeTemplate
from hesrpt.model.pool import MAX_SLOTS, PoolSpec


def template_of(
    pool: PoolSpec, table: NodeTable, bare: Capacity, remembered: NodeTemplate | None
) -> NodeTemplate | None:
    """`bare` has only the pods that every node has. The commonest size of node is the template."""
    slots: NDArray[np.int64] = bare.slots_by_node(pool.name)
    if remembered and not pool.node_selector.items() <= dict(remembered.labels).items():
        remembered = None
    if not slots.any():
        return remembered
    counts = np.bincount(slots[slots > 0])
    row = int((slots == len(counts) - 1 - counts[::-1].argmax()).argmax())
    node = table.nodes[row]
    resources = {*dict(node.allocatable), *pool.slot}
    allocatable = frozen({name: float(bare.free(name, pool.name)[row]) for name in resources})
    if remembered and remembered.allocatable == allocatable:
        # Labels differ from node to node, and the status should not be rewritten for that.
        return remembered
    labels = sorted((key, value) for key, value in node.labels.items() if key != HOSTNAME_LABEL)
    return NodeTemplate(tuple(labels), node.taints, allocatable)


def slots_of_a_new_node(pool: PoolSpec, template: NodeTemplate | None) -> int:
    """0 if that is not known."""
    has = _allocatable(pool, template)
    ratios = [has[name] / amount for name, amount in pool.slot.items() if name in has]
    if not pool.slot or not ratios:
        return int(not pool.slot)
    return int(min(*ratios, has.get("pods", MAX_SLOTS)) + ROUNDING)


def seats_on_a_new_node(pool: PoolSpec, template: NodeTemplate | None, needs: Needs) -> int:
    constraints, has = needs.constraints, _allocatable(pool, template)
    if template:
        node = Node("", dict(template.labels), template.taints, True, False, ())
        is_admitted = constraints.admit(node)
    else:
        known = (it for it in constraints.selector.requirements if it.key in pool.node_selector)
        is_admitted = all(each.matches(pool.node_selector) for each in known)
    if not is_admitted:
        return 0
    slots, unlisted = slots_of_a_new_node(pool, template), 0.0 if template else math.inf
    seats = [has.get(name, unlisted) / amount + ROUNDING for name, amount in needs.requests]
    return int(min([slots // slots_for(needs.requests, pool) if slots else 1, *seats]))


def _allocatable(pool: PoolSpec, template: NodeTemplate | None) -> dict[str, float]:
    declared = pool.autoscale.node_allocatable if pool.autoscale else {}
    return dict(template.allocatable if template else declared)
