"""Chooses counts for many jobs under many overlapping ceilings, in one pass.

An increment takes a job from its count to the higher count that gains most value for each slot.
Increments are taken best first, each only if every ceiling has room for it. One that does not fit
is replaced by the job's best smaller increment that does. Nothing is ever undone, so the result is
not exact. But among hundreds of jobs one increment hardly matters, and the cost of a pass hardly
grows with the number of ceilings.
"""

from bisect import bisect_right
from collections.abc import Sequence
from heapq import heapify, heappop, heapreplace
from itertools import pairwise
from typing import Protocol, TypeAlias

import numpy as np

from hesrpt.model.speedup import Floats
from hesrpt.policy.contenders import Contender
from hesrpt.policy.counts import KEY, Groups, PriceList
from hesrpt.policy.menu import Ints

# Minus the gain for each slot, so that a heap gives the best first; the job; its new count; and the
# row of that count, or -1 if it has none.
_Increment: TypeAlias = tuple[float, int, int, int]
# For each job, the number of each ceiling that it is in, and how much of that a replica takes.
_Terms: TypeAlias = list[list[tuple[int, int]]]


class Ceiling(Protocol):
    """Some jobs, how much of an amount one replica of each takes, and the amount."""

    @property
    def jobs(self) -> Ints: ...
    @property
    def usage(self) -> Ints: ...
    @property
    def amount(self) -> int: ...


class Increments:
    """A price list, arranged for finding increments. Jobs go by their places among the claims.

    Most increments lead from one corner of a job's upper hull to the next, and are known in
    advance. The others are found by a search of the job's rows.
    """

    def __init__(self, claims: int, jobs: Sequence[Contender], prices: PriceList) -> None:
        self._menus = {job.position: job.menu for job in jobs}
        positions = np.array(list(self._menus))
        current = np.array([job.claim.current for job in jobs])
        widths = np.array([job.menu.width for job in jobs])
        ranks, counts, values = prices.table(around=current)
        order = positions[ranks].argsort(kind="stable")
        ranks, counts, values = ranks[order], counts[order], values[order]
        owners = positions[ranks]
        self._keys = owners * KEY + counts
        starts = owners.searchsorted(np.arange(claims + 1))
        present = self._keys.searchsorted(positions * KEY + current, side="right") - 1

        hull = _upper_hull(owners, counts, values, present[ranks])
        is_one_job = np.diff(owners[hull]) == 0
        rows, later = hull[:-1][is_one_job], hull[1:][is_one_job]
        slots = (counts[later] - counts[rows]) * widths[ranks[rows]]
        # For each row on a hull: the row that its best increment leads to, and the gain.
        following, gains = np.full(len(owners) + 1, -1), np.zeros(len(owners) + 1)
        following[rows], gains[rows] = later, (values[later] - values[rows]) / slots
        self._hull = following, gains, counts
        # Single items are read far quicker from a memoryview than from an array.
        self._following, self._gains, self._starts = following.data, gains.data, starts.data
        self._counts, self._values = counts.data, values.data

    def first(self, low: Ints, high: Ints) -> list[_Increment]:
        """As `best`, for every job at once."""
        following, gains, counts = self._hull
        jobs = (high > low).nonzero()[0]
        rows = self._keys.searchsorted(keys := jobs * KEY + low[jobs])
        rows[self._keys.take(rows, mode="clip") != keys] = -1
        to, gains = following[rows], gains[rows]
        fits = (to >= 0) & (counts[to] <= high[jobs])
        columns = (each[fits & (gains > 0)].tolist() for each in (-gains, jobs, counts[to], to))
        others = jobs[~fits & ((to < 0) | (gains > 0))].tolist()
        searched = (self.best(job, low.item(job), -1, high.item(job)) for job in others)
        return [*zip(*columns, strict=True), *filter(None, searched)]

    def best(self, job: int, count: int, row: int, most: int) -> _Increment | None:
        """The job's best increment from `count` to at most `most`, if any gains."""
        if (to := self._following[row]) >= 0:
            if (gain := self._gains[row]) <= 0:
                return None
            if (higher := self._counts[to]) <= most:
                return -gain, job, higher, to
        if (menu := self._menus.get(job)) is None:
            return None
        counts, values, end = self._counts, self._values, self._starts[job + 1]
        first = bisect_right(counts, count, self._starts[job], end)
        if first == end:
            return None
        had, last = self._value_at(count, first), bisect_right(counts, most, first, end)
        increments = [
            ((had - values[at]) / (counts[at] - count), job, counts[at], at)
            for at in range(first, last)
        ]
        if (top := menu.round_down(most)) > max(counts[last - 1], count):
            increments.append(((had - self._value_at(top, last)) / (top - count), job, top, -1))
        loss, _, higher, to = min(increments, default=(0.0, job, count, row))
        return (loss / menu.width, job, higher, to) if loss < 0 else None

    def _value_at(self, count: int, above: int) -> float:
        """A long menu lists only some counts. The others are valued on the line between those."""
        counts, values, below = self._counts, self._values, above - 1
        along = (count - counts[below]) / (counts[above] - counts[below])
        return float(values[below] + along * (values[above] - values[below]))


class Greedy:
    """Takes increments under those ceilings. The first is the pool, which has every job."""

    def __init__(self, increments: Increments, ceilings: Sequence[Ceiling]) -> None:
        self._increments, self._ceilings = increments, ceilings
        self._amounts = np.array([each.amount for each in ceilings])
        # One entry for each job in each ceiling, in order of job.
        jobs = np.concatenate([each.jobs for each in ceilings])
        numbers = np.arange(len(ceilings)).repeat([len(each.jobs) for each in ceilings])
        order = jobs.argsort(kind="stable")
        self._jobs, self._numbers = jobs[order], numbers[order]
        self._usage = np.concatenate([each.usage for each in ceilings])[order]
        self._starts = self._jobs.searchsorted(np.arange(len(ceilings[0].jobs)))
        entries = list(zip(self._numbers.tolist(), self._usage.tolist(), strict=True))
        self._terms = [entries[a:b] for a, b in pairwise([*self._starts.tolist(), len(jobs)])]

    def under(self, ceilings: Sequence[Ceiling]) -> "Greedy":
        """With those ceilings too."""
        return Greedy(self._increments, [*self._ceilings, *ceilings])

    def room_at(self, counts: Ints) -> Ints:
        """What those counts leave of each ceiling."""
        room: Ints = self._amounts.copy()
        np.subtract.at(room, self._numbers, counts[self._jobs] * self._usage)
        return room

    def within_room(self, low: Ints, high: Ints, room: Ints) -> Ints:
        """As much of `high` as each job could have, if it alone grew from `low` into `room`."""
        more = room[self._numbers] // self._usage
        most: Ints = np.minimum(high, low + np.minimum.reduceat(more, self._starts))
        return most

    def climb(self, low: Ints, high: Ints, groups: Groups | None = None) -> Ints:
        """The counts from `low` to `high`. With `groups`, only their jobs grow, each group within
        its own amount too."""
        left = self.room_at(low)
        room, high, terms = left.tolist(), self.within_room(low, high, left), self._terms
        if groups:
            spare, numbers = groups.spare(low), groups.numbers
            more = np.where(numbers >= 0, spare[numbers] // np.maximum(groups.usage, 1), 0)
            high, terms = np.minimum(high, low + more), terms.copy()
            for job in (high > low).nonzero()[0].tolist():
                terms[job] = [(len(room) + numbers.item(job), groups.usage.item(job)), *terms[job]]
            room += spare.tolist()
        heapify(heap := self._increments.first(low, high))
        return np.array(self._take(heap, low.tolist(), high.tolist(), room, terms))

    def raised(self, low: Ints, wish: Ints) -> Ints:
        """Gives each job all of its wish or none, whatever that is worth, while there is room."""
        counts, room = low.copy(), self.room_at(low).tolist()
        for job in (wish > low).nonzero()[0].tolist():
            more = wish.item(job) - low.item(job)
            if all(more * usage <= room[number] for number, usage in self._terms[job]):
                counts[job] = wish[job]
                for number, usage in self._terms[job]:
                    room[number] -= more * usage
        return counts

    def _take(
        self,
        heap: list[_Increment],
        counts: list[int],
        most: list[int],
        room: list[int],
        terms: _Terms,
    ) -> list[int]:
        best = self._increments.best
        while heap and room[0] > 0:
            _, job, count, row = heap[0]
            had = counts[job]
            for number, usage in terms[job]:
                if room[number] < (count - had) * usage:
                    most[job], count, row = had + room[number] // usage, had, -1
                    break
            else:
                for number, usage in terms[job]:
                    room[number] -= (count - had) * usage
                counts[job] = count
            if most[job] > count and (increment := best(job, count, row, most[job])):
                heapreplace(heap, increment)
            else:
                heappop(heap)
        return counts


def _upper_hull(jobs: Ints, counts: Ints, values: Floats, present: Ints) -> Ints:
    """The rows that lie under no line between two other rows of their job.

    A job's present count costs no resize, so it stands out and hides many rows on either side.
    Those go at once. Then rows go that are under the line between their neighbours, in rounds.
    """
    rows = np.arange(len(jobs))
    slopes = (values - values[present]) / np.where(rows == present, 1, counts - counts[present])
    is_rising = (slopes[1:] > slopes[:-1]) & (jobs[1:] == jobs[:-1])
    is_hidden = np.append(is_rising, False) & (rows > present)
    is_hidden |= np.append(False, is_rising) & (rows < present)
    rows = rows[~is_hidden]
    while len(rows):
        owners, at, worth = jobs[rows], counts[rows], values[rows]
        is_within = owners[1:] == owners[:-1]
        slopes = (worth[1:] - worth[:-1]) / np.maximum(at[1:] - at[:-1], 1)
        under = ((slopes[1:] > slopes[:-1]) & is_within[1:] & is_within[:-1]).nonzero()[0] + 1
        is_hidden[rows[under]] = True
        # Only the jobs that have just lost a row need another look.
        has_changed = np.zeros(jobs[-1] + 1, dtype=np.bool_)
        has_changed[owners[under]] = True
        rows = rows[has_changed[owners] & ~is_hidden[rows]]
    return np.flatnonzero(~is_hidden)
