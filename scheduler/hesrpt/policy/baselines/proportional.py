"""Baselines that give each job a fraction of the pool. The fractions are fitted within the jobs'
bounds, and then rounded to whole replicas by largest remainder."""

import math
from collections.abc import Sequence

import numpy as np

from hesrpt.model.speedup import Floats, PowerLaw
from hesrpt.policy.claims import Allocation, Claim, Situation
from hesrpt.policy.closed_form import shares
from hesrpt.policy.contenders import Contender, in_claim_order, line_up, unreserved_slots
from hesrpt.policy.menu import Menu
from hesrpt.policy.objective import waiting_cost

_SMALLEST_SHARE = 1e-200


def equi(claims: Sequence[Claim], situation: Situation) -> Allocation:
    """Equal shares. When not every minimum fits, the earliest arrivals run."""
    lined_up = line_up(claims, situation.slots)
    free = unreserved_slots(lined_up, situation.slots)
    jobs = []
    for job in lined_up:
        needed = (job.menu.minimum - job.floor) * job.menu.width
        if needed <= free:
            jobs.append(Contender(job.position, job.claim, job.menu, job.menu.minimum))
            free -= needed
    counts = _apportion(jobs, np.ones(len(jobs)), situation.slots)
    return Allocation(in_claim_order(claims, jobs, counts))


def hesrpt_rounded(claims: Sequence[Claim], situation: Situation) -> Allocation:
    """The paper's closed form at the jobs' mean p, blind to the cost of resizing."""
    jobs = line_up(claims, situation.slots)
    jobs.sort(key=lambda job: job.left / waiting_cost(job, situation.objective))
    p = math.fsum(_exponent(job.menu) for job in jobs) / max(len(jobs), 1)
    weights = [waiting_cost(job, situation.objective) for job in reversed(jobs)]
    fractions = np.maximum(shares(weights, p)[::-1], _SMALLEST_SHARE)
    return Allocation(in_claim_order(claims, jobs, _apportion(jobs, fractions, situation.slots)))


def _exponent(menu: Menu) -> float:
    """The p of the power law that meets the job's curve at its peak."""
    if isinstance(menu.speedup, PowerLaw):
        return menu.speedup.p
    count = max(menu.peak, 2)
    return min(max(math.log(menu.speedup(count), count), 0.0), 1.0)


def _apportion(jobs: Sequence[Contender], fractions: Floats, slots: int) -> list[int]:
    """Round quotas down, then hand out the rest by largest remainder; earlier jobs win ties."""
    if sum([job.menu.peak * job.menu.width for job in jobs]) <= slots:
        return [job.menu.peak for job in jobs]
    quotas = _quotas(jobs, fractions, slots)
    counts = [
        max(job.menu.round_down(int(quota + 1e-9) // job.menu.width), job.floor)
        for job, quota in zip(jobs, quotas, strict=True)
    ]
    free = slots - sum(count * job.menu.width for job, count in zip(jobs, counts, strict=True))
    growing = list(range(len(jobs)))
    while free and growing:
        growing.sort(key=lambda i: (counts[i] * jobs[i].menu.width - quotas[i], i))
        grown = []
        for index in growing:
            menu, count = jobs[index].menu, counts[index]
            extra = menu.step if count else menu.minimum
            if count < menu.peak and extra * menu.width <= free:
                counts[index] += extra
                free -= extra * menu.width
                grown.append(index)
        growing = grown
    return counts


def _quotas(jobs: Sequence[Contender], fractions: Floats, slots: int) -> list[float]:
    """Slots in proportion to `fractions`, as far as each job's floor and peak allow."""
    low = np.array([job.floor * job.menu.width for job in jobs], dtype=np.float64)
    high = np.array([job.menu.peak * job.menu.width for job in jobs], dtype=np.float64)
    quotas = high.copy()
    undecided = np.arange(len(jobs))
    rest = float(slots)
    while undecided.size:
        ideal = fractions[undecided] / fractions[undecided].sum() * rest
        quotas[undecided] = bounded = ideal.clip(low[undecided], high[undecided])
        # Some jobs were raised to their floors and some cut to their peaks. The side that moved
        # more slots is final, so fix those jobs and share what is left among the rest.
        bound = bounded > ideal if (bounded - ideal).sum() > 0 else bounded < ideal
        if not bound.any():
            break
        rest -= bounded[bound].sum()
        undecided = undecided[~bound]
    listed: list[float] = quotas.tolist()
    return listed
