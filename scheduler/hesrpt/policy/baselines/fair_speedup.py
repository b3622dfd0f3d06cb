"""The objective of Pollux (OSDI 2021), which knows each job's curve but not its size.

Each count is valued by the job's speed there, relative to its speed on an equal share of the pool.
The same knapsack as heSRPT's then chooses the counts.

With g for that relative speed, the policy minimises the sum of 1 / (g + .001). A change of count
scales a running job's g by max(age - resizes * c, 0) / (age + c).
"""

from collections.abc import Sequence

import numpy as np

from hesrpt.model.speedup import Floats
from hesrpt.policy.claims import Allocation, AnySituation, Claim, Situation
from hesrpt.policy.contenders import Contender, line_up
from hesrpt.policy.counts import PriceList, Valuation
from hesrpt.policy.menu import Ints, Menu
from hesrpt.policy.shares import PricedShares, Shares, allocation_of

_SMOOTHING = 0.001


def fair_speedup(claims: Sequence[Claim], situation: Situation) -> Allocation:
    """Maximise the harmonic mean of each job's speed over its speed on an equal share."""
    return allocation_of(fair_speedup_shares(claims, situation))


def fair_speedup_shares(claims: Sequence[Claim], situation: AnySituation) -> Shares:
    jobs = line_up(claims, situation.slots)

    def price() -> tuple[list[Contender], PriceList]:
        return jobs, PriceList(jobs, _valuation(jobs, situation))

    return PricedShares(claims, situation.slots, price, None if jobs else [0] * len(claims))


def _valuation(jobs: Sequence[Contender], situation: AnySituation) -> Valuation:
    waiting = situation.backlog.jobs if situation.backlog else 0
    equal_share = situation.slots // (len(jobs) + waiting)
    fair_speed = np.array([_speed_on(job.menu, equal_share) for job in jobs])
    current = np.array([job.claim.current for job in jobs])
    restart = np.array([_restart_factor(job.claim, situation.now) for job in jobs])

    def value(per_job: Ints, counts: Ints, speeds: Floats) -> Floats:
        kept = np.where(counts == current.repeat(per_job), 1.0, restart.repeat(per_job))
        return np.asarray(-1 / (kept * speeds / fair_speed.repeat(per_job) + _SMOOTHING))

    return value


def _speed_on(menu: Menu, slots: int) -> float:
    return menu.speedup(menu.round_down(slots // menu.width) or menu.minimum)


def _restart_factor(claim: Claim, now: float) -> float:
    """The part of its life that a running job would have spent working, after one more resize."""
    if not claim.current or not claim.resize_cost:
        return 1.0
    age = max(now - claim.arrival, 0.0)
    return max(age - claim.resizes * claim.resize_cost, 0.0) / (age + claim.resize_cost)
