"""The allocator as hesrpt.policy describes it: slow, with full tables and no shared code."""

import math
from statistics import fmean

import numpy as np

from hesrpt.model.pool import Objective
from tests.policy.builders import allowed_counts


class Reference:
    """For claims that all fit in the pool, and may all be parked."""

    def __init__(self, claims, situation):
        self.claims = claims
        self.slots = situation.slots
        self.horizon = situation.arrival_horizon
        self.slowdown = situation.objective is Objective.SLOWDOWN
        self.waiting = {claim: self._waiting_cost(claim) for claim in claims}
        self.prices = self._prices(self._order())

    def replicas(self):
        """A table of the best value and counts on each number of slots, one job at a time."""
        best = [(0.0, [])] * (self.slots + 1)
        for claim in self.claims:
            width = claim.slots_per_replica
            values = {count: self._value(claim, count) for count in [0, *self._counts(claim)]}
            extended = []
            for room in range(self.slots + 1):
                totals = {
                    count: best[room - count * width][0] + value
                    for count, value in values.items()
                    if count * width <= room
                }
                count = max(totals, key=totals.get)
                extended.append((totals[count], [*best[room - count * width][1], count]))
            best = extended
        return best[-1][1]

    def objective(self, replicas):
        return sum(map(self._value, self.claims, replicas))

    def _value(self, claim, count):
        speed, pause, work = claim.speedup(count), claim.resize_cost, claim.remaining
        earned = self.prices[claim] * speed
        if count == claim.current:
            return earned
        if claim.current == 0:
            least = claim.speedup(claim.minimum)
            own = (work + pause * speed) / (work + pause * least)
            return earned / (own + pause / self.horizon)
        if count == 0:
            return -2 * self._fee(claim)
        return earned / (1 + pause * speed / work + 2 * pause / self.horizon) - self._fee(claim)

    def _order(self):
        def slot_seconds_over_cost(claim):
            peak = self._peak(claim)
            needed = claim.remaining / claim.speedup(peak) * peak * claim.slots_per_replica
            return needed / self.waiting[claim]

        def cost(order):
            return sum(price * claim.remaining for claim, price in self._prices(order).items())

        order = sorted(self.claims, key=slot_seconds_over_cost)
        for at in reversed(range(min(len(order), 4) - 1)):
            exchanged = [*order[:at], order[at + 1], order[at], *order[at + 2 :]]
            if cost(exchanged) < cost(order) * (1 - 1e-9):
                order = exchanged
        return order

    def _prices(self, order):
        prices, total_weight = {}, 0.0
        best = np.zeros(self.slots + 1)
        for claim in reversed(order):
            total_weight += self.waiting[claim] + 2 * self._fee(claim)
            options = [(k * claim.slots_per_replica, claim.speedup(k)) for k in self._counts(claim)]
            price = min((total_weight - best[-1 - taken]) / speed for taken, speed in options)
            before = best.copy()
            for taken, speed in options:
                best[taken:] = np.maximum(best[taken:], before[:-taken] + price * speed)
            prices[claim] = price
        return prices

    def _fee(self, claim):
        if self.horizon == math.inf:
            return 0.0
        typical = fmean(self.waiting.values())
        if self.slowdown:
            weight = fmean(each.weight for each in self.claims)
            typical = 1 / (1 / typical + self.horizon / weight)
        return typical * claim.resize_cost / (self.horizon / 2 + claim.resize_cost)

    def _waiting_cost(self, claim):
        solo = claim.size / claim.speedup(self._peak(claim))
        return claim.weight / solo if self.slowdown else claim.weight

    def _peak(self, claim):
        return max(self._counts(claim), key=claim.speedup)

    def _counts(self, claim):
        return allowed_counts(claim, self.slots)
