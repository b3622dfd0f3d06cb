"""Gives the slots that the chosen counts leave idle to two kinds of job.

The policy expects the next arrival to undo a grow, so it leaves slots idle when a small grow would
not repay its pause by then. A rented pool pays for those slots, and rents more for an arrival. So
once its nodes have come, each running job grows to the count that they were rented for.

Pods that have failed to start may keep trying in whatever is left after that.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

from hesrpt.control.decide.plan import Plan
from hesrpt.control.decide.quotas import QuotaLeft
from hesrpt.control.decide.rules import Rules
from hesrpt.model.speedup import fastest_count
from hesrpt.policy.renting import should_grow_now


class IdleRoom:
    """`counts` is by claim. `slots` is what they leave idle."""

    def __init__(self, rules: Rules, counts: Sequence[int], slots: int, plan: Plan | None) -> None:
        self._rules, self._plan, self.counts, self.slots = rules, plan, list(counts), slots
        self._competing = rules.demands[: len(counts)]

    def use_what_was_rented(self, asks: Mapping[str, int]) -> None:
        for job, claim in enumerate(self._rules.claims):
            # Jobs are left out of the asks once the pool is at its largest.
            asked = asks.get(self._competing[job].uid, claim.maximum)
            count, most = self.counts[job], min(asked, claim.maximum)
            if self.slots and 0 < count < most and claim.current:
                most = min(most, count + self._seats(job))
                wish = fastest_count(claim.speedup, claim.minimum, most, claim.step)
                if wish > count and (wish == claim.current or should_grow_now(claim, wish)):
                    self._try(job, wish)

    def let_stalled_pods_try(self) -> None:
        for job, (_, bounds, *_) in enumerate(self._competing):
            wish = bounds.stalled_count
            if wish > bounds.maximum and wish - self.counts[job] <= self._seats(job):
                self._try(job, wish)

    def _seats(self, job: int) -> int:
        """How many more replicas the idle slots, its team's limit and its quotas allow the job."""
        demand = self._competing[job]
        slots = min(self.slots, self._below_limit.get(demand.team, self.slots))
        seats = slots // demand.bounds.slots_per_replica
        return int(min(seats, self._quota_left.seats(demand.quotas))) if self._quota_left else seats

    def _try(self, job: int, wish: int) -> None:
        """Gives the job as much of the wish as lands."""
        if self._plan is None:
            self._raise(job, wish)
        elif self._plan.try_count(job, wish):
            self._raise(job, self._plan.counts.item(job))

    def _raise(self, job: int, count: int) -> None:
        demand, more = self._competing[job], count - self.counts[job]
        if demand.team in self._below_limit:
            self._below_limit[demand.team] -= more * demand.bounds.slots_per_replica
        if self._quota_left:
            self._quota_left.take(demand.quotas, more)
        self.counts[job], self.slots = count, self.slots - more * demand.bounds.slots_per_replica

    @cached_property
    def _below_limit(self) -> dict[str, int]:
        teams = self._rules.teams
        return teams.room_below_limits(self._competing, self.counts) if teams else {}

    @cached_property
    def _quota_left(self) -> QuotaLeft | None:
        quotas = self._rules.quotas
        return quotas.left_by(self._rules.demands, self.counts) if quotas else None
