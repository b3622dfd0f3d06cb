"""Mends the counts of a policy, in rounds, until they keep every constraint.

The policy first shares out the whole pool. A constraint which that breaks is then solved alone: its
jobs share exactly its amount. What each job got there becomes the most that it may have, and under
a floor also the least. The pool is shared again within those counts, until nothing breaks.

Lower bounds are kept in levels: what jobs keep whatever happens, then that and the guarantees, then
that and the entitlements and turns. A ceiling that cannot hold them all gives up the last first.
"""

from collections.abc import Sequence

import numpy as np

from hesrpt.control.decide.constraints import Cause, Constraint, groups_of
from hesrpt.control.decide.placing.layout import Ints, Mask
from hesrpt.control.settings import CHOOSING_ROUNDS
from hesrpt.policy.shares import Shares


class Rounds:
    """The first constraint is the pool. `kept`, `owed` and `most` are each job's own bounds."""

    def __init__(
        self, shares: Shares, constraints: Sequence[Constraint], kept: Ints, owed: Ints, most: Ints
    ) -> None:
        self._shares, self._constraints = shares, constraints
        self._levels = np.array([kept, kept, owed])
        self._high = most.copy()
        # Floors may raise a job past `_high`, at others' cost, but never past this.
        self._cap = most.copy()
        # The constraints are laid end to end, so that all can be checked at once.
        causes, jobs, usage, amounts, _ = zip(*constraints, strict=True)
        self._causes, self._amounts = np.array(causes), np.array(amounts)
        self._sizes = np.array(list(map(len, jobs)))
        self._jobs, self._usage = np.concatenate(jobs), np.concatenate(usage)
        self._is_solved = np.zeros(len(causes), dtype=np.bool_)

    def mended(self, counts: Ints) -> Ints:
        """Once the rounds are used up, counts are only lowered, to keep the ceilings."""
        for rounds_left in reversed(range(CHOOSING_ROUNDS)):
            if not self._tighten(counts):
                return counts
            if not rounds_left:
                # There will be no chance to mend a floor that this last sharing breaks.
                self._raise_to_floors(None)
            counts = self.share_pool()
            # Floors that the pool cannot hold together are given up, as under any other ceiling.
            self._levels = np.minimum(self._levels, counts)
        self._lower_to_ceilings(counts)
        return self._bounded(counts)

    def share_pool(self) -> Ints:
        return self._best([0], self._high)

    def _totals(self, counts: Ints | Mask) -> Ints:
        starts = self._sizes.cumsum() - self._sizes
        totals: Ints = np.add.reduceat(counts[self._jobs] * self._usage, starts)
        return totals

    def _bounded(self, counts: Ints) -> Ints:
        bounded: Ints = np.minimum(np.maximum(counts, self._levels[-1]), self._high)
        return bounded

    def _tighten(self, counts: Ints) -> bool:
        """Returns whether the counts have to change."""
        for _ in range(CHOOSING_ROUNDS):
            has_raised = self._raise_to_floors(counts)
            if not (self._lower_to_ceilings(counts) or has_raised):
                break
        return bool((self._bounded(counts) != counts).any())

    def _raise_to_floors(self, counts: Ints | None) -> bool:
        """Solves the floors that the counts break. With no counts it solves every floor, and
        leaves those jobs free to have more."""
        has_raised = False
        for cause in (Cause.GUARANTEE, Cause.ENTITLEMENT):
            held = self._levels[cause] if counts is None else self._bounded(counts)
            is_short = (self._causes == cause) & (self._totals(held) < self._amounts)
            if len(short := (is_short & ~self._is_solved).nonzero()[0]):
                best = self._best(short.tolist(), self._cap, others=np.full_like(held, -1))
                self._levels[cause:] = np.maximum(self._levels[cause:], best)
                is_pinned = (best >= 0) & (counts is not None)
                self._high = np.where(is_pinned, self._levels[-1], np.maximum(self._high, best))
                self._is_solved[short] = has_raised = True
        return has_raised

    def _lower_to_ceilings(self, counts: Ints) -> bool:
        has_lowered = False
        while batch := self._broken_ceilings(counts):
            before, self._high = self._high, self._best(batch, self._high, others=self._high)
            if (lost_its_floor := self._high < self._levels[-1]).any():
                # The job's team may be able to make that up with another job.
                self._cap = np.where(lost_its_floor, self._high, self._cap)
                self._levels = np.minimum(self._levels, self._high)
                self._is_solved &= self._totals(lost_its_floor) == 0
            elif (self._high == before).all():
                # A policy that hands out more than it was given must not hang the cycle.
                break
            has_lowered = True
        return has_lowered

    def _broken_ceilings(self, counts: Ints) -> list[int]:
        """Some that have no job in common, the smallest first. The pool is left to `share_pool`."""
        totals = self._totals(self._bounded(counts))
        most = np.maximum(self._amounts, self._totals(self._levels[0]))
        broken = ((self._causes >= Cause.TEAM_LIMIT) & (totals > most))[1:].nonzero()[0] + 1
        batch, is_taken = [], np.zeros(len(counts), dtype=np.bool_)
        for number in broken[self._sizes[broken].argsort(kind="stable")].tolist():
            if not is_taken[jobs := self._constraints[number].jobs].any():
                is_taken[jobs] = True
                batch.append(number)
        return batch

    def _best(self, batch: Sequence[int], top: Ints, others: Ints | None = None) -> Ints:
        """The counts if each of those constraints' jobs shared just its amount. Each starts from
        the highest level that fits in it, and goes no further than the next."""
        needed = np.array([self._totals(level)[batch] for level in self._levels])
        amounts = np.maximum(self._amounts[batch], needed[0])
        groups = groups_of([self._constraints[at] for at in batch], len(top))._replace(
            amounts=amounts
        )
        numbers = groups.numbers
        level, everyone = (needed <= amounts).sum(axis=0)[numbers] - 1, np.arange(len(top))
        stack = np.vstack([self._levels, top])
        low, high = stack[level, everyone], stack[level + 1, everyone]
        best = self._shares.within(groups, low, np.maximum(low, high))
        return best if others is None else np.where(numbers >= 0, best, others)
