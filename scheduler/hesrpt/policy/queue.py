"""A pool's parked jobs, kept in order, so that a policy need be shown only those near the front.

Of the jobs that need m slots to start, at most N / m can start in a pool of N. The rest matter only
through what their waiting costs, and that is summed as they come and go.

Jobs of about the same rank are summed as a cohort, whose weight raises what every slot earns alike.
Prices can then be a tenth off those of the whole queue, but all in the same direction.
"""

import math
from bisect import bisect_left, insort
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TypeAlias

from hesrpt.model.pool import Objective
from hesrpt.policy.claims import Backlog, Claim, Cohort
from hesrpt.policy.contenders import Contender, line_up
from hesrpt.policy.objective import waiting_cost

QueueOrder: TypeAlias = Callable[[Contender, Objective], tuple[int, float]]
"""The slots that a policy needs to start a parked job, and its rank. The lowest starts first."""

_Line: TypeAlias = tuple[int, Hashable]
# The fields of a Cohort, as sums over its jobs.
_Sums: TypeAlias = tuple[int, float, float, float, float]

# A policy may pass over a few jobs at the front, as when a later job's curve suits the room better.
_MARGIN = 8
_COHORTS_PER_DOUBLING = 4


class _Lines:
    """Jobs' sequences in order of rank, in a line for each lane and number of slots needed."""

    def __init__(self) -> None:
        self._lines: dict[_Line, list[tuple[float, float, int]]] = {}
        self._places: dict[int, tuple[_Line, tuple[float, float, int]]] = {}

    def add(self, key: _Line, rank: float, tie_break: float, sequence: int) -> None:
        self._places[sequence] = (key, (rank, tie_break, sequence))
        insort(self._lines.setdefault(key, []), (rank, tie_break, sequence))

    def discard(self, sequence: int) -> None:
        if sequence in self._places:
            key, place = self._places.pop(sequence)
            line = self._lines[key]
            del line[bisect_left(line, place)]
            if not line:
                del self._lines[key]

    def front(self, room: int, margin: int) -> Iterator[int]:
        for (slots, _), line in self._lines.items():
            yield from (sequence for _, _, sequence in line[: room // slots + margin])


class Queue:
    """The queue for one size of pool. With no `order`, every job counts as being at the front."""

    def __init__(self, slots: int, objective: Objective, order: QueueOrder | None) -> None:
        self._slots = slots
        self._objective = objective
        self._order = order
        self._by_rank = _Lines()
        self._by_wait = _Lines()
        self._members: dict[int, tuple[int, _Sums]] = {}
        self._cohorts: dict[int, _Sums] = {}
        self._latest_arrival = -math.inf

    def add(self, claim: Claim, starving_since: float | None, lane: Hashable = None) -> None:
        """The claim must fit in the pool. Jobs in different lanes may wait for different room."""
        [job] = line_up([claim], self._slots)
        least = claim.minimum * claim.slots_per_replica
        needed, rank = self._order(job, self._objective) if self._order else (least, 0.0)
        self._by_rank.add((needed, lane), rank, claim.arrival, claim.sequence)
        if starving_since is not None:
            self._by_wait.add((least, lane), starving_since, 0.0, claim.sequence)
        cohort = round(_COHORTS_PER_DOUBLING * math.log2(max(rank, 1e-30)))
        own = (1, rank, waiting_cost(job, self._objective), claim.weight, claim.resize_cost)
        self._members[claim.sequence] = (cohort, own)
        self._latest_arrival = max(self._latest_arrival, claim.arrival)
        _count_in(self._cohorts, cohort, own, +1)

    def discard(self, sequence: int) -> None:
        if member := self._members.pop(sequence, None):
            self._by_rank.discard(sequence)
            self._by_wait.discard(sequence)
            _count_in(self._cohorts, *member, -1)

    def everyone(self) -> Iterable[int]:
        return self._members

    def split(self, room_for_turns: int) -> tuple[Iterable[int], Backlog | None]:
        """The sequences of the jobs that could start now, and a summary of the rest if any."""
        if self._order is None or len(self._members) <= _MARGIN:
            return self._members, None
        front = {
            *self._by_rank.front(self._slots, _MARGIN),
            *self._by_wait.front(room_for_turns, margin=1),
        }
        if len(front) == len(self._members):
            return front, None
        rest = dict(self._cohorts)
        for sequence in front:
            _count_in(rest, *self._members[sequence], -1)
        # Rounding can leave a sum that should be 0 just below it.
        cohorts = [
            Cohort(jobs, abs(rank / jobs), abs(cost / jobs), abs(weight / jobs), abs(pause / jobs))
            for _, (jobs, rank, cost, weight, pause) in sorted(rest.items())
        ]
        return front, Backlog(cohorts, self._latest_arrival)


def _count_in(cohorts: dict[int, _Sums], cohort: int, job: _Sums, sign: int) -> None:
    jobs, rank, cost, weight, pause = cohorts.pop(cohort, (0, 0.0, 0.0, 0.0, 0.0))
    if jobs + sign:
        cohorts[cohort] = (
            jobs + sign,
            rank + sign * job[1],
            cost + sign * job[2],
            weight + sign * job[3],
            pause + sign * job[4],
        )
