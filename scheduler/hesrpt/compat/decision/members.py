"""Released methods and attributes of the decision's classes, in terms of what replaced them."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from hesrpt.compat.decision.team_policy import Range, TeamPolicy
from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.cache.setbacks import Setback, Stage
from hesrpt.control.decide.fairness.teams import Teams
from hesrpt.control.decide.state import Demand
from hesrpt.model.reasons import Problem, Reason
from hesrpt.policy.arrivals import Arrivals
from hesrpt.policy.claims import Claim, Policy


def around(self: Teams, policy: Policy) -> Policy:
    ranges = {
        name: Range(
            floor - self._fixed[name],
            max(0, self._teams[name].most - self._fixed[name]),
            self._pool.teams.arrivals.get(name, Arrivals()).horizon(self._now),
        )
        for name, floor in self._floors.items()
    }
    teams = {each.claim.sequence: each.team for each in self.demands if each.claim}
    return TeamPolicy(policy, ranges, teams, self._wants)


def over_limit(self: Teams, competing: Sequence[Demand], counts: Sequence[int]) -> bool:
    held: Counter[str] = self._holdings(competing, counts)
    return any(
        held[name] > max(team.most, self._floors[name]) for name, team in self._teams.items()
    )


def capped(
    self: Teams, competing: Sequence[Demand], claims: Sequence[Claim], counts: Sequence[int]
) -> tuple[list[Demand], list[Claim]]:
    demands, within = list(competing), list(claims)
    for at, (each, count) in enumerate(zip(competing, counts, strict=True)):
        if self._teams[each.team].limit is not None:
            demands[at] = each._replace(bounds=each.bounds._replace(stalled_count=0))
            within[at] = claims[at]._replace(maximum=count)
    return demands, within


def reason_of(self: TrackedPool, job: TrackedJob) -> Reason:
    return job.grant.reason


def nodes(self: TrackedPool) -> bytes:
    return self.room().nodes if self.has_choosy_jobs else b""


class _Delay(NamedTuple):
    failures: int = 0
    until: float = -math.inf
    problem: Problem | None = None


class _Backoffs(NamedTuple):
    """A job's Setback under the old names. It is immutable, so that no write to it can vanish."""

    rejection: _Delay
    contest: _Delay
    stall: _Delay
    trial: _Delay
    stale_until: float
    stalled_at: int

    def hands_off(self, now: float) -> bool:
        return now < self.rejection.until or now < self.contest.until

    def stall_limit(self, now: float) -> int | None:
        return self.stalled_at if now < self.stall.until else None

    def review_at(self, now: float) -> float:
        return min((each.until for each in self[:4] if each.until > now), default=math.inf)


def _backoffs_of(job: TrackedJob) -> _Backoffs:
    def delay(setback: Setback | None, applies: object = True) -> _Delay:
        found = setback if applies else None
        return _Delay(found.failures, found.until, found.problem) if found else _Delay()

    setback, stall = job.setback, job.stall
    reason, stage = (setback.problem.reason, setback.stage) if setback else (None, None)
    return _Backoffs(
        delay(setback, reason is Reason.WRITE_REJECTED),
        delay(setback, reason is Reason.CONTESTED),
        delay(stall),
        delay(setback, stage is Stage.UNPLACEABLE),
        job.expectations.stale_until,
        stall.keeps if stall else 0,
    )


backoffs = property(_backoffs_of)
