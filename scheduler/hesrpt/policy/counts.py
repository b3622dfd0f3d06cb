"""Chooses the counts of most total value, for the whole pool or for some of its jobs.

A `PriceList` is a table with a row for each count that a job may be given, and what that count is
worth. It is made once for a decision, and can then be asked any number of times. A job that could
have thousands of replicas starts with only a sample of its counts. When one of those is chosen, the
counts around it are added and the choice is made again.
"""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hesrpt.model.speedup import Floats
from hesrpt.policy.contenders import Contender
from hesrpt.policy.knapsack import Options, pack, pack_groups, runs_of
from hesrpt.policy.menu import HEAD, Entries, Ints

Valuation: TypeAlias = Callable[[Ints, Ints, Floats], Floats]
"""The value of each option, from how many options each job has, and all their counts and speeds."""

# Two or three rounds are usual. This only bounds a choice that goes back and forth.
_MAX_REFINEMENTS = 12
# A row's key is its job times this, plus its count, so that one sort orders rows by both.
_KEY_BITS = 32
KEY = 1 << _KEY_BITS


class Groups(NamedTuple):
    """Sets of jobs that each share an amount of something. The first two arrays are by job."""

    numbers: Ints
    """The group that each job is in, or -1."""
    usage: Ints
    """How much of its group's amount one replica takes."""
    amounts: Ints
    horizons: Sequence[float | None] = ()
    """For a group that is owed its amount, the expected time to the group's own next arrival."""

    def spare(self, counts: Ints) -> Ints:
        """What those counts leave of each group's amount."""
        used = np.zeros(len(self.amounts) + 1, dtype=np.int64)
        np.add.at(used, self.numbers, counts * self.usage)
        return self.amounts - used[:-1]


def best_counts(jobs: Sequence[Contender], slots: int, valuation: Valuation) -> list[int]:
    counts: list[int] = PriceList(jobs, valuation).best(slots).tolist()
    return counts


class PriceList:
    """Jobs are named by their positions in `jobs`, and the earlier wins a tie."""

    def __init__(self, jobs: Sequence[Contender], valuation: Valuation) -> None:
        self._jobs, self._valuation = jobs, valuation
        self._widths = np.array([job.menu.width for job in jobs])
        self._is_sampled = np.array([job.menu.length > HEAD for job in jobs])
        offers = [_first_offer(job) for job in jobs]
        counts, speeds = zip(*chain.from_iterable(offers), strict=True)
        lengths = np.array([sum([len(part.counts) for part in offer]) for offer in offers])
        owners, offered = np.arange(len(jobs)).repeat(lengths), np.concatenate(counts)
        self._keys = owners * KEY + offered
        self._values = valuation(lengths, offered, np.concatenate(speeds))
        if self._is_sampled.any():
            grids = [
                (menu.minimum, menu.step, menu.peak, claim.current) for _, claim, menu, _ in jobs
            ]
            self._minimums, self._steps, self._peaks, current = np.array(grids).T
            is_allowed = (current >= self._minimums) & (
                (current - self._minimums) % self._steps == 0
            )
            running = (self._is_sampled & is_allowed & (current < self._peaks)).nonzero()[0]
            self._list(running, current[running])

    def best(self, slots: int) -> Ints:
        """For the whole pool. Call this before `best_within`, which may list lower counts."""
        everyone = np.arange(len(self._jobs))
        for _ in range(_MAX_REFINEMENTS):
            options = self.options()
            counts: Ints = options.slots[pack(options, slots)] // self._widths
            if not len(self._refine(everyone, counts, 0, KEY)):
                break
        return counts

    def best_within(self, groups: Groups, low: Ints, high: Ints) -> Ints:
        """Each job's count, from `low` to `high`. One that is in no group has `low`, and each
        group's amount must be enough for its jobs to have that."""
        counts, (numbers, usage, *_) = low.copy(), groups
        spare = groups.spare(low)
        high = np.minimum(high, low + spare[numbers] // np.maximum(usage, 1))
        jobs = ((numbers >= 0) & (high > low)).nonzero()[0]
        self._list(jobs, low[jobs])
        for _ in range(_MAX_REFINEMENTS):
            if not len(jobs):
                break
            firsts = self._keys.searchsorted(jobs * KEY + low[jobs])
            lengths = self._keys.searchsorted(jobs * KEY + high[jobs], side="right") - firsts
            starts, rows = runs_of(firsts, lengths)
            owners, offered = np.arange(len(jobs)).repeat(lengths), self._keys[rows] & (KEY - 1)
            extra = (offered - low[jobs][owners]) * usage[jobs][owners]
            options = Options(starts, owners, extra, self._values[rows])
            counts[jobs] = offered[pack_groups(options, numbers[jobs], spare)]
            is_redone = np.zeros(len(spare), dtype=np.bool_)
            is_redone[numbers[self._refine(jobs, counts[jobs], low[jobs], high[jobs])]] = True
            jobs = jobs[is_redone[numbers[jobs]]]
        return counts

    def value_of(self, counts: Ints) -> float:
        jobs = np.arange(len(counts))
        self._list(jobs, counts)
        return float(self._values[self._keys.searchsorted(jobs * KEY + counts)].sum())

    def table(self, around: Ints) -> tuple[Ints, Ints, Floats]:
        """Each row's job, count and value. Every job has a row for 0, and rows on both sides of
        its count in `around`."""
        everyone = np.arange(len(self._jobs))
        self._list(everyone, np.zeros_like(everyone))
        self._refine(everyone, around, 0, KEY)
        return self._keys >> _KEY_BITS, self._keys & (KEY - 1), self._values

    def options(self) -> Options:
        """The whole table, in slots."""
        owners, counts = self._keys >> _KEY_BITS, self._keys & (KEY - 1)
        starts = owners.searchsorted(np.arange(len(self._jobs)))
        return Options(starts, owners, counts * self._widths[owners], self._values)

    def _refine(self, jobs: Ints, chosen: Ints, low: Ints | int, high: Ints | int) -> Ints:
        """Lists the counts around each chosen one that lacks a neighbour. Returns those jobs."""
        if not (is_sampled := self._is_sampled[jobs]).any():
            return jobs[:0]
        minimums, steps, peaks = self._minimums[jobs], self._steps[jobs], self._peaks[jobs]
        counts = np.minimum(chosen, peaks)
        lower, higher = counts - steps, counts + steps
        lacks_lower = (lower >= np.maximum(minimums, low)) & ~self._is_listed(jobs, lower)
        lacks_higher = (higher <= np.minimum(peaks, high)) & ~self._is_listed(jobs, higher)
        is_at_an_edge = is_sampled & (counts >= minimums) & (lacks_lower | lacks_higher)
        edges: Ints = jobs[is_at_an_edge]
        positions = ((counts - minimums) // steps)[is_at_an_edge]
        if len(edges):
            windows = [
                self._jobs[job].menu.window(at - at // 3 - 4, at + at // 3 + 4)
                for job, at in zip(edges.tolist(), positions.tolist(), strict=True)
            ]
            owners = edges.repeat([len(each.counts) for each in windows])
            self._list(owners, *map(np.concatenate, zip(*windows, strict=True)))
        return edges

    def _is_listed(self, jobs: Ints, counts: Ints) -> NDArray[np.bool_]:
        wanted = jobs * KEY + counts
        found: NDArray[np.bool_] = (
            self._keys.take(self._keys.searchsorted(wanted), mode="clip") == wanted
        )
        return found

    def _list(self, jobs: Ints, counts: Ints, speeds: Floats | None = None) -> None:
        """Adds the rows that are missing. They must be in order of job, and then of count."""
        is_new = ~self._is_listed(jobs, counts)
        if not is_new.any():
            return
        jobs, counts = jobs[is_new], counts[is_new]
        if speeds is None:
            pairs = zip(jobs.tolist(), counts.tolist(), strict=True)
            speeds = np.array([self._jobs[job].claim.speedup(count) for job, count in pairs], float)
        else:
            speeds = speeds[is_new]
        values = self._valuation(np.bincount(jobs, minlength=len(self._jobs)), counts, speeds)
        places = self._keys.searchsorted(keys := jobs * KEY + counts)
        self._keys = np.insert(self._keys, places, keys)
        self._values = np.insert(self._values, places, values)


def _first_offer(job: Contender) -> list[Entries]:
    """A count past the job's peak is never worth moving to, but may be worth keeping."""
    menu, current = job.menu, job.claim.current
    offer = [menu.ladder if job.floor else menu.ladder_from_zero]
    if current > menu.peak and menu.allows(current):
        offer.append(Entries(np.array([current]), np.array([menu.speedup(current)])))
    return offer
