"""Finds the pods that no job manages and that matter to a pool whose `otherPods` is MakeRoom.

A pod on one of the pool's nodes is charged for the slots that the node has lost to it. A Pending
pod is listed if the scheduler says that it lacks room, and an empty node of the pool could take it.
Pods that ask for nothing of a slot are left out, and so are those that the pool's jobs preempt.

Of DRA's devices, those of a pod's claim templates and extended resources are counted, but not those
of a ResourceClaim that the pod names.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

from hesrpt.backends.kube.records.pods import Pod
from hesrpt.backends.kube.records.quantities import Amounts, is_absurd
from hesrpt.backends.kube.room.capacity import Capacity, slots_for
from hesrpt.backends.kube.room.node_table import NodeTable
from hesrpt.control.snapshot import OtherPod, Shape
from hesrpt.model.pool import PoolSpec


class OtherPodFinder:
    """`requests_of` gives a pod's requests, with the devices of its ResourceClaimTemplates."""

    def __init__(
        self,
        pool: PoolSpec,
        table: NodeTable,
        capacity: Capacity,
        requests_of: Callable[[Pod], Amounts],
    ) -> None:
        self._pool, self._table, self._capacity = pool, table, capacity
        self._requests_of, self._priority = requests_of, capacity.priority_of(pool.name)

    def running(self, pods: Iterable[Pod], bare: Callable[[], Capacity]) -> Iterator[OtherPod]:
        """`bare` gives the capacity around only the pods that every node has."""
        table, name = self._table, self._pool.name
        by_row: dict[int, list[tuple[float, int, Pod]]] = defaultdict(list)
        for pod in pods:
            if (row := table.row.get(pod.node)) is None or not table.members[name][row]:
                continue
            if requests := self._requests_that_count(pod):
                part = max(it / (table.allocatable(what)[row] or it) for what, it in requests)
                by_row[row].append((-part, slots_for(requests, self._pool), pod))
        if not by_row:
            return
        lost = bare().slots_by_node(name) - self._capacity.slots_by_node(name)
        for row, there in by_row.items():
            # Small pods may together take fewer slots than they would apart. The largest pay.
            left = int(lost[row])
            for _, slots, pod in sorted(there, key=lambda it: (-it[1], it[0], it[2].name)):
                if left > 0:
                    yield OtherPod(_name_of(pod), pod.namespace, Shape(min(slots, left)))
                left -= slots

    def pending(self, pods: Iterable[Pod]) -> Iterator[OtherPod]:
        table, name = self._table, self._pool.name
        could_land = {}
        for pod in pods:
            if pod.terminating or not (requests := self._requests_that_count(pod)):
                continue
            if (needs := (pod.constraints, requests)) not in could_land:
                eligible = table.admitting(pod.constraints) & table.large_enough(requests)
                could_land[needs] = (eligible & table.members[name]).any()
            if could_land[needs]:
                shape = self._capacity.fit(name, *needs, self._priority).shape
                yield OtherPod(_name_of(pod), pod.namespace, shape, is_pending=True)

    def _requests_that_count(self, pod: Pod) -> Amounts:
        if pod.part_of_node or pod.priority < self._priority:
            return ()
        requests, slot = self._requests_of(pod), self._pool.slot
        takes_a_slot = not slot or any(name in slot for name, _ in requests)
        return requests if takes_a_slot and not is_absurd(requests) else ()


def _name_of(pod: Pod) -> str:
    return f"{pod.namespace}/{pod.name}"
