"""Counts the slots that one pool's jobs take up, so that a cycle need not visit unchanged jobs.

Beside its running pods, a job holds room with pods that are expected or are stopping. Pods that
should have gone long ago are lingering, and their room is out of the pool.
"""

import math

from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.snapshot import PoolView


class Occupancy:
    def __init__(self) -> None:
        self._held: dict[str, int] = {}
        self.lingering: dict[str, TrackedJob] = {}
        # For the jobs whose pods are stopping in good time: when they will count as lingering.
        self._stopping: dict[str, float] = {}
        self._stopped_at = -math.inf
        # For each job that left while pods were expected of it: until when, and their slots.
        self._left_behind: list[tuple[float, int]] = []

    @property
    def clear_since(self) -> float:
        """When the last stopping pod went. Infinite while some are stopping."""
        return math.inf if self._stopping else self._stopped_at

    def room_due_at(self, *, awaits_room: bool) -> float:
        """When the pods that are stopping will have gone, for a job whose own pods await room. For
        any other job, when the last ones went."""
        return max(self._stopping.values()) if self._stopping and awaits_room else self._stopped_at

    def held_slots(self) -> int:
        return sum(self._held.values())

    def left_behind(self, now: float) -> tuple[int, float]:
        """The slots of pods that may yet appear for jobs that left, and when some next lapse."""
        self._left_behind = [(until, slots) for until, slots in self._left_behind if until > now]
        ends = (until for until, _ in self._left_behind)
        return sum(slots for _, slots in self._left_behind), min(ends, default=math.inf)

    def without_lingering(self, pool: PoolView) -> PoolView:
        if not self.lingering:
            return pool
        pods = []
        for job in self.lingering.values():
            shape, live, stopping, *_ = job.footprint
            wanted = job.expectations.replicas * job.bounds.slots_per_replica // shape.slots
            pods += [(node, shape) for node in live[wanted:] + stopping]
        return pool.without(sum(job.lingering_slots for job in self.lingering.values()), pods)

    def count(self, job: TrackedJob) -> int:
        """Notes and returns the job's slots."""
        uid = job.id.uid
        held = self._held[uid] = job.held_slots
        if not held:
            del self._held[uid]
        if job.expectations.lingering or (job.outcome and job.bounds.minimum):
            self.lingering[uid] = job
        else:
            self.lingering.pop(uid, None)
        return held

    def note_stopping(self, job: TrackedJob, now: float) -> None:
        if (lingers_at := job.expectations.lingers_at()) < math.inf:
            self._stopping[job.id.uid] = lingers_at
        elif self._stopping.pop(job.id.uid, None):
            self._stopped_at = now

    def forget(self, job: TrackedJob) -> None:
        for known in (self._held, self.lingering, self._stopping):
            known.pop(job.id.uid, None)
        if job.expectations.expected:
            unseen = job.expectations.expected - job.expectations.live
            slots = unseen * job.bounds.slots_per_replica
            self._left_behind.append((job.expectations.review_at(), slots))
