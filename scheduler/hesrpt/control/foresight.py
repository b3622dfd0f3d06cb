"""Runs a pool forward as the cycle would: from the standing decision, and with maxWait's turns."""

import math
from collections.abc import Callable, Sequence
from copy import copy

from hesrpt.control.pool import Question, TrackedPool
from hesrpt.control.waiting import with_turns
from hesrpt.policy.claims import Allocation, Claim, Situation
from hesrpt.policy.forecast import DEFAULT_BUDGET, Forecast, forecast
from hesrpt.policy.registry import policy_named

# A job of years would otherwise take thousands of turns to foresee.
_MOST_TURN_CHANGES = 300


def forecaster(
    pool: TrackedPool, question: Question, budget: int = DEFAULT_BUDGET
) -> Callable[[], Forecast]:
    """Capture all that a forecast needs now, so that it can run later on any thread."""
    policy, horizon = _FutureDecisions(pool, question), copy(pool.arrivals).horizon
    return lambda: forecast(question.claims, question.situation, policy, horizon, budget)


class _FutureDecisions:
    """A Policy, to be asked in order of time."""

    def __init__(self, pool: TrackedPool, question: Question) -> None:
        self._policy = policy_named(pool.view.spec.policy)
        self._max_wait = pool.view.spec.max_wait
        self._waits = {job.sequence: copy(job.wait) for job in question.jobs}
        self._turn_changes = 0
        holds_for = pool.decide_at - question.situation.now
        desired = [job.desired for job in question.jobs]
        self._standing = Allocation(desired, holds_for) if holds_for > 0 else None

    def __call__(self, claims: Sequence[Claim], situation: Situation) -> Allocation:
        now, waits = situation.now, [self._waits[claim.sequence] for claim in claims]
        self._turn_changes += any(wait.review_at <= now for wait in waits)
        if self._turn_changes > _MOST_TURN_CHANGES:
            self._max_wait = math.inf
        for claim, wait in zip(claims, waits, strict=True):
            wait.observe(now, claim.current > 0, self._max_wait, claim.resize_cost)
        allocation, self._standing = self._standing, None
        if allocation is None:
            allocation = self._policy(with_turns(claims, waits, situation.slots), situation)
        for claim, wait, replicas in zip(claims, waits, allocation.replicas, strict=True):
            wait.observe(now, replicas > 0, self._max_wait, claim.resize_cost)
        next_turn_change = min(wait.review_at for wait in waits)
        return allocation._replace(
            reconsider_in=min(allocation.reconsider_in, next_turn_change - now)
        )
