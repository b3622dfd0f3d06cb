"""A simulated pool's nodes, and which pods are on them."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from itertools import count

from hesrpt.backends.simulated.workload import SimulatedWorkload
from hesrpt.model.speedup import MAX_REPLICAS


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

    def place(self, workload: SimulatedWorkload, pods: int) -> int:
        for placed in range(pods):
            node = max(self._free, key=self._free.__getitem__, default=None)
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
