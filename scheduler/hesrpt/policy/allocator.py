"""Adaptive-heSRPT for real clusters: whole replicas, bounds, unlike curves and a cost to resize."""

import math
from collections.abc import Sequence

import numpy as np

from hesrpt.model.speedup import Floats
from hesrpt.policy.claims import Allocation, Claim, Situation
from hesrpt.policy.contenders import in_claim_order, line_up
from hesrpt.policy.counts import best_counts
from hesrpt.policy.menu import Ints
from hesrpt.policy.prices import work_prices
from hesrpt.policy.ranking import ranked, waiting_cost


def hesrpt(claims: Sequence[Claim], situation: Situation) -> Allocation:
    """Rank the jobs, price their work, and buy the most priced work net of pauses."""
    jobs = ranked(line_up(claims, situation.slots), situation.objective)
    if not jobs:
        return Allocation([0] * len(claims))
    weights = [waiting_cost(job, situation.objective) for job in jobs]
    prices = work_prices([job.menu for job in jobs], weights, situation.slots)
    current = np.array([job.claim.current for job in jobs])
    pause = np.array([job.claim.resize_cost for job in jobs])
    remaining = np.array([max(job.claim.remaining, 1e-9) for job in jobs])

    def value(job: Ints, counts: Ints, speeds: Floats) -> Floats:
        turnover = np.maximum(speeds / remaining[job], 1 / situation.arrival_horizon)
        return prices[job] * speeds / (1 + pause[job] * turnover * (counts != current[job]))

    counts = best_counts(jobs, situation.slots, value)
    held = any(
        job.claim.resize_cost and count == job.claim.current != job.menu.peak
        for job, count in zip(jobs, counts, strict=True)
    )
    silence = situation.now - max(claim.arrival for claim in claims)
    reconsider_in = max(situation.arrival_horizon, silence) if held else math.inf
    return Allocation(in_claim_order(claims, jobs, counts), reconsider_in)
