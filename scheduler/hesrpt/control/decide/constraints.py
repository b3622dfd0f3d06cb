"""The one form in which a decision states what a set of jobs must hold, or may hold, together.

A team's guarantee, its limit, a quota, and the memory on a group of nodes are all constraints. What
bounds a single job, such as its maximum, a hold or a turn, is in its claim.
"""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from hesrpt.control.decide.placing.layout import ROUNDING, Ints, Layout
from hesrpt.control.decide.placing.packing import Packing
from hesrpt.policy.counts import Groups

# Kubernetes counts resources to a thousandth, and the knapsack needs whole numbers.
_MILLI = 1000


class Cause(IntEnum):
    """The first two are floors, and a guarantee is the stronger. The others are ceilings."""

    GUARANTEE = 1
    ENTITLEMENT = 2
    TEAM_LIMIT = 3
    ROOM = 4
    QUOTA = 5


class Constraint(NamedTuple):
    """The jobs, by their positions among the claims, hold at least or at most `amount` in all."""

    cause: Cause
    jobs: Ints
    usage: Ints
    """How much of the amount one replica of each of those jobs takes."""
    amount: int
    horizon: float | None = None
    """For a floor, the expected time to the next arrival in its team."""

    def room_left(self, counts: Ints) -> int:
        return self.amount - int(self.usage @ counts[self.jobs])


def groups_of(constraints: Sequence[Constraint], jobs: int) -> Groups:
    """For constraints that have no job in common."""
    numbers, usage = np.full(jobs, -1), np.zeros(jobs, dtype=np.int64)
    for number, each in enumerate(constraints):
        numbers[each.jobs], usage[each.jobs] = number, each.usage
    amounts = np.array([each.amount for each in constraints])
    return Groups(numbers, usage, amounts, [each.horizon for each in constraints])


def room_on_nodes(layout: Layout, claims: int) -> Iterator[Constraint]:
    """The jobs that can use only some set of nodes share what those have of each resource.

    The claims are the layout's first jobs. Pods that run elsewhere take nothing from the set.
    """
    as_bits = [int.from_bytes(each.tobytes()) for each in np.packbits(layout.usable, axis=1)]
    pods, placed = layout.pods, layout.placed_within(layout.live)[:claims]
    capacity = np.maximum(layout.capacity, layout.taken_by(pods.jobs >= 0))
    shapes, pods_each = layout.shape_of[:claims], layout.pods_each[:claims]
    for bits, nodes in dict(zip(as_bits, layout.usable, strict=True)).items():
        members = np.array([each != 0 and each | bits == bits for each in as_bits])
        elsewhere = placed - np.bincount(pods.jobs[nodes[pods.nodes]], minlength=claims)[:claims]
        for row, needs in enumerate(layout.needs):
            jobs = (members[shapes] & (needs[shapes] > 0)).nonzero()[0]
            if len(jobs) and (row or not nodes.all()):
                amount = (capacity[row] * nodes).sum() + (needs[shapes] * elsewhere)[jobs].sum()
                usage = np.ceil(needs[shapes[jobs]] * _MILLI - ROUNDING).astype(np.int64)
                unit = int(np.gcd.reduce(usage))
                most = int(amount * _MILLI / unit * (1 + ROUNDING))
                yield Constraint(Cause.ROOM, jobs, usage // unit * pods_each[jobs], most)


def room_that_was_lacking(packing: Packing, counts: Ints) -> Iterator[Constraint]:
    """For each shape that fell short of `counts`: its jobs, and those whose pods were in the way,
    share the slots that they really had. If those slots would have been enough, then the way that
    they are split between nodes was at fault, and the shape gets a ceiling of its own."""
    layout, shapes = packing.layout, packing.layout.shape_of[: len(counts)]
    for number in np.unique(shapes[packing.shortfalls()[: len(counts)] > 0]).tolist():
        for rivals in ([number, *packing.in_the_way_of(number)], [number]):
            jobs = np.isin(shapes, rivals, kind="table").nonzero()[0]
            widths = layout.widths[jobs]
            had = int(widths @ packing.counts[jobs]) + packing.room_left_for(rivals)
            if (found := Constraint(Cause.ROOM, jobs, widths, had)).room_left(counts) < 0:
                yield found
                break
