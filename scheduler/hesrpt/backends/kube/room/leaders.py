"""Whether a job's head pod needs room that a worker would otherwise have.

A head pod is a launcher, master or head, and is often small. If it can run outside the pool, or in
what a node has left beside a full set of workers, it costs the pool no slot. Otherwise room must be
set aside for it.
"""

from collections.abc import Sequence

import numpy as np

from hesrpt.backends.kube.records.pods import Pod
from hesrpt.backends.kube.records.quantities import Amounts
from hesrpt.backends.kube.room.needs import Needs
from hesrpt.backends.kube.room.node_table import Mask, NodeTable
from hesrpt.model.pool import PoolSpec


def needs_room(
    leader: Needs, pods: Sequence[Pod], worker: Amounts, pool: PoolSpec, table: NodeTable
) -> bool:
    """Whether the head pod takes a worker's room. If not, it counts like a pod of no job.

    `leader` is what the head pod needs, and `pods` has the head pod if it exists.
    """
    members = table.members[pool.name]
    eligible = table.admitting(leader.constraints) & table.large_enough(leader.requests)
    if not (eligible & members).any():
        return False
    fits_beside = _has_room_beside_workers(leader.requests, worker, pool, table)
    harmless = eligible & (~members | fits_beside)
    rows = [table.row[pod.node] for pod in pods if pod.node in table.row]
    if rows:
        return bool((members & ~harmless)[rows].any())
    return any(pod.unschedulable for pod in pods) or not harmless.any()


def _has_room_beside_workers(
    head: Amounts, worker: Amounts, pool: PoolSpec, table: NodeTable
) -> Mask:
    """The nodes on which the head pod fits beside as many workers as the node can hold."""
    each, count = dict(pool.slot or worker), np.ones(len(table.nodes))
    if pool.slot:
        count = np.min([table.allocatable(name) // size for name, size in each.items()], axis=0)
    fits = np.ones(len(table.nodes), dtype=np.bool_)
    for resource, amount in head:
        allocatable = table.allocatable(resource)
        fits &= allocatable - count * each.get(resource, 0) >= amount
        fits &= bool(pool.slot) | (amount <= allocatable / 2)
    return fits
