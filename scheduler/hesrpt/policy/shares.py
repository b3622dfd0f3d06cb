"""Lets a decision ask a policy more than one question: what would some of the jobs get, if they had
to share less than the whole pool, as a team does within its limit?

A policy that puts a value on every count is asked for those values once, and each question is
answered from its `PriceList`. Any other policy is called again, with those jobs as the whole pool.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from hesrpt.policy.claims import Allocation, Claim, Policy, Situation
from hesrpt.policy.contenders import Contender, in_claim_order
from hesrpt.policy.counts import Groups, PriceList
from hesrpt.policy.greedy import Increments
from hesrpt.policy.menu import Ints
from hesrpt.policy.objective import repays_a_resize


class Shares(Protocol):
    """A policy's answers about one list of claims. All counts follow the order of those."""

    counts: list[int]
    """What the policy would give if the size of the pool were the only constraint."""

    def within(self, groups: Groups, low: Ints, high: Ints) -> Ints:
        """The best counts from `low` to `high`, if each group shares only its amount."""

    def value_of(self, counts: Ints) -> float:
        """Higher for the counts that the policy would rather have."""

    def reconsider_in(self, counts: Sequence[int]) -> float:
        """How soon to decide again if those counts are granted, even if nothing changes."""


def allocation_of(shares: Shares) -> Allocation:
    return Allocation(shares.counts, shares.reconsider_in(shares.counts))


class PricedShares:
    """`price` gives the jobs that fit in the pool, and their price list. It is called only when
    needed: a policy that can already tell the `counts` for the whole pool passes those."""

    def __init__(
        self,
        claims: Sequence[Claim],
        slots: int,
        price: Callable[[], tuple[Sequence[Contender], PriceList]],
        counts: list[int] | None = None,
        reconsider_in: Callable[[Sequence[int]], float] = lambda _: math.inf,
    ) -> None:
        self._price, self.reconsider_in = price, reconsider_in
        if counts is None:
            jobs, prices = self._priced
            counts = in_claim_order(claims, jobs, prices.best(slots).tolist())
        self.counts = counts

    def within(self, groups: Groups, low: Ints, high: Ints) -> Ints:
        counts = low.copy()
        if (high > low).any():
            # A job that does not contend, as one that may not grow at all, still takes its `low`.
            order, outsiders = self._order, low.copy()
            outsiders[order] = 0
            ranked = Groups(groups.numbers[order], groups.usage[order], groups.spare(outsiders))
            counts[order] = self._priced[1].best_within(ranked, low[order], high[order])
        return self.with_floors_used(groups, counts, high)

    def with_floors_used(self, groups: Groups, low: Ints, high: Ints) -> Ints:
        """Prices are set by the whole pool, whose short jobs and frequent arrivals make every
        resize look dear. So a job may still grow into room that its group is owed, if the job
        itself gains."""
        if not (any(groups.horizons) and (high > low).any()):
            return low
        counts, spare, numbers = low.copy(), groups.spare(low), groups.numbers
        is_open = (numbers >= 0) & (spare[numbers] >= groups.usage) & (low > 0) & (high > low)
        for rank in is_open[self._order].nonzero()[0].tolist():
            at, claim, menu, _ = self._priced[0][rank]
            count, group = counts.item(at), numbers.item(at)
            if count == claim.current and (horizon := groups.horizons[group]):
                most = menu.fastest_within(
                    min(high.item(at) * menu.width, count * menu.width + spare.item(group))
                )
                if count < most and repays_a_resize(claim, most, horizon):
                    counts[at] = most
                    spare[group] -= (most - count) * menu.width
        return counts

    def value_of(self, counts: Ints) -> float:
        return self._priced[1].value_of(counts[self._order])

    @cached_property
    def increments(self) -> Increments:
        return Increments(len(self.counts), *self._priced)

    @cached_property
    def _priced(self) -> tuple[Sequence[Contender], PriceList]:
        return self._price()

    @cached_property
    def _order(self) -> Ints:
        return np.array([job.position for job in self._priced[0]])


class AskedShares:
    def __init__(self, policy: Policy, claims: Sequence[Claim], situation: Situation) -> None:
        self._policy, self._claims, self._situation = policy, claims, situation
        self.counts, self._soonest = policy(claims, situation)

    def within(self, groups: Groups, low: Ints, high: Ints) -> Ints:
        counts = low.copy()
        for number, amount in enumerate(groups.amounts.tolist()):
            jobs = (groups.numbers == number).nonzero()[0]
            bounds = np.transpose([jobs, low[jobs], high[jobs], groups.usage[jobs]]).tolist()
            claims = [_between(self._claims[job], *rest) for job, *rest in bounds]
            counts[jobs], wait = self._policy(claims, self._situation._replace(slots=amount))
            self._soonest = min(self._soonest, wait)
        return np.maximum(counts, low)

    def value_of(self, counts: Ints) -> float:
        """The nearer to what it would give, the better."""
        widths = np.array([each.slots_per_replica for each in self._claims])
        return -float(np.maximum(self.counts - counts, 0) ** 2 @ widths**2)

    def reconsider_in(self, counts: Sequence[int]) -> float:
        return self._soonest


def _between(claim: Claim, low: int, high: int, usage: int) -> Claim:
    return claim._replace(
        minimum=low or claim.minimum, must_run=low > 0, maximum=high, slots_per_replica=usage
    )
