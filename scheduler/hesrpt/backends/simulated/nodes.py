"""A simulated pool's nodes, and which pods are on them."""

from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, count

from hesrpt.backends.simulated.workload import SimulatedWorkload, Whereabouts
from hesrpt.control.snapshot import ELSEWHERE, Footprint, Shape, pack_slots
from hesrpt.model.speedup import MAX_REPLICAS

_NOWHERE: Whereabouts = ((), ())
_PLAIN = Footprint()


class Nodes:
    """Nodes of one slot each. Only their number is kept, so a replica may span several."""

    def __init__(self, nodes: int) -> None:
        self.count = nodes
        self.used_slots = 0

    @property
    def slots(self) -> int:
        return self.count

    def replicas_that_fit(self, slots_per_replica: int) -> int:
        """In the empty pool, as far as the borders between nodes limit that."""
        return MAX_REPLICAS

    def fit_of(self, workload: SimulatedWorkload) -> int:
        return self.replicas_that_fit(workload.slots_per_replica)

    def slots_by_node(self, strangers: Iterable[SimulatedWorkload]) -> bytes:
        """What the pods of workloads that nobody manages leave."""
        return b""

    def whereabouts(self, workload: SimulatedWorkload) -> Whereabouts:
        return _NOWHERE

    def footprint(self, workload: SimulatedWorkload) -> Footprint:
        return _PLAIN

    def place(self, workload: SimulatedWorkload, pods: int) -> int:
        """Returns how many found room."""
        placed = max(0, min(pods, (self.slots - self.used_slots) // workload.slots_per_replica))
        self.used_slots += placed * workload.slots_per_replica
        return placed

    def begin_stopping(self, workload: SimulatedWorkload, pods: int) -> None:
        """Its newest pods are on their way out, and keep their room until `release`."""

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
    """Nodes of several slots. A replica must fit on one, and goes to the emptiest, as by default
    in kube-scheduler."""

    def __init__(self, nodes: int, slots_per_node: int) -> None:
        super().__init__(0)
        self._slots_per_node = slots_per_node
        self._names = count()
        self._free: dict[int, int] = {}
        self._live: dict[SimulatedWorkload, list[int]] = defaultdict(list)
        self._stopping: dict[SimulatedWorkload, deque[int]] = defaultdict(deque)
        self.add(nodes)

    @property
    def slots(self) -> int:
        return self.count * self._slots_per_node

    def replicas_that_fit(self, slots_per_replica: int) -> int:
        return self.count * (self._slots_per_node // slots_per_replica)

    def fit_of(self, workload: SimulatedWorkload) -> int:
        return len(self._open_to(workload)) * (self._slots_per_node // workload.slots_per_replica)

    def slots_by_node(self, strangers: Iterable[SimulatedWorkload]) -> bytes:
        slots = dict.fromkeys(self._free, self._slots_per_node)
        for workload in strangers:
            for node in chain(*workload.nodes_shown):
                if node in slots:
                    slots[node] = max(0, slots[node] - workload.slots_per_replica)
        return pack_slots(list(slots.values()))

    def whereabouts(self, workload: SimulatedWorkload) -> Whereabouts:
        return tuple(self._live.get(workload, ())), tuple(self._stopping.get(workload, ()))

    def footprint(self, workload: SimulatedWorkload) -> Footprint:
        positions = {node: position for position, node in enumerate(self._free)}
        live, stopping = (
            tuple(positions.get(node, ELSEWHERE) for node in each) for each in workload.nodes_shown
        )
        room, open_to_it = None, self._open_to(workload)
        if len(open_to_it) < len(positions):
            room = pack_slots([self._slots_per_node * (node in open_to_it) for node in positions])
        return Footprint(Shape(workload.slots_per_replica, room), live, stopping)

    def _open_to(self, workload: SimulatedWorkload) -> Collection[int]:
        only = workload.only_nodes
        return self._free if only is None else [node for node in self._free if node in only]

    def place(self, workload: SimulatedWorkload, pods: int) -> int:
        open_to_it = self._open_to(workload)
        for placed in range(pods):
            node = max(open_to_it, key=self._free.__getitem__, default=None)
            if node is None or self._free[node] < workload.slots_per_replica:
                return placed
            self._take(node, workload.slots_per_replica)
            self._live[workload].append(node)
        return pods

    def begin_stopping(self, workload: SimulatedWorkload, pods: int) -> None:
        self._stopping[workload].extend(self._live[workload].pop() for _ in range(pods))

    def release(self, workload: SimulatedWorkload, pods: int) -> None:
        for _ in range(pods):
            if (node := self._stopping[workload].popleft()) in self._free:
                self._take(node, -workload.slots_per_replica)
        if not (self._live[workload] or self._stopping[workload]):
            del self._live[workload], self._stopping[workload]

    def add(self, nodes: int) -> None:
        self.count += nodes
        self._free |= {next(self._names): self._slots_per_node for _ in range(nodes)}

    def fail(
        self, nodes: int, workloads: Iterable[SimulatedWorkload]
    ) -> Iterator[tuple[SimulatedWorkload, int]]:
        """The oldest nodes go, whatever is on them."""
        for node in list(self._free)[:nodes]:
            self.used_slots -= self._slots_per_node - self._free.pop(node)
            self.count -= 1
        for workload in workloads:
            live = self._live.get(workload, [])
            if lost := sum(node not in self._free for node in live):
                live[:] = [node for node in live if node in self._free]
                yield workload, lost

    def _take(self, node: int, slots: int) -> None:
        self._free[node] -= slots
        self.used_slots += slots
