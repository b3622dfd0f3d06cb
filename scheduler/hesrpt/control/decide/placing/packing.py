"""Would these counts land, node by node and on every resource, beside the pods that are there?

kube-scheduler does the real placing, and a controller chooses which pods a shrink removes. So the
only way to clear a node is to shrink its jobs until their pods there have gone, and to regrow them
afterwards. Replicas that are `held` are placed first: they never make way, and any other pod makes
way for them. Among the rest, pods with more choice of nodes make way for pods with less. That order
has no circles, so two jobs cannot keep moving each other.

New pods are expected where kube-scheduler puts them by default, on the emptiest nodes. That is the
least helpful way, so counts that land here are likely to land under any other.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from hesrpt.control.decide.placing.layout import Ints, Layout, Mask
from hesrpt.control.snapshot import UNPLACED, Shape
from hesrpt.model.speedup import Floats

# Pausing one more job is as bad as taking this many more pods from one that is paused anyway.
_COST_OF_A_PAUSE = 16


class Packing:
    """`counts` is how much of each count lands. `keeps` has, for each job that must first make
    way, the count that it must go down to. `cleared` has such counts that are already settled."""

    def __init__(
        self,
        layout: Layout,
        counts: Sequence[int] | Ints,
        held: Ints | None = None,
        cleared: Mapping[int, int] | None = None,
    ) -> None:
        self.layout, self.counts = layout, np.array(counts, dtype=np.int64)
        self.held = np.minimum(layout.least if held is None else held, self.counts)
        self.keeps = dict(cleared or {})
        self._owed = np.minimum(self.counts, layout.most)
        self._kept = np.minimum(layout.live, self.counts * layout.pods_each)
        self._planned = np.zeros_like(self.counts)
        self._is_settled = layout.live == self.counts * layout.pods_each
        for job, count in self.keeps.items():
            self._kept[job] = min(self._kept[job], count * layout.pods_each[job])
            self._is_settled[job] = False
        self._may_go = ~layout.among_first(self.held)
        self.is_provisional = False
        """Some pods were placed before others made way, and will really find emptier nodes."""
        staying = self._staying()
        self._pods, self._free = layout.tally(staying), layout.capacity - layout.taken_by(staying)
        self._is_chosen = np.zeros(len(layout.nodes), dtype=np.bool_)
        # For each shape that has pods yet to be placed, the nodes that those could take.
        self._awaited: dict[int, Mask] = {}
        # For each shape that fell short, the slots that were too few for any job's next count.
        self._unused: dict[int, int] = {}
        for job in layout.with_leaders:
            self._land_leader(job)
        everyone = np.arange(len(self.counts))
        for number in np.unique(layout.shape_of[self._missing(everyone, self.held) > 0]).tolist():
            self._land(number, self.held, movable_after=-1)
        growing = set(layout.shape_of[self._missing(everyone, self.counts) > 0].tolist())
        for number in range(len(layout.shapes)):
            if self.keeps or number in growing:
                self._land(number, self.counts, movable_after=number)

    def lands(self) -> bool:
        return not self.shortfalls().any()

    def shortfalls(self) -> Ints:
        """The slots that each job was to have, and cannot."""
        slots: Ints = np.maximum(self._owed - self.counts, 0) * self.layout.widths
        return slots

    def in_the_way_of(self, number: int) -> list[int]:
        """The shapes that have pods on nodes that this one could use, and need not make way."""
        found: list[int] = (self._pods[:number] @ self.layout.usable[number]).nonzero()[0].tolist()
        return found

    def room_left_for(self, numbers: Iterable[int]) -> int:
        """The slots that those shapes could have beyond what has landed."""
        shapes = {number: self.layout.shapes[number] for number in numbers}
        free = np.max([self.seats(shape) * shape.slots for shape in shapes.values()], axis=0).sum()
        return max(int(free), *(self._unused.get(number, 0) for number in shapes))

    def seats(self, shape: Shape, free: Floats | None = None, used: Ints | None = None) -> Ints:
        """How many more such pods each node could take."""
        number, pods = self.layout.numbers[shape], self._pods if used is None else used
        return self.layout.seats(number, self._free if free is None else free, pods[number])

    def grow(self, wish: Ints) -> Ints:
        """Raises the first jobs towards those counts, and moves no pod. Returns their counts."""
        layout, growers = self.layout, (wish > self.counts[: len(wish)]).nonzero()[0]
        for job in growers.tolist():
            # A parked job's head pod has no room yet.
            if self.counts[job] or not layout.footprints[job].leader:
                self.counts[job] = self._owed[job] = self._take_back_pods(job, wish.item(job))
        for number in np.unique(layout.shape_of[growers]).tolist():
            self._land(number, self.counts, movable_after=len(layout.shapes))
        self._owed[growers] = self.counts[growers]
        return self.counts[: len(wish)].copy()

    def _take_back_pods(self, job: int, count: int) -> int:
        """A job that was to be cut keeps its own pods, up to the first whose room has been taken.
        Returns as much of `count` as that allows."""
        layout, kept = self.layout, self._kept.item(job)
        each, needs = layout.pods_each.item(job), layout.needs[:, layout.shape_of[job]]
        own = () if job in self.keeps else layout.footprints[job].live[kept : count * each]
        for node in own:
            if node >= 0 and self._is_chosen[node] and (self._free[:, node] < needs).any():
                count = max(layout.round_down(job, kept // each), self.counts.item(job))
                self._keep(job, min(kept, count * each))
                break
            self._keep(job, kept := kept + 1)
        return count

    def seats_now(
        self,
        nodes: bytes,
        on_their_way: Mapping[Shape, int],
        resources: Mapping[str, bytes] | None = None,
    ) -> dict[Shape, int]:
        """How many more pods of each shape could start at once, before any pod has stopped.

        A shape has none while the scheduler could put its pods on a node that an earlier shape is
        waiting for. `nodes` and `resources` include the room of lingering pods.
        """
        layout, everything = self.layout, np.ones_like(self._may_go)
        pods = layout.tally(everything)
        for shape, _, stopping, leader, leader_node in layout.footprints:
            for node in (each for each in stopping if each >= 0):
                pods[layout.numbers[shape], node] += 1
            if leader and leader_node >= 0:
                pods[layout.numbers[leader], leader_node] += 1
        free = layout.capacity_of(nodes, resources or {}) - np.einsum(
            "rs,sn->rn", layout.needs, pods
        )
        for shape in sorted(filter(on_their_way.get, on_their_way), key=layout.numbers.__getitem__):
            self._fill(shape, on_their_way[shape], free, pods)
        reserved, found = np.zeros(len(layout.nodes), dtype=np.bool_), {}
        for number in dict.fromkeys([*self._awaited, *range(len(layout.shapes))]):
            seats = self.seats(layout.shapes[number], free, pods)
            found[layout.shapes[number]] = 0 if seats[reserved].any() else int(seats.sum())
            reserved |= self._awaited.get(number, False)
        return found

    def _fill(self, shape: Shape, count: int, free: Floats, pods: Ints) -> Mask:
        """Places pods one by one on the emptiest node. Returns the nodes that could take them."""
        has_seats = (seats := self.seats(shape, free, pods)) > 0
        nodes, number = has_seats.nonzero()[0], self.layout.numbers[shape]
        if count < (taken := seats[nodes]).sum():
            places = np.arange(len(nodes)).repeat(taken)
            earlier_pods = np.arange(len(places)) - (taken.cumsum() - taken)[places]
            order = (earlier_pods * shape.slots - free[0, nodes][places]).argsort(kind="stable")
            taken = np.bincount(places[order[:count]], minlength=len(nodes))
        free[:, nodes] -= self.layout.needs[:, number, None] * taken
        pods[number, nodes] += taken
        self._is_chosen[nodes[taken > 0]] = True
        return has_seats

    def _land_leader(self, job: int) -> None:
        *_, leader, node = self.layout.footprints[job]
        if leader and node >= 0 and self.counts[job]:
            self._free[:, node] -= self.layout.needs[:, self.layout.numbers[leader]]
        elif leader and node == UNPLACED and self._owed[job]:
            if not self.seats(leader).any():
                movable = self._movable(self.layout.pods.jobs != job)
                self._make_way(leader, 1, movable, self._seats_without(movable, leader))
            if self.seats(leader).any():
                self._fill(leader, 1, self._free, self._pods)
            else:
                self._lower(job, 0)

    def _land(self, number: int, counts: Ints, movable_after: int) -> None:
        """Finds seats for one shape's jobs to reach `counts`, clearing pods of later shapes."""
        layout = self.layout
        shape, jobs = layout.shapes[number], layout.members[number]
        needs = self._missing(jobs, counts)
        if (free := self.seats(shape)).sum() < needs.sum():
            movable = self._movable(layout.pods.shapes > movable_after)
            gains = self._seats_without(movable, shape) - free
            if (seats := int(free.sum() + gains.sum())) < needs.sum():
                self._share_out(jobs[needs > 0].tolist(), counts, seats)
                needs = self._missing(jobs, counts)
                self._unused[number] = max(0, seats - int(needs.sum())) * shape.slots
            self._make_way(shape, int(needs.sum()), movable & self._staying(), gains)
        if needs.any():
            self._planned[jobs] += needs
            awaited = self._fill(shape, int(needs.sum()), self._free, self._pods)
            self._awaited[number] = self._awaited.get(number, False) | awaited

    def _missing(self, jobs: Ints | int, counts: Ints) -> Ints:
        """The pods for which each job still needs seats, to have that count."""
        replicas = np.minimum(np.minimum(counts[jobs], self.counts[jobs]), self._owed[jobs])
        pods = replicas * self.layout.pods_each[jobs]
        placed = self.layout.placed_among(jobs, np.minimum(self._kept[jobs], pods))
        missing: Ints = np.maximum(pods - placed - self._planned[jobs], 0)
        return missing

    def _share_out(self, jobs: list[int], counts: Ints, seats: int) -> None:
        """Lowers those jobs' counts to what there are seats for."""
        layout, needs = self.layout, self._missing(np.array(jobs), counts).tolist()
        # A job that has made way is given back its pods before another job grows.
        for job, need in sorted(
            zip(jobs, needs, strict=True), key=lambda it: it[0] not in self.keeps
        ):
            if need > seats:
                lacking = -(-(need - seats) // layout.pods_each.item(job))
                wanted = min(counts.item(job), self._owed.item(job))
                self._lower(job, layout.round_down(job, wanted - lacking))
                while seats and self._missing(job, counts) > seats:
                    # A shrink takes pods from the end, and leaves any gap in a numbered job.
                    self._lower(job, layout.round_down(job, self.counts.item(job) - 1))
            seats -= need if need <= seats else min(seats, int(self._missing(job, counts)))

    def _staying(self) -> Mask:
        staying: Mask = self.layout.pods.places < self._kept.take(self.layout.pods.jobs)
        return staying

    def _movable(self, chosen: Mask) -> Mask:
        return chosen & self._may_go & self._staying()

    def _seats_without(self, chosen: Mask, shape: Shape) -> Ints:
        layout, number = self.layout, self.layout.numbers[shape]
        own = layout.pods.nodes[chosen & (layout.pods.shapes == number)]
        pods = self._pods[number] - np.bincount(own, minlength=len(layout.nodes))
        return layout.seats(number, self._free + layout.taken_by(chosen), pods)

    def _make_way(self, shape: Shape, needed: int, movable: Mask, gains: Ints) -> None:
        """Clears the nodes that cost the fewest pods and pauses for each seat that they gain."""
        layout, pods = self.layout, self.layout.pods
        if (lacking := needed - int(self.seats(shape).sum())) <= 0:
            return
        candidates = (movable & (gains[pods.nodes] > 0)).nonzero()[0]
        jobs, places, nodes = pods.jobs[candidates], pods.places[candidates], pods.nodes[candidates]
        costs = self._kept[jobs] + _COST_OF_A_PAUSE * self._is_settled[jobs] - places
        order = np.lexsort((costs, nodes, np.bincount(nodes, costs)[nodes] / gains[nodes]))
        before, most_for_a_pod = self._kept.copy(), int(gains.max())
        for job, place in zip(jobs[order].tolist(), places[order].tolist(), strict=True):
            if place < self._kept[job]:
                each = layout.pods_each.item(job)
                count = max(layout.round_down(job, place // each), self.held.item(job))
                # The seats are counted afresh only once these pods could have been enough.
                lacking -= self._keep(job, count * each) * most_for_a_pod
                if lacking <= 0 and (lacking := needed - int(self.seats(shape).sum())) <= 0:
                    break
        # A later, deeper cut may have cleared so much that an earlier one is not needed.
        for job in (self._kept < before).nonzero()[0].tolist():
            kept = self._kept.item(job)
            if lacking < 0 or most_for_a_pod > 1 or shape.slots > 1:
                self._keep(job, before.item(job))
                if self.seats(shape).sum() >= needed:
                    continue
                self._keep(job, kept)
            self.keeps[job] = kept // layout.pods_each.item(job)
            # Pods that have failed to start are owed no seats, so they get none after making way.
            self.counts[job] = min(self.counts[job], max(self._owed[job], self.keeps[job]))
            self.is_provisional |= bool(self._awaited)

    def _lower(self, job: int, count: int) -> None:
        self.counts[job] = count
        pods = max(count, self.held.item(job)) * self.layout.pods_each.item(job)
        self._keep(job, min(pods, self._kept.item(job)))

    def _keep(self, job: int, pods: int) -> int:
        """Leaves a job its first so many pods. Returns how many pods that takes off nodes."""
        layout, kept = self.layout, self._kept.item(job)
        low, high, change = (kept, pods, 1) if pods > kept else (pods, kept, -1)
        nodes = [node for node in layout.footprints[job].live[low:high] if node >= 0]
        number = layout.shape_of.item(job)
        needs = layout.needs[:, number].tolist()
        for node in nodes:
            self._pods[number, node] += change
            for row, amount in enumerate(needs):
                self._free[row, node] -= change * amount
        self._kept[job] = pods
        return len(nodes)
