"""Adaptive-heSRPT for real clusters: whole replicas, bounds, unlike curves and a cost to resize.

Each job's work gets a price, from the order in which the jobs should finish. A count is then worth
that price times the job's speed, less the cost of the resize that leads to it. The policy chooses
the counts of most total worth that fit in the pool.

Each second, a choice is worth:

    keep k       price * s(k)
    change to k  price * s(k) / (1 + c * s(k) / remaining + 2c / H) - fee
    park         -2 * fee, for the stop and the restart
    start on k   price * s(k) / ((remaining + c * s(k)) / (remaining + c * s(minimum)) + c / H)

For a running job of unknown size in a tight pool, `remaining` is at most its trial. A job on n
replicas that would lose its last u seconds of running also pays this for any choice but keeping n:

    price * u * s(n) * (1 / (H/2 + u) + s(n) / remaining)

For jobs with one p, no bounds and no resize cost, the result is the paper's shares in whole
replicas.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from hesrpt.model.speedup import Floats
from hesrpt.policy.claims import Allocation, AnySituation, Claim, Situation
from hesrpt.policy.contenders import Contender, in_claim_order, line_up
from hesrpt.policy.counts import PriceList, Valuation
from hesrpt.policy.menu import Ints
from hesrpt.policy.objective import event_gap, with_trials
from hesrpt.policy.ranking import Ranked, rank_and_price
from hesrpt.policy.shares import PricedShares, Shares, allocation_of

# Keeps a job that has no work left from dividing by zero.
_LEAST_WORK = 1e-9
_TIE_BREAK = 1e-12
# In a large pool some job has always just saved, and that must not keep the operator deciding.
_SHORTEST_WAIT_FOR_A_SAVE = 30.0


def hesrpt(claims: Sequence[Claim], situation: Situation) -> Allocation:
    """Rank the jobs, price their work, and choose the counts of most value. See docs/policy.md."""
    return allocation_of(hesrpt_shares(claims, situation))


def hesrpt_shares(claims: Sequence[Claim], situation: AnySituation) -> Shares:
    jobs = line_up(claims, situation.slots)

    def price() -> tuple[list[Contender], PriceList]:
        # A trial's end changes a rank, which undoes no resize while there is room for everyone.
        is_tight = sum([job.menu.peak * job.menu.width for job in jobs]) > situation.slots
        outlook = with_trials(situation, jobs) if is_tight else situation
        ranking, prices = rank_and_price(jobs, outlook)
        ranked = [entry.job for entry in ranking]
        return ranked, PriceList(ranked, _net_value(ranking, prices, outlook, is_tight))

    peaks = None
    if _all_can_peak(jobs, situation.slots):
        peaks = in_claim_order(claims, jobs, [job.menu.peak for job in jobs])
    review = partial(_reconsider_in, jobs, situation)
    return PricedShares(claims, situation.slots, price, peaks, review)


def _all_can_peak(jobs: Sequence[Contender], slots: int) -> bool:
    """Whether there is room for every job at its fastest, with no pause to weigh against that."""
    for _, claim, menu, _ in jobs:
        slots -= menu.peak * menu.width
        if slots < 0 or (claim.current and claim.current != menu.peak and _is_costly(claim)):
            return False
    return True


def _is_costly(claim: Claim) -> bool:
    return bool(claim.resize_cost or claim.checkpoints)


def _net_value(
    ranking: Sequence[Ranked], prices: Sequence[float], situation: AnySituation, is_tight: bool
) -> Valuation:
    """What each count is worth each second: the job's price times its speed at that count.

    A count other than the present one is worth less. It begins with a pause, so if it lasts for a
    time h its value is divided by 1 + pause / h, called its drag here. A count lasts until the job
    or its trial ends, or the pool next changes, so 1 / h is the sum of those two rates. A new count
    also pays the fee of objective.py, and pays for any work that the change would lose.
    """
    rate_of_events = 1 / event_gap(situation)
    rows = []
    for (job, _, fee), price in zip(ranking, prices, strict=True):
        claim = job.claim
        pause, work = claim.resize_cost, max(claim.remaining, _LEAST_WORK)
        if claim.current:
            lasts = claim.trial if is_tight and claim.trial < work else work
            rows.append((price, claim.current, 1 + pause * rate_of_events, pause / lasts, fee))
        else:
            # A parked job must start some time, so that pays no fee, and its pause is charged only
            # for slots beyond its minimum. Only arrivals, half of all events, can cut it short.
            unavoidable = pause * job.menu.speed_at_minimum
            drag = work / (work + unavoidable) + pause * rate_of_events / 2
            rows.append((price, 0, drag, pause / (work + unavoidable), 0.0))
    columns = np.array(rows).T
    # Jobs at their maximums often have equal prices. Rank must settle that, not rounding error.
    columns[0] *= 1 - _TIE_BREAK * np.arange(len(rows))
    shrinks, losses = _shrink_scales(ranking), _loss_rates(ranking, situation)

    def value(per_job: Ints, counts: Ints, speeds: Floats) -> Floats:
        price, current, drag, drag_per_speed, fee = columns.repeat(per_job, axis=1)
        earned = price * speeds
        if shrinks is not None:
            scale = np.where((counts > 0) & (counts < current), shrinks.repeat(per_job), 1.0)
            drag, drag_per_speed, fee = 1 + (drag - 1) * scale, drag_per_speed * scale, fee * scale
        # Parking also commits the job to a restart.
        fee[counts == 0] *= 2
        changed: Floats = earned / (drag + drag_per_speed * speeds) - fee
        if losses is not None:
            changed -= price * losses.repeat(per_job)
        np.copyto(changed, earned, where=counts == current)
        return changed

    return value


def _shrink_scales(ranking: Sequence[Ranked]) -> Floats | None:
    """Each job's pause for a shrink over its pause for a grow. None if no job's pauses differ."""
    claims = [entry.job.claim for entry in ranking]
    if all(claim.shrink_cost is None for claim in claims):
        return None
    return np.array([c.cost_of(0) / c.resize_cost if c.resize_cost else 1.0 for c in claims])


def _loss_rates(ranking: Sequence[Ranked], situation: AnySituation) -> Floats | None:
    """The work that a change would lose each job now, spread over the time that the new count
    lasts. None if no job has any at risk.

    The gap to the pool's next event is lengthened by the time at risk. Otherwise a busy pool, whose
    gaps are tiny, would never take anything from a job that has run for a while.
    """
    claims = [entry.job.claim for entry in ranking]
    if not any(claim.checkpoints for claim in claims):
        return None
    rates, gap = np.zeros(len(claims)), event_gap(situation)
    for at, claim in enumerate(claims):
        if at_risk := claim.at_risk:
            speed = claim.speedup(claim.current)
            time_left = max(claim.remaining, _LEAST_WORK) / speed
            rates[at] = at_risk * speed * (1 / (gap + at_risk) + 1 / time_left)
    return rates


def _reconsider_in(
    jobs: Sequence[Contender], situation: AnySituation, counts: Sequence[int]
) -> float:
    """A resize that is too costly now may pay later: while nobody arrives, the next arrival is
    expected later and later. So look again each time that the silence has doubled, and when
    a job has just saved, since a resize then loses least."""
    kept = [job for job in jobs if counts[job.position] == job.claim.current]
    if all(job.claim.current == job.menu.peak or not _is_costly(job.claim) for job in kept):
        return math.inf
    saves = [
        max(claim.paused_for + claim.checkpoints.next_save_in + 1, _SHORTEST_WAIT_FOR_A_SAVE)
        for _, claim, _, _ in kept
        if claim.current and claim.checkpoints
    ]
    latest = situation.backlog.latest_arrival if situation.backlog else -math.inf
    silence = situation.now - max(latest, *(job.claim.arrival for job in jobs))
    return min([max(situation.arrival_horizon, silence), *saves])
