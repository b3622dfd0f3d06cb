"""How much of each node is taken by the pods that no job manages.

The answer depends on who asks. A job's pods would preempt pods of a lower priority, so each
question names a priority, and pods below it count as free room. Pods with equal requests are added
up together, which keeps the count cheap on a large cluster.
"""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from hesrpt.backends.kube.records.devices import DeviceId
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.backends.kube.records.quantities import Amounts
from hesrpt.backends.kube.room.node_table import Mask, NodeTable
from hesrpt.model.manifest import WHOLE_NODE_LABEL
from hesrpt.model.speedup import Floats


class Usage:
    """`claimed` lists the DRA devices that ResourceClaims hold for something other than a job."""

    def __init__(self, table: NodeTable, pods: Iterable[Pod], claimed: Iterable[DeviceId]) -> None:
        self._table = table
        self._held_devices = frozenset(claimed)
        self._rows: dict[tuple[Amounts, float], list[int]] = defaultdict(list)
        self._exclusive: list[tuple[int, int]] = []
        for pod in pods:
            if (row := table.row.get(pod.node)) is not None:
                # A DaemonSet's pod would come back if preempted, so no priority frees its room.
                self._rows[pod.requests, math.inf if pod.part_of_node else pod.priority].append(row)
                if WHOLE_NODE_LABEL in pod.labels:
                    self._exclusive.append((row, pod.priority))

    def is_like(self, other: "Usage") -> bool:
        ours, theirs = (
            (it._table, it._rows, it._held_devices, it._exclusive) for it in (self, other)
        )
        return ours == theirs

    def free(self, resource: str, priority: float) -> Floats:
        return self._table.allocatable(resource) - self._requested(resource, priority)

    def mostly_taken(self, priority: float) -> Mask:
        """The nodes that are taken, for a pool in which each replica has a node to itself.

        A node is taken by a pod with the whole-node label, or when pods other than DaemonSets' and
        static ones together ask for over half of one of its resources.
        """
        taken = np.zeros(len(self._table.nodes), dtype=np.bool_)
        taken[[row for row, its_priority in self._exclusive if its_priority >= priority]] = True
        for resource in {name for requests, _ in self._rows for name, _ in requests}:
            requested = self._requested(resource, priority) - self._requested(resource, math.inf)
            taken |= requested > self._table.allocatable(resource) / 2
        return taken

    def _requested(self, resource: str, priority: float) -> Floats:
        table = self._table
        total = np.zeros(len(table.nodes))
        for (requests, its_priority), rows in self._rows.items():
            amount = 1.0 if resource == "pods" else dict(requests).get(resource)
            if amount and its_priority >= priority:
                np.add.at(total, rows, amount)
        if not table.devices.serves(resource):
            return total
        # A pod that asks for DRA devices as an extended resource also gets a ResourceClaim, so the
        # ResourceClaims alone give the count.
        nodes = table.devices.selection(resource).nodes
        held = table.count(nodes[device] for device in self._held_devices if device in nodes)
        return np.where(table.listed(resource) > 0, total, held)
