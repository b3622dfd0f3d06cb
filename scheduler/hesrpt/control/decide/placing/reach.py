"""How far each job could grow if every pod that can be moved made way for it.

The pods that cannot be moved are called firm. They belong to jobs that cannot be parked, and to
jobs whose count the operator does not control.
"""

from collections import Counter
from functools import cache

import numpy as np

from hesrpt.control.decide.placing.layout import Ints, Layout, Mask


class Reach:
    """`firm` is each job's firm count, and `counts` the most replicas that each could have."""

    def __init__(self, layout: Layout, firm: Ints) -> None:
        self.layout, self.firm = layout, firm
        pods, self._is_firm = layout.pods, layout.among_first(firm)
        self._free = layout.capacity - layout.taken_by(self._is_firm)
        tally = layout.tally(self._is_firm)
        self._seats = [layout.seats(at, self._free, each) for at, each in enumerate(tally)]
        seats = np.array([each.sum() for each in self._seats], dtype=np.int64)[layout.shape_of]
        # A job's own movable pods are in those seats already, unless they exceed a node's seats.
        is_over = layout.taken_by(pods.jobs >= 0)[0] > layout.nodes
        is_odd = ~self._is_firm & (is_over[pods.nodes] | ~layout.usable[pods.shapes, pods.nodes])
        seated = np.bincount(pods.jobs[~self._is_firm], minlength=len(firm))
        odd = Counter(zip(pods.jobs[is_odd].tolist(), pods.nodes[is_odd].tolist(), strict=True))
        self._under_odd_pods = Counter[int]()
        for (job, node), there in odd.items():
            number = layout.shape_of[job]
            if (seats_there := self._seats[number][node]) < there:
                seated[job] -= there - seats_there
                rest = self._free[0, node] - seats_there * layout.shapes[number].slots
                self._under_odd_pods[job] += int(max(rest, 0) * self._is_open(number)[node])
        self._unseated = layout.placed_within(layout.live) - seated
        self.counts = (self._unseated + np.maximum(seats, seated)) // np.maximum(
            layout.pods_each, 1
        )
        self._obstacles = cache(self._obstacles_to)

    def if_together(self, job: int) -> int:
        """The most replicas that a job could have if the slots on its nodes were all on one."""
        layout = self.layout
        slots, _ = self._obstacles(layout.shape_of.item(job))
        slots -= self._under_odd_pods[job]
        return int(self._unseated[job] // layout.pods_each[job] + slots // layout.widths[job])

    def blockers(self, job: int) -> list[int]:
        _, jobs = self._obstacles(self.layout.shape_of.item(job))
        return [each for each in jobs if each != job]

    def _is_open(self, number: int) -> Mask:
        """The nodes whose slots a shape may use, even if they are too few for one of its pods."""
        is_open: Mask = self.layout.usable[number] | (self.layout.shapes[number].room is None)
        return is_open

    def _obstacles_to(self, number: int) -> tuple[int, list[int]]:
        """For a shape: the slots that firm pods leave on its nodes, and the jobs whose firm pods
        take seats from it."""
        layout, pods = self.layout, self.layout.pods
        is_spoilt = self._seats[number] < layout.seats(number, layout.capacity)
        blockers = np.unique(pods.jobs[self._is_firm & is_spoilt[pods.nodes]])
        return int(np.maximum(self._free[0], 0)[self._is_open(number)].sum()), blockers.tolist()
