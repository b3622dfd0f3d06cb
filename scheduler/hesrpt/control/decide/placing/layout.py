"""A pool's nodes, its jobs and their pods, as arrays, so that 5,000 nodes cost little more than 5.

Jobs, nodes and shapes are all named by their positions. Shapes are numbered in the order in which
they are served: first the one whose pods have the least choice of nodes.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from operator import attrgetter
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hesrpt.control.decide.bounds import Bounds, Role
from hesrpt.control.snapshot import UNPLACED, Footprint, Shape, unpack_amounts, unpack_slots
from hesrpt.model.speedup import Floats

Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

# Amounts are floats, and 0.3 / 0.1 must come to 3.
ROUNDING = 1e-9
_COMPETING = Role.COMPETING


class PlacedPods(NamedTuple):
    """Every live pod that is on a node of the pool."""

    jobs: Ints
    places: Ints
    """The pod's place in its job. A shrink removes the highest first."""
    nodes: Ints
    shapes: Ints


class Layout:
    """Row 0 of `capacity` and of `needs` is slots. The other rows are the resources that some
    node would run out of first, so shapes that differ only in other resources count as one."""

    def __init__(
        self,
        nodes: bytes,
        jobs: Sequence[tuple[Bounds, Footprint]],
        resources: Mapping[str, bytes] | None = None,
    ) -> None:
        self.nodes = unpack_slots(nodes).astype(np.int64)
        self.bounds = [bounds for bounds, _ in jobs]
        self.footprints = [footprint for _, footprint in jobs]
        self.with_leaders = [job for job, each in enumerate(self.footprints) if each.leader]
        leaders = filter(None, (self.footprints[job].leader for job in self.with_leaders))
        self._number_shapes({*leaders, *[each.shape for each in self.footprints]}, resources or {})
        self.capacity = self.capacity_of(nodes, resources or {})

        self.shape_of = np.array([self.numbers[each.shape] for each in self.footprints], np.int64)
        self.live = np.array([len(each.live) for each in self.footprints], np.int64)
        terms = attrgetter("slots_per_replica", "minimum", "maximum", "keeps_minimum")
        columns = np.fromiter(chain.from_iterable(map(terms, self.bounds)), np.int64)
        self.widths, minimums, maximums, keeps = columns.reshape(-1, 4).T
        competes = np.array([each.role is _COMPETING for each in self.bounds], np.bool_)
        self.least: Ints = np.where(competes, minimums * keeps, minimums)
        """The replicas that each job keeps even for a moment."""
        self.most: Ints = maximums * competes
        """The most replicas that are owed a node. None is owed to replicas that have failed to
        start, or to a job whose count is not the operator's."""
        self.pods_each = self.widths // self.needs[0].astype(np.int64)[self.shape_of]
        self.members = [(self.shape_of == at).nonzero()[0] for at in range(len(self.shapes))]

        where = np.fromiter(chain.from_iterable(each.live for each in self.footprints), np.int64)
        self._starts = self.live.cumsum() - self.live
        self._placed_before = np.concatenate([[0], (where != UNPLACED).cumsum()])
        there = (where >= 0).nonzero()[0]
        owners = np.arange(len(jobs)).repeat(self.live)[there]
        places = there - self._starts[owners]
        self.pods = PlacedPods(owners, places, where[there], self.shape_of[owners])

    def _number_shapes(self, shapes: set[Shape], resources: Mapping[str, bytes]) -> None:
        self._scarce = [
            name for name in sorted(resources) if self._runs_out(name, resources[name], shapes)
        ]
        reduced = {
            shape: shape._replace(
                requests=tuple((name, dict(shape.requests).get(name, 0)) for name in self._scarce)
            )
            for shape in shapes
        }
        rooms = {shape: self.room_of(shape) for shape in reduced.values()}

        def order_of_serving(shape: Shape) -> tuple[int, int, list[float], bytes]:
            # Choice is in slots: in whole pods, those of 3 slots would come before those of 8.
            choice = rooms[shape][rooms[shape] >= shape.slots].sum()
            return choice, -shape.slots, [-each for _, each in shape.requests], shape.room or b""

        self.shapes = sorted(rooms, key=order_of_serving)
        numbers = {shape: number for number, shape in enumerate(self.shapes)}
        self.numbers = numbers | {shape: numbers[reduced[shape]] for shape in shapes}
        self.rooms = np.array([rooms[shape] for shape in self.shapes]).reshape(-1, len(self.nodes))
        needs = [(shape.slots, *(each for _, each in shape.requests)) for shape in self.shapes]
        self.needs = np.array(needs, dtype=np.float64).reshape(-1, 1 + len(self._scarce)).T
        self._most_pods = self.rooms / self.needs[0][:, None]
        self.usable = self.rooms >= self.needs[0][:, None]
        """By shape and node, whether such a pod could land there if the node were empty."""

    def _runs_out(self, resource: str, amounts: bytes, shapes: Iterable[Shape]) -> bool:
        for_a_slot = (dict(shape.requests).get(resource, 0) / shape.slots for shape in shapes)
        return bool((max(for_a_slot, default=0) * self.nodes > unpack_amounts(amounts)).any())

    def capacity_of(self, nodes: bytes, resources: Mapping[str, bytes]) -> Floats:
        amounts = (unpack_amounts(resources[name]) for name in self._scarce)
        return np.array([unpack_slots(nodes), *amounts], dtype=np.float64)

    def room_of(self, shape: Shape) -> Ints:
        if shape.room is None:
            return self.nodes
        return np.minimum(self.nodes, unpack_slots(shape.room))

    def seats(self, number: int, free: Floats, pods: Ints | int = 0) -> Ints:
        """How many more pods of a shape each node could take, with `pods` of them there already."""
        shape = self.shapes[number]
        most = free[0] / shape.slots
        if shape.room is not None:
            np.minimum(most, self._most_pods[number] - pods, out=most)
        for row, (_, amount) in enumerate(shape.requests, 1):
            if amount:
                np.minimum(most, free[row] / amount, out=most)
        most += ROUNDING
        seats: Ints = np.maximum(most, 0, out=most).astype(np.int64)
        return seats

    def among_first(self, counts: Ints) -> Mask:
        """Which of `pods` would stay if each job were shrunk to that count."""
        staying: Mask = self.pods.places < (counts * self.pods_each)[self.pods.jobs]
        return staying

    def placed_among(self, jobs: Ints | int, pods: Ints) -> Ints:
        """How many of each job's first so many live pods have a node, here or elsewhere."""
        starts = self._starts[jobs]
        placed: Ints = self._placed_before[starts + pods] - self._placed_before[starts]
        return placed

    def placed_within(self, counts: Ints) -> Ints:
        """For every job, how many pods with a node it would keep at that count."""
        pods = np.minimum(self.live, counts * self.pods_each)
        return self.placed_among(np.arange(len(counts)), pods)

    def tally(self, chosen: Mask) -> Ints:
        """How many of those `pods` there are, by shape and node."""
        cells = self.pods.shapes[chosen] * len(self.nodes) + self.pods.nodes[chosen]
        return np.bincount(cells, minlength=self.rooms.size).reshape(self.rooms.shape)

    def taken_by(self, chosen: Mask) -> Floats:
        """What those `pods` take, by resource and node."""
        nodes, shapes = self.pods.nodes[chosen], self.pods.shapes[chosen]
        return np.array([np.bincount(nodes, row[shapes], len(self.nodes)) for row in self.needs])

    def round_down(self, job: int, count: int) -> int:
        bounds = self.bounds[job]
        minimum = bounds.own_minimum or bounds.minimum
        return count - (count - minimum) % bounds.step if count >= minimum else 0
