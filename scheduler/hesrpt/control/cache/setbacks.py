"""The state of a grant that has not taken effect, and what is done about it.

A job has at most one `Setback`. While it has none, its grants are simply trusted to take.

    pods stall         -> LENT -> RETRYING -> more pods start: none;  they stall again: LENT
    pods cannot land   -> PROBING -> they can after all: none;  they cannot: UNPLACEABLE -> PROBING
    a write is refused, or another writer keeps resetting the count -> HANDS_OFF -> as it was

Each wait is twice as long as the last. None of this is stored: a new operator simply tries again.

Where a shrink removes the highest replicas first, a sick replica is never removed at the cost of a
healthy one above it. A job that gets only part of its minimum gives that part up, but one that
cannot be parked does so only at its first start.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

from hesrpt.control import settings
from hesrpt.control.cache.backoff import delay_after
from hesrpt.control.cache.stalls import Stall
from hesrpt.control.snapshot import Pods, TargetView
from hesrpt.model.reasons import Problem, Reason


class Stage(Enum):
    LENT = auto()
    """The room of the replicas that did not start is open to other jobs. From `until` on, the job
    waits for the pool to allow it a retry."""
    RETRYING = auto()
    """The job may have one more replica than `keeps`, to see whether that starts."""
    PROBING = auto()
    """The job has pods but no room, to see whether admission changes them so that they can land."""
    UNPLACEABLE = auto()
    HANDS_OFF = auto()
    """The job's workload is not written to."""


class Setback(NamedTuple):
    stage: Stage
    problem: Problem
    until: float
    failures: int = 0
    started: int = 0
    """The replicas that started. The job has recovered once more than that are ready."""
    keeps: int = 0
    """The count that the job may keep until its retry."""
    is_partial: bool = False
    """The job got only part of its minimum, which is no use to it but may be to another job."""
    recovers_at: float = math.inf
    before: "Setback | None" = None
    """The setback that a HANDS_OFF interrupted, and which resumes afterwards."""

    @property
    def is_a_stall(self) -> bool:
        return self.stage in (Stage.LENT, Stage.RETRYING)


def after_stall(
    last: Setback | None, now: float, stall: Stall, pods: Pods, minimum: int
) -> Setback:
    failures = last.failures + 1 if last else 1
    until = now + delay_after(failures, *settings.STALL_BACKOFF)
    lacks_room = stall.problem.reason in (Reason.PODS_NOT_CREATED, Reason.PODS_UNSCHEDULABLE)
    is_partial = lacks_room and 0 < stall.started < minimum
    keeps = 0 if is_partial else max(stall.started, pods.healthy_span)
    return Setback(Stage.LENT, stall.problem, until, failures, stall.started, keeps, is_partial)


def after_recovery(stalled: Setback, now: float, target: TargetView) -> Setback | None:
    """None once more replicas are ready than had started. After a crash loop that must last."""
    pods = target.pods
    if pods.placed < target.replicas or pods.ready <= stalled.started:
        return stalled._replace(recovers_at=math.inf)
    proof = settings.RECOVERY_TIME if stalled.problem.reason is Reason.PODS_CRASHING else 0.0
    recovers_at = min(stalled.recovers_at, now + proof)
    return None if now >= recovers_at else stalled._replace(recovers_at=recovers_at)


def after_probing(last: Setback | None, now: float, verdict: Problem, pods: Pods) -> Setback:
    """For a job whose pods seem unable to land. A probe ends once a real pod has been seen."""
    if last and last.stage is not Stage.PROBING and now < last.until:
        return last
    if not (last and last.stage is Stage.PROBING):
        failures = last.failures if last else 0
        last = Setback(Stage.PROBING, verdict, now + settings.PLACEMENT_TIMEOUT, failures)
    if not pods.live and now < last.until:
        return last
    until = now + delay_after(last.failures + 1, *settings.STALL_BACKOFF)
    return Setback(Stage.UNPLACEABLE, verdict, until, last.failures + 1)


class Writes:
    """Counts a job's refused writes and other writers' resets. Each method says for how long to
    leave the workload alone, if that is called for."""

    def __init__(self) -> None:
        self._refusals = self._pool_resizes = self._resets = self._yields = 0
        self._reset_at = self._edited_at = -math.inf

    def applied(self) -> None:
        self._refusals = 0

    def refused(self, now: float, detail: str, pool_resizes: int) -> Setback:
        # A retry is costly only if other jobs are resized to make way for it. In an outage none
        # are, so retries stay frequent, and the job recovers soon after.
        first, longest = settings.REJECTION_BACKOFF
        longest = (
            2 * settings.EXPECTATION_TIMEOUT if pool_resizes == self._pool_resizes else longest
        )
        self._refusals, self._pool_resizes = self._refusals + 1, pool_resizes
        problem = Problem(
            Reason.WRITE_REJECTED, f"The last resize failed and will be retried: {detail}"
        )
        return Setback(Stage.HANDS_OFF, problem, now + delay_after(self._refusals, first, longest))

    def edited(self, now: float) -> bool:
        """The job's owner has changed its spec. Returns whether the last reset was part of that."""
        self._edited_at = now
        if was_one_change := now - self._reset_at < settings.APPLIED_TOGETHER:
            self._resets = self._yields = 0
        return was_one_change

    def reset(self, now: float, writer: str, *, is_left_alone: bool) -> Setback | None:
        if now - self._edited_at < settings.APPLIED_TOGETHER:
            return None
        if now - self._reset_at > settings.RESET_MEMORY:
            self._resets = self._yields = 0
        self._resets, self._reset_at = self._resets + 1, now
        is_kubectl = writer.startswith("kubectl")
        allowed = settings.RESETS_BY_KUBECTL if is_kubectl else settings.RESETS_BEFORE_YIELDING
        if self._resets < allowed or is_left_alone:
            return None
        self._yields += 1
        message = (
            f"{writer or 'Another writer'} keeps resetting the replica count, so it is left as it "
            "is for now. Make that writer ignore the field."
        )
        until = now + delay_after(self._yields, *settings.CONTEST_BACKOFF)
        return Setback(Stage.HANDS_OFF, Problem(Reason.CONTESTED, message), until)
