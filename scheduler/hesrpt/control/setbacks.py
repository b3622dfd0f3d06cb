"""Three ways in which a grant fails to take effect, and how long to leave each alone."""

import math
from dataclasses import dataclass

from hesrpt.control.holding import WRITE_MEMORY
from hesrpt.control.reasons import Problem, Reason
from hesrpt.control.snapshot import Pods, TargetView
from hesrpt.model.durations import MINUTE, format_duration

PLACEMENT_TIMEOUT = 30.0
READINESS_TIMEOUT = 10 * MINUTE
_BACKLOG_TIMEOUT = 5 * MINUTE
_RESETS_BEFORE_YIELDING = 3
_RESET_MEMORY = 60 * MINUTE


@dataclass(slots=True)
class Backoff:
    """A delay that doubles with each failure. `problem` stands until `clear`."""

    first: float
    longest: float
    failures: int = 0
    until: float = -math.inf
    problem: Problem | None = None

    def fail(self, now: float, problem: Problem) -> None:
        self.until = now + min(self.first * 2 ** min(self.failures, 30), self.longest)
        self.failures += 1
        self.problem = problem

    def clear(self) -> None:
        self.failures, self.until, self.problem = 0, -math.inf, None


class Setbacks:
    """Kept in memory only: a restarted operator simply tries again."""

    def __init__(self) -> None:
        self.rejection = Backoff(first=5.0, longest=15 * MINUTE)
        self.contest = Backoff(first=MINUTE, longest=30 * MINUTE)
        self.stall = Backoff(first=MINUTE, longest=15 * MINUTE)
        self.stalled_at = 0
        self._stall_deadline = math.inf
        self._short_since = math.inf
        self._furthest = 0.0
        self._was_all_placed = False
        self._pool_resizes = 0
        self._resets = 0
        self._last_reset = -math.inf

    def hands_off(self, now: float) -> bool:
        return now < self.rejection.until or now < self.contest.until

    def review_at(self, now: float) -> float:
        times = (self.rejection.until, self.contest.until, self.stall.until, self._stall_deadline)
        return min((time for time in times if time > now), default=math.inf)

    def note_rejection(self, now: float, detail: str, pool_resizes: int) -> None:
        # Retries grow rare only if they make others give way. In an outage nobody is resized.
        disturbing = pool_resizes != self._pool_resizes
        self.rejection.longest = 15 * MINUTE if disturbing else 2 * WRITE_MEMORY
        self._pool_resizes = pool_resizes
        message = f"The last resize failed and will be retried: {detail}"
        self.rejection.fail(now, Problem(Reason.WRITE_REJECTED, message))

    def note_reset(self, now: float, writer: str) -> None:
        """Someone else changed the count. Once may be a person; three times is a controller."""
        if now - self._last_reset > _RESET_MEMORY:
            self._resets = 0
            self.contest.clear()
        self._resets += 1
        self._last_reset = now
        if self._resets >= _RESETS_BEFORE_YIELDING and now >= self.contest.until:
            message = (
                f"{writer or 'Another writer'} keeps resetting the replica count, so it is left "
                "as it is for now. Make that writer ignore the field."
            )
            self.contest.fail(now, Problem(Reason.CONTESTED, message))

    def watch_start(self, now: float, target: TargetView, pod_made_at: float = 0.0) -> None:
        """Notice granted replicas that make no headway towards being ready.

        `pod_made_at` is when any job of the pool last gained a pod.
        """
        pods = target.pods
        all_placed = pods.placed >= target.replicas
        if all_placed and pods.ready > self.stalled_at:
            self.stall.clear()
        if pods.ready >= target.replicas:
            self._short_since = self._stall_deadline = math.inf
            return
        # A Job of brief shards is never all ready at once, but its pods keep becoming so.
        headway = pods.last_ready_at if all_placed else pods.placed
        renewed = math.isinf(self._short_since) or all_placed != self._was_all_placed
        if renewed or headway > self._furthest:
            self._short_since, self._furthest, self._was_all_placed = now, headway, all_placed
        timeout, problem = (READINESS_TIMEOUT, _NOT_READY) if all_placed else _diagnose(pods)
        self._stall_deadline = self._short_since + timeout
        if problem is _NOT_CREATED:
            # After a burst the controller may simply not have come to this job yet.
            behind = min(pod_made_at + timeout, self._short_since + _BACKLOG_TIMEOUT)
            self._stall_deadline = max(self._stall_deadline, behind)
        if now >= self._stall_deadline:
            self._short_since = self._stall_deadline = math.inf
            self.stalled_at = pods.ready if problem is _NOT_READY else int(self._furthest)
            self.stall.fail(now, problem)


_UNSCHEDULABLE = Problem(
    Reason.PODS_UNSCHEDULABLE,
    "Some of its pods could not be scheduled; `kubectl describe pod` on a Pending one says why.",
)
_NOT_CREATED = Problem(
    Reason.PODS_NOT_CREATED,
    "Some of its pods were not created, as when a ResourceQuota is full; see the target's Events.",
)
_NOT_READY = Problem(
    Reason.PODS_NOT_READY,
    f"Some of its pods were not ready after {format_duration(READINESS_TIMEOUT)}; "
    "check their image, command and probes.",
)


def _diagnose(pods: Pods) -> tuple[float, Problem]:
    """How long to wait for replicas that have no node, and what to say then."""
    if pods.unschedulable:
        return PLACEMENT_TIMEOUT, _UNSCHEDULABLE
    if pods.ready == pods.live and not pods.terminating:
        return PLACEMENT_TIMEOUT, _NOT_CREATED
    # Images are slow to pull, and a StatefulSet waits for each pod before it makes the next.
    return READINESS_TIMEOUT, _NOT_READY
