"""One pool's jobs, and the decision of how to share it between them."""

import math
from typing import NamedTuple

from hesrpt.control.job import TrackedJob
from hesrpt.control.snapshot import PoolView
from hesrpt.control.terms import Role
from hesrpt.control.waiting import with_turns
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
        self.idle_slots = 0
        self.pod_made_at = 0.0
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
        claims = with_turns(claims, [job.wait for job in jobs], situation.slots)
        allocation = policy_named(self.view.spec.policy)(claims, situation)
        for job, claim, replicas in zip(jobs, claims, allocation.replicas, strict=True):
            job.desired = replicas
            job.has_turn = claim.must_run and job.terms.starving
        self.decide_at = now + allocation.reconsider_in
        _keep_unwanted_room(jobs, situation.slots)
        self.idle_slots = situation.slots - sum(
            job.desired * job.terms.slots_per_replica for job in jobs
        )

    def question(self, now: float) -> Question:
        """Set aside what the policy cannot move."""
        spec = self.view.spec
        slots = self.view.slots
        competing = []
        for job in self.jobs.values():
            if job.terms.role is Role.COMPETING:
                competing.append(job)
            else:
                slots -= _least_slots(job)

        if slots < sum(_least_slots(job) for job in competing if job.terms.keeps_minimum):
            # Parking them would lose their work, so they stay even though the pool has shrunk.
            competing, slots = [job for job in competing if not job.terms.keeps_minimum], 0
        return Question(
            competing,
            [job.claim(now, spec.max_weight) for job in competing],
            Situation(slots, now, spec.objective, self.arrivals.horizon(now)),
        )


def _keep_unwanted_room(jobs: list[TrackedJob], slots: int) -> None:
    """If nobody takes the room of pods that have not started, they may as well keep trying."""
    if stalled := [job for job in jobs if job.terms.on_offer > job.terms.maximum]:
        spare = slots - sum(job.desired * job.terms.slots_per_replica for job in jobs)
        for job in stalled:
            needed = (job.terms.on_offer - job.desired) * job.terms.slots_per_replica
            if needed <= spare:
                job.desired, spare = job.terms.on_offer, spare - needed


def _least_slots(job: TrackedJob) -> int:
    return job.terms.minimum * job.terms.slots_per_replica
