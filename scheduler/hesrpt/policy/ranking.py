"""The order in which heSRPT means jobs to finish, and the prices that follow from that order.

Jobs are sorted by Smith's ratio, and priced from the last to finish to the first. Where curves
differ that order may not be the best, so neighbours among the first few jobs are tried exchanged.
"""

from collections.abc import Sequence
from typing import NamedTuple

from hesrpt.model.pool import Objective
from hesrpt.policy.claims import AnySituation
from hesrpt.policy.contenders import Contender
from hesrpt.policy.objective import cohort_weights, stakes_of, waiting_cost
from hesrpt.policy.prices import Market, empty_market

LEADERS = 4
"""How many front runners, the first jobs to finish, are tried in another order. They take most of
the pool."""
_ROUNDING = 1e-9


class Ranked(NamedTuple):
    job: Contender
    weight: float
    fee: float


class _Priced(NamedTuple):
    """Some of the front runners, last to finish first, and what their remaining work costs."""

    market: Market
    order: tuple[Ranked, ...] = ()
    prices: tuple[float, ...] = ()
    cost: float = 0.0

    def preceded_by(self, *entries: Ranked) -> "_Priced":
        market, prices, cost = self.market.copy(), self.prices, self.cost
        for entry in entries:
            price = market.admit(entry.job.menu, entry.weight)
            prices += (price,)
            cost += price * entry.job.claim.remaining
        return _Priced(market, self.order + entries, prices, cost)


def smiths_ratio(job: Contender, objective: Objective) -> float:
    """The slot-seconds that a job still needs, over its cost of waiting. The lowest goes first."""
    menu = job.menu
    return job.left * menu.peak * menu.width / waiting_cost(job, objective)


def rank_and_price(
    jobs: Sequence[Contender], situation: AnySituation
) -> tuple[list[Ranked], list[float]]:
    """The jobs and the prices of their work, first to finish first."""
    ranking = list(map(Ranked, jobs, *stakes_of(jobs, situation)))
    ranking.sort(key=lambda entry: smiths_ratio(entry.job, situation.objective))
    market = empty_market(situation.slots)
    followers = ranking[LEADERS:]
    crowds, prices = cohort_weights(jobs, situation), []
    for entry in reversed(followers):
        if crowds and (behind := _take_those_behind(crowds, entry.job, situation)):
            market.admit_crowd(behind)
        prices.append(market.admit(entry.job.menu, entry.weight))
    if crowds:
        market.admit_crowd(sum(weight for _, weight in crowds))
    front = _cheapest_order(market, ranking[:LEADERS][::-1])
    return [*reversed(front.order), *followers], [*prices, *front.prices][::-1]


def _take_those_behind(
    crowds: list[tuple[float, float]], job: Contender, situation: AnySituation
) -> float:
    """Removes the cohorts that finish after the job, ties included, and returns their weight."""
    rank, weight = smiths_ratio(job, situation.objective) * (1 - _ROUNDING), 0.0
    while crowds and crowds[-1][0] >= rank:
        weight += crowds.pop()[1]
    return weight


def _cheapest_order(market: Market, last_first: list[Ranked]) -> _Priced:
    """Exchange neighbours where that lowers the priced work, which is the cost of the schedule.

    Jobs with the same curve and bounds keep their order, which is the paper's.
    """
    behind = _Priced(market)
    best = behind.preceded_by(*last_first)
    for place in range(len(last_first) - 1):
        later, sooner, *ahead = best.order[place:]
        if later.job.menu.terms != sooner.job.menu.terms:
            exchanged = behind.preceded_by(sooner, later, *ahead)
            if exchanged.cost < best.cost * (1 - _ROUNDING):
                best = exchanged
        if ahead:
            behind = behind.preceded_by(best.order[place])
    return best
