"""Would these counts land, node by node, with the pods that are there now?

kube-scheduler does the real placing, and a controller chooses which pods a shrink removes. So the
only way to clear a node is to shrink its jobs until their pods there have gone, and regrow them.
Pods with less choice of nodes may ask that of pods with more.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from hesrpt.compat.decision.layout import Ints, Layout, Mask
from hesrpt.control.snapshot import UNPLACED, Shape, unpack_slots

# Pausing one more job is as bad as taking this many more pods from one that is paused anyway.
_COST_OF_A_PAUSE = 16


class Packing:
    """`counts` is how much of each count lands. `keeps` has, for each job that must first make
    way, the count that it must go down to."""

    def __init__(self, layout: Layout, counts: Sequence[int] | Ints) -> None:
        self.layout, self.counts = layout, np.array(counts, dtype=np.int64)
        self.keeps: dict[int, int] = {}
        self._owed = np.minimum(self.counts, layout.most)
        self._kept = np.minimum(layout.live, self.counts * layout.pods_each)
        self._is_settled = layout.live == self.counts * layout.pods_each
        self._used = layout.slots_of(self._staying())
        self._free = layout.nodes - self._used.sum(axis=0)
        # For each shape that has pods yet to be placed, the nodes that they could take.
        self._awaited: dict[int, Mask] = {}
        # For each shape that fell short, the slots that were too few for any job's next count.
        self._unused: dict[int, int] = {}
        # How many of the shapes that are still to be served could use each node.
        self._wanted = layout.shapes_by_node()
        for job in layout.with_leaders:
            self._land_leader(job)
        missing = self._missing(np.arange(len(self.counts)))
        for number, room in enumerate(layout.rooms):
            self._wanted -= room > 0
            if self.keeps or missing[layout.members[number]].any():
                self._land(number)

    def lands(self) -> bool:
        return not self.shortfalls().any()

    def shortfalls(self) -> Ints:
        """The slots that each job was to have, and cannot."""
        slots: Ints = np.maximum(self._owed - self.counts, 0) * self.layout.widths
        return slots

    def in_the_way_of(self, number: int) -> list[int]:
        """The shapes that have pods on nodes that this one could use, and need not make way."""
        usable = self.layout.rooms[number] >= self.layout.shapes[number].slots
        found: list[int] = (self._used[:number] @ usable).nonzero()[0].tolist()
        return found

    def room_left_for(self, numbers: Iterable[int]) -> int:
        """The slots that those shapes could have beyond what has landed."""
        shapes = {number: self.layout.shapes[number] for number in numbers}
        free = np.max([self.seats(shape) * shape.slots for shape in shapes.values()], axis=0).sum()
        return max(int(free), *(self._unused.get(number, 0) for number in shapes))

    def seats(self, shape: Shape, free: Ints | None = None, used: Ints | None = None) -> Ints:
        """How many more such pods each node could take."""
        free = self._free if free is None else free
        if shape.room is not None:
            number, used = self.layout.numbers.get(shape), self._used if used is None else used
            free = np.minimum(
                free, unpack_slots(shape.room) - (0 if number is None else used[number])
            )
        free = np.maximum(free, 0)
        return free if shape.slots == 1 else free // shape.slots

    def take(self, shape: Shape, pods: int) -> None:
        self._fill(shape, pods, self._free, self._used, self._wanted)

    def seats_now(self, nodes: bytes, on_their_way: Mapping[Shape, int]) -> dict[Shape, int]:
        """How many more pods of each shape could start at once, without taking a node from one that
        comes before it: the scheduler would not know to leave that free. `nodes` includes the room
        of lingering pods."""
        layout, free = self.layout, unpack_slots(nodes).astype(np.int64)
        used = layout.slots_of(np.ones_like(layout.pods.may_go))
        for shape, _, stopping, leader, leader_node in layout.footprints:
            for node in (each for each in stopping if each >= 0):
                used[layout.numbers[shape], node] += shape.slots
            if leader and leader_node >= 0:
                free[leader_node] -= leader.slots
        free -= used.sum(axis=0)
        for shape in filter(on_their_way.get, layout.shapes):
            self._fill(shape, on_their_way[shape], free, used, layout.shapes_by_node())
        reserved, found = np.zeros(len(free), dtype=np.bool_), {}
        for number, shape in enumerate(layout.shapes):
            seats = self.seats(shape, free, used)
            found[shape] = 0 if seats[reserved].any() else int(seats.sum())
            reserved |= self._awaited.get(number, False)
        return found

    def _fill(self, shape: Shape, pods: int, free: Ints, used: Ints, wanted: Ints) -> Mask:
        """The fullest nodes first, and those that other shapes can use last. Returns the nodes that
        it had to choose from."""
        seats = self.seats(shape, free, used)
        nodes = seats.nonzero()[0]
        nodes = nodes[np.lexsort((free[nodes], wanted[nodes]))]
        before = seats[nodes].cumsum() - seats[nodes]
        slots = np.clip(pods - before, 0, seats[nodes]) * shape.slots
        free[nodes] -= slots
        if shape in self.layout.numbers:
            used[self.layout.numbers[shape], nodes] += slots
        return seats > 0

    def _land_leader(self, job: int) -> None:
        *_, leader, node = self.layout.footprints[job]
        if leader and node >= 0 and self.counts[job]:
            self._free[node] -= leader.slots
        elif leader and node == UNPLACED and self._owed[job]:
            if not self.seats(leader).any():
                movable = self._movable(self.layout.pods.jobs != job)
                self._make_way(leader, 1, movable, self._seats_without(movable, leader))
            if self.seats(leader).any():
                self.take(leader, 1)
            else:
                self._cut(job, 0)
                self.counts[job] = 0

    def _land(self, number: int) -> None:
        shape, jobs = self.layout.shapes[number], self.layout.members[number]
        needs = self._missing(jobs)
        if not (needed := int(needs.sum())):
            return
        if (free := self.seats(shape)).sum() < needed:
            movable = self._movable(self.layout.pods.shapes > number)
            gains = self._seats_without(movable, shape) - free
            if (seats := int(free.sum() + gains.sum())) < needed:
                growing = zip(jobs[needs > 0].tolist(), needs[needs > 0].tolist(), strict=True)
                needed = self._share_out(dict(growing), seats)
                self._unused[number] = (seats - needed) * shape.slots
            if gains.any():
                self._make_way(shape, needed, movable, gains)
        if needed:
            self._awaited[number] = self._fill(shape, needed, self._free, self._used, self._wanted)

    def _missing(self, jobs: Ints | int) -> Ints:
        """The pods that each needs nodes for."""
        pods = np.minimum(self.counts[jobs], self._owed[jobs]) * self.layout.pods_each[jobs]
        missing: Ints = pods - self.layout.placed_among(jobs, np.minimum(self._kept[jobs], pods))
        return missing

    def _share_out(self, needs: Mapping[int, int], seats: int) -> int:
        """Lowers counts to what there are seats for. Returns how many seats that takes."""
        layout, left = self.layout, seats
        # Those that cannot be parked, or have made way, come before those that only grow.
        for job in sorted(needs, key=lambda job: (not layout.least[job], job not in self.keeps)):
            if (excess := needs[job] - left) > 0:
                lacking = -(-excess // layout.pods_each.item(job))
                self.counts[job] = count = layout.round_down(job, self._owed.item(job) - lacking)
                self._cut(job, count)
                left -= min(left, int(self._missing(job))) if left else 0
            else:
                left -= needs[job]
        return seats - left

    def _staying(self) -> Mask:
        staying: Mask = self.layout.pods.places < self._kept.take(self.layout.pods.jobs)
        return staying

    def _movable(self, chosen: Mask) -> Mask:
        return chosen & self.layout.pods.may_go & self._staying()

    def _seats_without(self, chosen: Mask, shape: Shape) -> Ints:
        pods = self.layout.pods
        freed = np.bincount(pods.nodes[chosen], pods.slots[chosen], len(self._free))
        return self.seats(shape, self._free + freed.astype(np.int64))

    def _make_way(self, shape: Shape, needed: int, movable: Mask, gains: Ints) -> None:
        """Clears the nodes that cost the fewest pods and pauses for each seat that they gain."""
        layout, pods = self.layout, self.layout.pods
        if (lacking := needed - int(self.seats(shape).sum())) <= 0:
            return
        candidates = (movable & (gains[pods.nodes] > 0)).nonzero()[0]
        jobs, places, nodes = pods.jobs[candidates], pods.places[candidates], pods.nodes[candidates]
        costs = self._kept[jobs] + _COST_OF_A_PAUSE * self._is_settled[jobs] - places
        order = np.lexsort((costs, nodes, np.bincount(nodes, costs)[nodes] / gains[nodes]))
        for job, place in zip(jobs[order].tolist(), places[order].tolist(), strict=True):
            if place < self._kept[job]:
                self.keeps[job] = layout.round_down(job, place // int(layout.pods_each[job]))
                # A slot gives at most one seat, so they need not be counted after every cut.
                lacking -= self._cut(job, self.keeps[job])
                if lacking <= 0 and (lacking := needed - int(self.seats(shape).sum())) <= 0:
                    return

    def _cut(self, job: int, count: int) -> int:
        """Returns the slots that this frees."""
        layout, footprint = self.layout, self.layout.footprints[job]
        pods, kept = count * layout.pods_each.item(job), self._kept.item(job)
        if pods >= kept:
            return 0
        shape, used = footprint.shape, self._used[layout.shape_of[job]]
        nodes = [node for node in footprint.live[pods:kept] if node >= 0]
        for node in nodes:
            self._free[node] += shape.slots
            used[node] -= shape.slots
        self._kept[job] = pods
        return len(nodes) * shape.slots
