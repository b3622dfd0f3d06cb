"""What waiting and resizing cost, in the units of the pool's objective."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from hesrpt.model.pool import Objective
from hesrpt.policy.claims import Situation
from hesrpt.policy.contenders import Contender

_INSTANT = 1e-12


class Stakes(NamedTuple):
    """Both are rates, in the order of the jobs."""

    weights: list[float]
    """What each second that a job is unfinished costs."""
    fees: list[float]
    """What a change of its count must gain each second to be worth the disturbance."""


def waiting_cost(job: Contender, objective: Objective) -> float:
    """What each second that the job is unfinished adds to the objective."""
    if objective is Objective.FLOW_TIME:
        return job.claim.weight
    return job.claim.weight / max(job.solo, _INSTANT)


def event_gap(situation: Situation) -> float:
    """How long an allocation can be expected to stand: each arrival brings a departure too."""
    return max(situation.arrival_horizon / 2, _INSTANT)


def stakes_of(jobs: Sequence[Contender], situation: Situation) -> Stakes:
    """Count every resize as if its pause fell on a typical job, whoever it really falls on.

    Slowdown alone would resize a long job at every event, since its pauses hardly show. The count
    enters twice. A change must repay it before the next event. And a job that lingers will trade
    slots with another at each event, which is two resizes, so it is worth finishing sooner.
    """
    waiting = [waiting_cost(job, situation.objective) for job in jobs]
    gap = event_gap(situation)
    if gap == math.inf or not jobs:
        return Stakes(waiting, [0.0] * len(jobs))
    typical = sum(waiting) / len(jobs)
    if situation.objective is Objective.SLOWDOWN:
        # Lengthened by the horizon, or one tiny job would make every resize dear.
        weight = sum(job.claim.weight for job in jobs) / len(jobs)
        typical = weight / (weight / typical + situation.arrival_horizon)
    pauses = [job.claim.resize_cost for job in jobs]
    fees = [typical * pause / (gap + pause) for pause in pauses]
    return Stakes([cost + 2 * fee for cost, fee in zip(waiting, fees, strict=True)], fees)
