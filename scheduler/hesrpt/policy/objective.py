"""What waiting and resizing cost, in the units of the pool's objective.

Under flow time, a second of waiting costs a job's weight. Under slowdown it costs that weight over
the job's time alone in the pool, so short jobs matter more. Each resize also pays a fee.

    fee = typical * c / (H/2 + c)

For flow time, `typical` is the mean w of the jobs present. For slowdown it is the w of a job whose
solo time is their harmonic mean plus H. With no resize cost, or no arrivals expected, the fee is 0.

Jobs are priced at w + 2 * fee, which adds little to a short job's w and much to a long one's. So
prices are flatter, long jobs keep more of the pool, and mean flow time falls. Mean slowdown barely
moves, because it is flat near its minimum. This reasoning fixes the form of the fee but proves
nothing about it; the evidence is the held-out replays of benchmarks/schedule_quality.py.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hesrpt.model.pool import Objective
from hesrpt.policy.arrivals import BURST_GAP
from hesrpt.policy.claims import AnySituation, Claim
from hesrpt.policy.contenders import Contender

_INSTANT = 1e-12
# Looking a member up in its enum is slow before Python 3.12, and this is done for every job.
_FLOW_TIME = Objective.FLOW_TIME


class Stakes(NamedTuple):
    """What is at stake for each job, in the order of the jobs. Both lists are rates per second."""

    weights: list[float]
    """What each second that a job is unfinished costs."""
    fees: list[float]
    """What a change of a job's count must gain each second to be worth the disturbance."""


def waiting_cost(job: Contender, objective: Objective) -> float:
    """What each second that the job is unfinished adds to the objective."""
    if objective is _FLOW_TIME:
        return job.claim.weight
    solo = job.solo
    return job.claim.weight / (solo if solo > _INSTANT else _INSTANT)


def event_gap(situation: AnySituation) -> float:
    """How long an allocation can be expected to stand: each arrival brings a departure too."""
    return max(situation.arrival_horizon / 2, _INSTANT)


def with_trials(situation: AnySituation, jobs: Sequence[Contender]) -> AnySituation:
    """The situation, with a horizon that counts the end of each running job's trial as an event.

    Each such end changes a rank, and so may undo a resize just as an arrival does. Without this,
    jobs of unknown size would trade slots at every trial, as if each trade were going to last.
    """
    rate = sum(
        [
            1 / (claim.resize_cost + claim.trial / claim.speedup(claim.current))
            for _, claim, _, _ in jobs
            if claim.trial < math.inf and claim.current
        ]
    )
    if not rate:
        return situation
    # Trials that end together share one resize, so the gap between them has a floor.
    gap = 1 / (1 / event_gap(situation) + 1 / (1 / rate + BURST_GAP))
    return situation._replace(arrival_horizon=2 * gap)


def repays_a_resize(claim: Claim, count: int, horizon: float) -> bool:
    """Whether a running job would make up for its pause and its lost work at that count, before it
    ends or the next job arrives or leaves."""
    speed, faster = claim.speedup(claim.current), claim.speedup(count)
    lasts = min(horizon / 2, claim.remaining / faster)
    return (faster - speed) * lasts > speed * (claim.resize_cost + claim.at_risk)


def stakes_of(jobs: Sequence[Contender], situation: AnySituation) -> Stakes:
    """Each resize pays a fee: what its pause would cost if it fell on a typical job.

    Without the fee a long job would be resized at every event, since a pause hardly shows in its
    slowdown. The fee is used twice. A change must earn the fee back before the next event. And the
    fee adds to each job's weight, because a job that stays will cause two resizes at every event.
    """
    waiting = [waiting_cost(job, situation.objective) for job in jobs]
    fee = _fee_by_pause(jobs, waiting, situation)
    fees = [fee(job.claim.resize_cost) for job in jobs]
    return Stakes([cost + 2 * each for cost, each in zip(waiting, fees, strict=True)], fees)


def cohort_weights(jobs: Sequence[Contender], situation: AnySituation) -> list[tuple[float, float]]:
    """The rank of each cohort of the backlog, and the weight of all its jobs together."""
    if situation.backlog is None:
        return []
    fee = _fee_by_pause(jobs, [waiting_cost(job, situation.objective) for job in jobs], situation)
    cohorts = situation.backlog.cohorts
    return [(each.rank, each.jobs * (each.waiting_cost + 2 * fee(each.pause))) for each in cohorts]


def _fee_by_pause(
    jobs: Sequence[Contender], waiting: Sequence[float], situation: AnySituation
) -> Callable[[float], float]:
    gap = event_gap(situation)
    if gap == math.inf or not jobs:
        return lambda _: 0.0
    cohorts = situation.backlog.cohorts if situation.backlog else ()
    count = len(jobs) + sum(each.jobs for each in cohorts)
    typical = (sum(waiting) + sum(each.jobs * each.waiting_cost for each in cohorts)) / count
    if situation.objective is Objective.SLOWDOWN:
        weights = sum(job.claim.weight for job in jobs)
        weight = (weights + sum(each.jobs * each.weight for each in cohorts)) / count
        # The typical solo time is lengthened by the horizon, or one tiny job would make every
        # resize dear.
        typical = weight / (weight / typical + situation.arrival_horizon)
    return lambda pause: typical * pause / (gap + pause)
