"""A simulated pool's nodes, and which pods are on them.

`Nodes` only counts slots, which is quick and is enough for nodes of one slot. `SharedNodes` places
each pod on a node, so that fragmentation and scarce CPU or memory can be simulated.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, count, islice

from hesrpt.backends.simulated.workload import SimulatedWorkload, Whereabouts
from hesrpt.control.snapshot import ELSEWHERE, Footprint, Shape, pack_amounts, pack_slots
from hesrpt.model.speedup import MAX_REPLICAS

_NOWHERE: Whereabouts = ((), ())
_PLAIN = Footprint()


class Nodes:
    """Nodes of one slot each. Only their number is kept, so a replica may span several."""

    def __init__(self, nodes: int) -> None:
        self.count, self.slots_per_node = nodes, 1
        self.used_slots = 0
        self.has_lost_slots = False
        self.other_pods: set[SimulatedWorkload] = set()
        """The pods that were never a job's. No job's pods fit in the room that they take."""

    @property
    def slots(self) -> int:
        return self.count

    @property
    def empty(self) -> int:
        return self.count - self.used_slots

    def slots_as_shown(self, workloads: Iterable[SimulatedWorkload]) -> int:
        """`slots`, by the pods that a watch has shown so far."""
        return self.slots

    def remove_empty(self, nodes: int) -> None:
        self.count -= nodes

    def replicas_that_fit(self, slots_per_replica: int) -> int:
        """How many such replicas fit in the empty pool, if no replica may span two nodes."""
        return MAX_REPLICAS

    def fit_of(self, workload: SimulatedWorkload) -> int:
        return self.replicas_that_fit(workload.slots_per_replica)

    def slots_by_node(self, strangers: Iterable[SimulatedWorkload]) -> bytes:
        """The slots that are left by `strangers`, the workloads that nobody manages."""
        return b""

    def resources_by_node(self, strangers: Sequence[SimulatedWorkload]) -> dict[str, bytes]:
        return {}

    def whereabouts(self, workload: SimulatedWorkload) -> Whereabouts:
        return _NOWHERE

    def footprint(self, workload: SimulatedWorkload) -> Footprint:
        return _PLAIN

    def place(self, workload: SimulatedWorkload, pods: int) -> int:
        """Places up to `pods` of the workload's pods, and returns how many found room."""
        placed = max(0, min(pods, (self.slots - self.used_slots) // workload.slots_per_replica))
        self.used_slots += placed * workload.slots_per_replica
        return placed

    def begin_stopping(self, workload: SimulatedWorkload, pods: int) -> None:
        """Starts to stop the workload's newest pods, which keep their room until `release`."""

    def release(self, workload: SimulatedWorkload, pods: int) -> None:
        self.used_slots -= pods * workload.slots_per_replica

    def add(self, nodes: int) -> None:
        self.count += nodes

    def fail(
        self, nodes: int, workloads: Iterable[SimulatedWorkload]
    ) -> Iterator[tuple[SimulatedWorkload, int]]:
        """Yields each workload with the pods that it loses. Idle nodes go first."""
        self.count -= nodes
        for workload in workloads:
            excess = -(-(self.used_slots - self.count) // workload.slots_per_replica)
            if (lost := min(excess, workload.placed)) > 0:
                self.release(workload, lost)
                yield workload, lost


class SharedNodes(Nodes):
    """Nodes of several slots, each with the same `resources`, such as CPU and memory.

    A replica must fit on one node, in slots and in every resource that it requests. Of the nodes
    that have room it takes the emptiest, as kube-scheduler does by default. One that `packs`
    prefers those that have its own pods.
    """

    def __init__(
        self, nodes: int, slots_per_node: int, resources: Mapping[str, float] | None = None
    ) -> None:
        super().__init__(0)
        self.slots_per_node, self._resources = slots_per_node, dict(resources or {})
        self._names = count()
        self._sizes: dict[int, int] = {}
        self._free: dict[int, int] = {}
        self._spare: dict[int, dict[str, float]] = {}
        self._live: dict[SimulatedWorkload, list[int]] = defaultdict(list)
        self._stopping: dict[SimulatedWorkload, deque[int]] = defaultdict(deque)
        self.add(nodes)

    @property
    def slots(self) -> int:
        """A node that has lost slots still counts those that its pods hold."""
        return sum(self._sizes.values()) - sum(min(free, 0) for free in self._free.values())

    @property
    def empty(self) -> int:
        return sum(self._free[node] == size for node, size in self._sizes.items())

    def slots_as_shown(self, workloads: Iterable[SimulatedWorkload]) -> int:
        held = Counter[int]()
        for workload in workloads if self.has_lost_slots else ():
            for node in chain(*workload.nodes_shown):
                held[node] += workload.slots_per_replica
        return sum(max(size, held[node]) for node, size in self._sizes.items())

    def remove_empty(self, nodes: int) -> None:
        for node in [it for it, size in self._sizes.items() if self._free[it] == size][-nodes:]:
            del self._sizes[node], self._free[node], self._spare[node]
            self.count -= 1

    def replicas_that_fit(self, slots_per_replica: int) -> int:
        return sum(size // slots_per_replica for size in self._sizes.values())

    def fit_of(self, workload: SimulatedWorkload) -> int:
        running = Counter(self._live.get(workload, ()))
        return sum(max(seats, running[node]) for node, seats in self._seats(workload).items())

    def slots_by_node(self, strangers: Iterable[SimulatedWorkload]) -> bytes:
        slots = dict(self._sizes)
        for workload in strangers:
            for node in filter(slots.__contains__, chain(*workload.nodes_shown)):
                slots[node] = max(0, slots[node] - workload.slots_per_replica)
        return pack_slots(list(slots.values()))

    def resources_by_node(self, strangers: Sequence[SimulatedWorkload]) -> dict[str, bytes]:
        found = {}
        for resource, amount in self._resources.items():
            amounts = dict.fromkeys(self._sizes, amount)
            for workload in strangers:
                for node in filter(amounts.__contains__, chain(*workload.nodes_shown)):
                    amounts[node] -= workload.requests.get(resource, 0)
            found[resource] = pack_amounts(list(amounts.values()))
        return found

    def whereabouts(self, workload: SimulatedWorkload) -> Whereabouts:
        return tuple(self._live.get(workload, ())), tuple(self._stopping.get(workload, ()))

    def footprint(self, workload: SimulatedWorkload) -> Footprint:
        positions = {node: position for position, node in enumerate(self._sizes)}
        live, stopping = (
            tuple(positions.get(node, ELSEWHERE) for node in each) for each in workload.nodes_shown
        )
        width, seats = workload.slots_per_replica, self._seats(workload)
        slots, _ = self._left_by_other_pods(workload)
        can_use_all = all(seats[node] == slots[node] // width for node in seats)
        room = None if can_use_all else pack_slots([each * width for each in seats.values()])
        return Footprint(Shape(width, room, tuple(workload.requests.items())), live, stopping)

    def place(self, workload: SimulatedWorkload, pods: int) -> int:
        for placed in range(pods):
            with_room = (node for node in self._sizes if self._has_room(node, workload))
            own = self._live.get(workload, ()) if workload.packs else ()
            by_appeal = ((node in own, self._free[node], -node) for node in with_room)
            if (best := max(by_appeal, default=None)) is None:
                return placed
            self._take(node := -best[-1], workload, +1)
            self._live[workload].append(node)
        return pods

    def begin_stopping(self, workload: SimulatedWorkload, pods: int) -> None:
        self._stopping[workload].extend(self._live[workload].pop() for _ in range(pods))

    def release(self, workload: SimulatedWorkload, pods: int) -> None:
        for _ in range(pods):
            if (node := self._stopping[workload].popleft()) in self._sizes:
                self._take(node, workload, -1)
        if not (self._live[workload] or self._stopping[workload]):
            del self._live[workload], self._stopping[workload]

    def add(self, nodes: int) -> None:
        self.count += nodes
        for node in islice(self._names, nodes):
            self._sizes[node] = self._free[node] = self.slots_per_node
            self._spare[node] = dict(self._resources)

    def fail(
        self, nodes: int, workloads: Iterable[SimulatedWorkload]
    ) -> Iterator[tuple[SimulatedWorkload, int]]:
        """The oldest nodes go, whatever is on them."""
        for node in list(self._sizes)[:nodes]:
            self.used_slots -= self._sizes.pop(node) - self._free.pop(node)
            self.count -= 1
            del self._spare[node]
        for workload in workloads:
            live = self._live.get(workload, [])
            if lost := sum(node not in self._sizes for node in live):
                live[:] = [node for node in live if node in self._sizes]
                yield workload, lost

    def resize_node(self, node: int, slots: int) -> None:
        """As when a GPU turns unhealthy. The pods that are there go on running."""
        self._free[node] += slots - self._sizes[node]
        self._sizes[node], self.has_lost_slots = slots, True

    def _admits(self, node: int, workload: SimulatedWorkload) -> bool:
        return workload.only_nodes is None or node in workload.only_nodes

    def _left_by_other_pods(
        self, workload: SimulatedWorkload
    ) -> tuple[dict[int, int], dict[int, dict[str, float]]]:
        """Each node's slots, and the resources of the nodes that have such pods."""
        slots, spare = dict(self._sizes), dict[int, dict[str, float]]()
        for pod in self.other_pods - {workload}:
            for node in filter(slots.__contains__, pod.nodes_shown[0]):
                slots[node] = max(0, slots[node] - pod.slots_per_replica)
                for name, amount in pod.requests.items():
                    spare.setdefault(node, dict(self._resources))[name] -= amount
        return slots, spare

    def _seats(self, workload: SimulatedWorkload) -> dict[int, int]:
        """How many of the workload's pods each node could take if no job had any there."""
        slots, spare = self._left_by_other_pods(workload)
        seats, requests = {}, workload.requests.items()
        for node, size in slots.items():
            has = spare.get(node, self._resources)
            most = [size // workload.slots_per_replica, *(has[name] // it for name, it in requests)]
            seats[node] = int(min(most)) * self._admits(node, workload)
        return seats

    def _has_room(self, node: int, workload: SimulatedWorkload) -> bool:
        return (
            self._free[node] >= workload.slots_per_replica
            and self._admits(node, workload)
            and all(self._spare[node][name] >= each for name, each in workload.requests.items())
        )

    def _take(self, node: int, workload: SimulatedWorkload, pods: int) -> None:
        self._free[node] -= pods * workload.slots_per_replica
        self.used_slots += pods * workload.slots_per_replica
        for resource, amount in workload.requests.items():
            self._spare[node][resource] -= pods * amount
