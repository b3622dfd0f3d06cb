"""One pool's jobs, and the decision of how to share it between them."""

import math
from typing import NamedTuple

from hesrpt.control.job import TrackedJob
from hesrpt.control.snapshot import PoolView
from hesrpt.control.terms import Role
from hesrpt.policy.arrivals import ArrivalHorizon
from hesrpt.policy.claims import Claim, Situation
from hesrpt.policy.registry import policy_named


class Question(NamedTuple):
    """What the policy is asked, and which job each claim is for."""

    jobs: list[TrackedJob]
    claims: list[Claim]
    situation: Situation


class TrackedPool:
    def __init__(self, view: PoolView) -> None:
        self.view = view
        self.jobs: dict[str, TrackedJob] = {}
        self.arrivals = ArrivalHorizon()
        self.decide_at = -math.inf
        self.resizes = 0
        self.revision = 0
        """Rises with whatever outdates a forecast: new terms, or a change in a job's ledger."""
        self._promises_of_departed: list[tuple[float, int]] = []

    @property
    def name(self) -> str:
        return self.view.spec.name

    def unsettle(self) -> None:
        """Something that the last decision rested on has changed."""
        self.decide_at = -math.inf
        self.revision += 1

    def dismiss(self, job: TrackedJob) -> None:
        del self.jobs[job.id.uid]
        if job.holding.promised:
            unseen = job.holding.promised - job.holding.live
            promise = (job.holding.review_at(), unseen * job.terms.slots_per_replica)
            self._promises_of_departed.append(promise)
        if job.terms.role is Role.COMPETING or job.terms.minimum:
            self.unsettle()

    def granted_slots(self) -> int:
        return sum(job.holding.replicas * job.terms.slots_per_replica for job in self.jobs.values())

    def held_slots(self) -> int:
        return sum(job.held_slots for job in self.jobs.values())

    def free_slots(self, now: float) -> tuple[int, float]:
        """The room that can be granted now, and when the clock alone will free more."""
        promises = self._promises_of_departed
        promises[:] = [(until, slots) for until, slots in promises if until > now]
        free = self.view.slots - self.held_slots() - sum(slots for _, slots in promises)
        return free, min(promises)[0] if promises else math.inf

    def decide(self, now: float) -> None:
        """Set every job's `desired`."""
        jobs, claims, situation = self.question(now)
        for job in self.jobs.values():
            job.desired, job.has_turn = job.terms.minimum, False
        self.decide_at = math.inf
        if not claims:
            return
        allocation = policy_named(self.view.spec.policy)(claims, situation)
        for job, claim, replicas in zip(jobs, claims, allocation.replicas, strict=True):
            job.desired = replicas
            job.has_turn = claim.must_run and job.terms.starving
        self.decide_at = now + allocation.reconsider_in

    def question(self, now: float) -> Question:
        """Set aside what the policy cannot move, and grant the turns that are owed."""
        spec = self.view.spec
        slots = self.view.slots
        competing = []
        for job in self.jobs.values():
            if job.terms.role is Role.COMPETING:
                competing.append(job)
            else:
                slots -= _least_slots(job)

        must_run = {job for job in competing if job.terms.keeps_minimum}
        spare = slots - sum(map(_least_slots, must_run))
        if spare < 0:
            # Parking them would lose their work, so they stay even though the pool has shrunk.
            competing = [job for job in competing if job not in must_run]
            slots = 0
        starving = [job for job in competing if job.terms.starving and job not in must_run]
        for job in sorted(starving, key=lambda job: (job.wait.since, job.sequence)):
            if job.terms.minimum <= job.terms.maximum and _least_slots(job) <= spare:
                spare -= _least_slots(job)
                must_run.add(job)

        return Question(
            competing,
            [job.claim(now, spec.max_weight, job in must_run) for job in competing],
            Situation(max(slots, 0), now, spec.objective, self.arrivals.horizon(now)),
        )


def _least_slots(job: TrackedJob) -> int:
    return job.terms.minimum * job.terms.slots_per_replica
