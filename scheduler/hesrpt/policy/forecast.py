"""Forecasts when each job will finish if no more arrive, by running a policy forward.

The policy is asked, time moves on to the next finish or the next time to reconsider, and the policy
is asked again. With many jobs that would take too long, so past a budget fluid_forecast.py
approximates the stretches between decisions.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from hesrpt.policy.claims import Claim, Policy, Situation
from hesrpt.policy.fluid_forecast import coast

DEFAULT_BUDGET = 2500
"""Each decision spends one unit for each job in it."""
ALWAYS_EXACT = 50
"""Up to this many jobs are followed exactly to the end, whatever the budget."""
# A job of years would otherwise cause a decision at each of its saves. Later losses are left out.
_MOST_DECISIONS_WITH_LOSSES = 200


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
    budget: int = DEFAULT_BUDGET,
    time_left: Mapping[int, float] | None = None,
) -> Forecast:
    """Decide as the cycle would: at each departure, and each time to reconsider.

    Once the budget is spent, the policy is asked only each time a third of the jobs have left.
    `horizon` gives the arrival horizon at a later time. `time_left` says, by the index of a claim,
    how much longer a job with a time limit may run. Such a job then leaves the pool, and its finish
    is when it would have ended at its last count.
    """
    future = _Future(claims, situation, time_left or {})
    decisions = 0
    while future.active:
        if (decisions := decisions + 1) == _MOST_DECISIONS_WITH_LOSSES:
            future.forget_checkpoints()
        if horizon:
            future.situation = future.situation._replace(arrival_horizon=horizon(future.now))
        allocation = policy(list(future.active.values()), future.situation)
        budget -= len(future.active)
        future.apply(allocation.replicas)
        if not any(allocation.replicas):
            break
        if budget > 0 or len(claims) <= ALWAYS_EXACT:
            future.run_to_next_decision(allocation.reconsider_in)
        else:
            future.coast()
    return future.found


class _Future:
    """The unfinished jobs by the index of their claim, and what has been found so far."""

    def __init__(
        self, claims: Sequence[Claim], situation: Situation, time_left: Mapping[int, float]
    ) -> None:
        self.active = dict(enumerate(claims))
        self._time_left = dict(time_left)
        self.situation = situation
        self.found = Forecast([math.inf] * len(claims), [], [None] * len(claims))

    @property
    def now(self) -> float:
        return self.situation.now

    def apply(self, replicas: list[int]) -> None:
        for (index, claim), count in zip(self.active.items(), replicas, strict=True):
            if count == claim.current:
                continue
            checkpoints = claim.checkpoints
            lost = checkpoints.unsaved * claim.speedup(claim.current) if checkpoints else 0.0
            self.active[index] = claim._replace(
                remaining=claim.remaining + lost,
                checkpoints=checkpoints and checkpoints._replace(ran_for=0.0),
                current=count,
                paused_for=claim.cost_of(count),
                resizes=claim.resizes + 1,
                must_run=claim.must_run or (count > 0 and not claim.parkable),
            )
            if self.found.replicas:
                self._note_change(index, (self.now, count))
        if not self.found.replicas:
            self.found.replicas.extend(replicas)

    def run_to_next_decision(self, reconsider_in: float) -> None:
        ends = {
            index: self.now + _time_to_finish(claim)
            for index, claim in self.active.items()
            if claim.current
        }
        until = min(self.now + reconsider_in, *ends.values(), *self._stops().values())
        until = max(until, self.now)
        for index, end in ends.items():
            if end <= until:
                self._depart(index, end)
            else:
                self.active[index] = _after(self.active[index], until - self.now)
        self._move_to(until)

    def forget_checkpoints(self) -> None:
        self.active = {at: claim._replace(checkpoints=None) for at, claim in self.active.items()}

    def coast(self) -> None:
        indexes = list(self.active)
        coasted = coast(list(self.active.values()), self.situation, len(indexes) // 3 + 1)
        for position, start in coasted.started.items():
            self._note_change(indexes[position], start)
        for position, end in coasted.finish.items():
            self._depart(indexes[position], end)
        self.active = {indexes[position]: claim for position, claim in coasted.unfinished.items()}
        self._move_to(coasted.now)

    def _note_change(self, index: int, change: tuple[float, int]) -> None:
        self.found.next_change[index] = self.found.next_change[index] or change

    def _depart(self, index: int, time: float) -> None:
        self.found.finish[index] = time
        del self.active[index]

    def _stops(self) -> dict[int, float]:
        """When each running job with a time limit reaches it."""
        limited = ((at, self.active.get(at), left) for at, left in self._time_left.items())
        return {at: self.now + left for at, claim, left in limited if claim and claim.current}

    def _move_to(self, time: float) -> None:
        for index, stop in self._stops().items():
            self._time_left[index] = stop - time
            if stop <= time:
                self._depart(index, time + _time_to_finish(self.active[index]))
        self.situation = self.situation._replace(now=time)


def _time_to_finish(claim: Claim) -> float:
    return claim.paused_for + claim.remaining / claim.speedup(claim.current)


def _after(claim: Claim, seconds: float) -> Claim:
    ran, checkpoints = max(seconds - claim.paused_for, 0.0), claim.checkpoints
    return claim._replace(
        remaining=max(claim.remaining - ran * claim.speedup(claim.current), 0.0),
        checkpoints=checkpoints and checkpoints._replace(ran_for=checkpoints.ran_for + ran),
        paused_for=max(claim.paused_for - seconds, 0.0),
    )
