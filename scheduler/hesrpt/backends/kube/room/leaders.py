"""Whether a job's launcher, master or head needs room that a worker would otherwise have."""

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
    """One that does not counts as any other pod."""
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
    leader: Amounts, worker: Amounts, pool: PoolSpec, table: NodeTable
) -> Mask:
    each, count = dict(pool.slot or worker), np.ones(len(table.nodes))
    if pool.slot:
        count = np.min([table.allocatable(name) // size for name, size in each.items()], axis=0)
    fits = np.ones(len(table.nodes), dtype=np.bool_)
    for resource, amount in leader:
        allocatable = table.allocatable(resource)
        fits &= allocatable - count * each.get(resource, 0) >= amount
        fits &= bool(pool.slot) | (amount <= allocatable / 2)
    return fits
