"""When each job will finish if no more arrive, found by running the policy forward."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from hesrpt.policy.claims import Claim, Policy, Situation

DEFAULT_BUDGET = 5000
"""Each decision spends one unit for each job in it. This is enough for 50 jobs to the end."""


class Forecast(NamedTuple):
    """Each list follows the order of the claims."""

    finish: list[float]
    """Absolute time; infinite for a job that can never finish."""
    replicas: list[int]
    """The first decision."""
    next_change: list[tuple[float, int] | None]
    """The time and the new count of the first later change, if there is one before the finish."""


def forecast(
    claims: Sequence[Claim],
    situation: Situation,
    policy: Policy,
    horizon: Callable[[float], float] | None = None,
    must_run_until: Mapping[int, float] | None = None,
    budget: int = DEFAULT_BUDGET,
) -> Forecast:
    """Decide as the cycle would: at each departure, end of a turn and time to reconsider."""
    result = Forecast([math.inf] * len(claims), [], [None] * len(claims))
    turns = dict(must_run_until or {})
    active = dict(enumerate(claims))
    now = situation.now
    while active:
        expected = horizon(now) if horizon else situation.arrival_horizon
        moment = situation._replace(now=now, arrival_horizon=expected)
        allocation = policy(list(active.values()), moment)
        budget -= len(active)
        for (index, claim), count in zip(active.items(), allocation.replicas, strict=True):
            if count != claim.current:
                active[index] = claim._replace(
                    current=count,
                    paused_for=claim.resize_cost,
                    resizes=claim.resizes + 1,
                    must_run=claim.must_run or not claim.parkable,
                )
                if result.replicas and not result.next_change[index]:
                    result.next_change[index] = (now, count)
        if not result.replicas:
            result.replicas.extend(allocation.replicas)
        ends = {
            index: now + claim.paused_for + claim.remaining / claim.speedup(claim.current)
            for index, claim in active.items()
            if claim.current
        }
        if not ends:
            break
        if budget > 0:
            turn_ends = (end for end in turns.values() if end > now)
            until = min(*ends.values(), now + allocation.reconsider_in, *turn_ends)
        else:
            until = sorted(ends.values())[len(ends) // 4]
        for index, claim in list(active.items()):
            if ends.get(index, math.inf) <= until:
                result.finish[index] = ends[index]
                del active[index]
                continue
            worked = max(until - now - claim.paused_for, 0.0) * claim.speedup(claim.current)
            over = claim.parkable and turns.get(claim.sequence, math.inf) <= until
            active[index] = claim._replace(
                remaining=max(claim.remaining - worked, 0.0),
                paused_for=max(claim.paused_for - (until - now), 0.0),
                must_run=claim.must_run and not over,
            )
        now = until
    return result
