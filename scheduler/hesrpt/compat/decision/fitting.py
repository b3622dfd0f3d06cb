"""Repairs a policy's counts, which take the pool for one number, until they land on its nodes.

Jobs that contend for the same few nodes are made a pool of their own, of the slots that they can
really have, and the policy is asked again for them and for the rest.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hesrpt.compat.decision.layout import Ints, Layout
from hesrpt.compat.decision.packing import Packing
from hesrpt.control.settings import FITTING_ROUNDS
from hesrpt.model.speedup import fastest_count
from hesrpt.policy.claims import Allocation, Claim, Policy, Situation


class _Part(NamedTuple):
    """The jobs of some shapes, and the slots that they share."""

    shapes: frozenset[int]
    slots: int


def fitted(
    policy: Policy, claims: Sequence[Claim], situation: Situation, layout: Layout
) -> Allocation:
    """The first jobs of `layout` are those of the claims. The rest stay at their minimums."""
    allocation, competing = policy(claims, situation), len(claims)
    wished, reconsider_in = allocation
    counts = np.array([*wished, *(each.minimum for each in layout.bounds[competing:])])
    shapes, packing = layout.shape_of[:competing], Packing(layout, counts)
    parts = [_Part(frozenset(shapes.tolist()), situation.slots)]
    for _ in range(FITTING_ROUNDS):
        split = [each for part in parts for each in _split(part, packing, shapes)]
        if split == parts:
            break
        for part in (each for each in split if each not in parts):
            jobs, alone = _jobs_of(part.shapes, shapes), Situation(part.slots, *situation[1:])
            counts[jobs], wait = policy([claims[job] for job in jobs], alone)
            reconsider_in = min(reconsider_in, wait)
        parts, packing = split, Packing(layout, counts)
    landed = np.maximum(packing.counts, layout.floors).tolist()
    if landed[:competing] != wished:
        more = _topped_up(landed, wished, claims, situation.slots, packing)
        could_land = packing.counts >= layout.floors
        if more != landed and not Packing(layout, more).shortfalls()[could_land].any():
            landed = more
    return Allocation(landed[:competing], reconsider_in)


def _jobs_of(chosen: frozenset[int], shapes: Ints) -> Ints:
    return np.isin(shapes, list(chosen), kind="table").nonzero()[0]


def _split(part: _Part, packing: Packing, shapes: Ints) -> list[_Part]:
    """Into each set of shapes that contend for too few nodes, and the rest."""
    layout, jobs = packing.layout, _jobs_of(part.shapes, shapes)
    shortfalls = packing.shortfalls()[jobs]
    short: list[int] = np.unique(shapes[jobs[shortfalls > 0]]).tolist()
    rivalries: list[frozenset[int]] = []
    for shape in short:
        rivals = part.shapes & {shape, *packing.in_the_way_of(shape)}
        apart = [each for each in rivalries if each.isdisjoint(rivals)]
        rivalries = [*apart, rivals.union(*(each for each in rivalries if each not in apart))]
    taken = np.bincount(
        shapes[jobs], (np.maximum(packing.counts, layout.floors) * layout.widths)[jobs]
    )

    def part_of(rivals: frozenset[int]) -> _Part:
        return _Part(rivals, int(taken[list(rivals)].sum()) + packing.room_left_for(rivals))

    parts = list(map(part_of, rivalries))
    # If it is not that they have too few slots in all, each must make do with its own.
    if rivalries == [part.shapes] and part.slots - parts[0].slots < shortfalls.sum() / 2:
        parts = [part_of(frozenset([shape])) for shape in short]
    if rest := part.shapes.difference(*(each.shapes for each in parts)):
        parts.append(_Part(rest, max(0, part.slots - sum(each.slots for each in parts))))
    return parts


def _topped_up(
    counts: list[int], wished: Sequence[int], claims: Sequence[Claim], slots: int, packing: Packing
) -> list[int]:
    """Hands out the room that is left, first to those that would be shrunk for nothing."""
    more, layout = list(counts), packing.layout
    idle = slots - int(layout.widths[: len(claims)] @ counts[: len(claims)])
    # A job that keeps its count by the policy's own choice is not paused for this.
    open_to_more = [
        job
        for job, claim in enumerate(claims)
        if not counts[job] == claim.current >= wished[job] > 0
    ]
    spare: dict[int, int] = {}
    for job in sorted(
        open_to_more, key=lambda job: (counts[job] >= claims[job].current, -wished[job])
    ):
        claim, number = claims[job], layout.shape_of[job]
        is_stuck = packing.counts[job] < counts[job]
        if is_stuck or spare.get(number) == 0 or idle < claim.slots_per_replica:
            continue
        shape, pods_each = layout.shapes[number], int(layout.pods_each[job])
        spare[number] = int(packing.seats(shape).sum())
        room = min(spare[number] // pods_each, idle // claim.slots_per_replica)
        most = min(counts[job] + room, claim.maximum)
        most = min(most, claim.current) if counts[job] < claim.current else most
        best = fastest_count(claim.speedup, claim.minimum, most, claim.step)
        if best > counts[job]:
            packing.take(shape, (best - counts[job]) * pods_each)
            idle -= (best - counts[job]) * claim.slots_per_replica
            more[job] = best
    return more
