"""A pool's nodes, its jobs and their pods, as arrays. Jobs are named by their positions."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hesrpt.control.decide.bounds import Bounds, Role
from hesrpt.control.snapshot import UNPLACED, Footprint, Shape, unpack_slots
from hesrpt.model.reasons import Reason
from hesrpt.model.speedup import MAX_REPLICAS

Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]


class Pods(NamedTuple):
    """Every live pod that is on a node of the pool."""

    jobs: Ints
    places: Ints
    """In its job's order of keeping."""
    nodes: Ints
    shapes: Ints
    slots: Ints
    may_go: Mask


class Layout:
    """Shapes are numbered from the one with the least choice of nodes, which is served first."""

    def __init__(self, nodes: bytes, jobs: Sequence[tuple[Bounds, Footprint]]) -> None:
        self.nodes = unpack_slots(nodes).astype(np.int64)
        self.bounds = [bounds for bounds, _ in jobs]
        self.footprints = [footprint for _, footprint in jobs]
        rooms = {
            shape: self.room_of(shape) for shape in {each.shape: 0 for each in self.footprints}
        }
        # Not in whole pods, or those of 3 slots would come before those of 8 on nodes of 8.
        choice = {shape: room[room >= shape.slots].sum() for shape, room in rooms.items()}
        self.shapes = sorted(rooms, key=lambda shape: (choice[shape], -shape.slots))
        self.numbers = {shape: number for number, shape in enumerate(self.shapes)}
        self.rooms = [rooms[shape] for shape in self.shapes]
        self.with_leaders = [job for job, each in enumerate(self.footprints) if each.leader]

        rows = [
            (self.numbers[shape], shape.slots, len(live), each.slots_per_replica, *_reach(each))
            for each, (shape, live, *_) in jobs
        ]
        columns: Ints = np.array(rows, dtype=np.int64).reshape(-1, 6).T
        self.shape_of, slots, self.live, self.widths, self.least, self.most = columns
        self.pods_each = self.widths // slots
        self.floors = np.array([each.minimum * each.keeps_minimum for each in self.bounds])
        """What a job is granted even if it does not land."""
        self.members = [(self.shape_of == number).nonzero()[0] for number in self.numbers.values()]

        where = np.fromiter(chain.from_iterable(each.live for each in self.footprints), np.int64)
        self._starts = self.live.cumsum() - self.live
        self._placed_before = np.concatenate([[0], (where != UNPLACED).cumsum()])
        there = (where >= 0).nonzero()[0]
        owners = np.arange(len(jobs)).repeat(self.live)[there]
        places = there - self._starts[owners]
        may_go = places >= (self.least * self.pods_each)[owners]
        self.pods = Pods(owners, places, where[there], self.shape_of[owners], slots[owners], may_go)

    def room_of(self, shape: Shape) -> Ints:
        return (
            self.nodes if shape.room is None else np.minimum(self.nodes, unpack_slots(shape.room))
        )

    def shapes_by_node(self) -> Ints:
        """How many of the shapes could use each node."""
        counts = np.zeros_like(self.nodes)
        for room in self.rooms:
            counts += room > 0
        return counts

    def placed_among(self, jobs: Ints | int, pods: Ints) -> Ints:
        """How many of each job's first so many live pods have a node, here or elsewhere."""
        starts = self._starts[jobs]
        placed: Ints = self._placed_before[starts + pods] - self._placed_before[starts]
        return placed

    def slots_of(self, chosen: Mask) -> Ints:
        """What these of `pods` take, by shape and node."""
        size = (len(self.shapes), len(self.nodes))
        cells = self.pods.shapes[chosen] * size[1] + self.pods.nodes[chosen]
        counts = np.bincount(cells, minlength=size[0] * size[1]).reshape(size)
        counts *= np.array([shape.slots for shape in self.shapes], dtype=np.int64)[:, None]
        return counts

    def round_down(self, job: int, count: int) -> int:
        minimum, step = self.bounds[job].minimum, self.bounds[job].step
        return count - (count - minimum) % step if count >= minimum else 0


def _reach(bounds: Bounds) -> tuple[int, int]:
    """How far it may be shrunk for a moment, and how many of its replicas are owed a node: not
    those that have failed to start, nor those whose count is not up to us."""
    if bounds.role is not Role.COMPETING:
        return MAX_REPLICAS, 0
    if bounds.limited_by is Reason.FINISHING:
        return MAX_REPLICAS, bounds.maximum
    return bounds.minimum if bounds.keeps_minimum else 0, bounds.maximum
