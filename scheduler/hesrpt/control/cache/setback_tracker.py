"""Watches one job's pods and writes, and moves it through the stages of setbacks.py.

A stall also narrows the job's bounds, so that the room of the pods that did not start is lent out.
"""

import math

from hesrpt.control import settings
from hesrpt.control.backend import WriteResult
from hesrpt.control.cache.quota import admitted_count
from hesrpt.control.cache.setbacks import (
    Setback,
    Stage,
    Writes,
    after_probing,
    after_recovery,
    after_stall,
)
from hesrpt.control.cache.stalls import StallWatch, Surroundings
from hesrpt.control.decide.bounds import bounds_of, retry_limit
from hesrpt.control.snapshot import JobView, TargetView
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Reason


class SetbackTracker:
    def __init__(self, view: JobView, now: float) -> None:
        self.current: Setback | None = None
        self._stalls, self._writes = StallWatch(), Writes()
        has_worked = view.stored is not None and view.stored.ledger.work_at(now) > 0
        self.was_whole = has_worked or _was_under_way(view, now)
        """Whether the job has ever run at its minimum. Work from before it was met counts."""

    @property
    def stall(self) -> Setback | None:
        return self.current if self.current and self.current.is_a_stall else None

    @property
    def is_hands_off(self) -> bool:
        return self.current is not None and self.current.stage is Stage.HANDS_OFF

    def review_at(self, now: float) -> float:
        if self.current is None:
            return self._stalls.review_at if now < self._stalls.review_at else math.inf
        times = (self.current.until, self.current.recovers_at, self._stalls.review_at)
        return min((time for time in times if time > now), default=math.inf)

    def most_replicas(self, spec: JobSpec, target: TargetView) -> int | None:
        """How many replicas a stall leaves the job. None if it has no stall."""
        if (stall := self.stall) is None:
            return None
        if stall.stage is Stage.RETRYING:
            return retry_limit(spec, target, stall.keeps)
        if stall.keeps and stall.problem.reason is Reason.PODS_LOST:
            # Rounded up to an allowed count, since rounding down would remove pods that still run.
            return retry_limit(spec, target, stall.keeps - 1)
        return stall.keeps

    def note_applied(self) -> None:
        self._writes.applied()

    def note_refused(self, now: float, result: WriteResult, pool_resizes: int) -> None:
        setback = self._writes.refused(now, result.detail, pool_resizes)
        self._leave_alone(setback._replace(problem=result.problem or setback.problem))

    def watch_writers(
        self, now: float, target: TargetView, *, is_edited: bool, was_reset: bool
    ) -> None:
        """`was_reset` says that the workload's count is not one that the operator wrote."""
        was_applied_whole, setback = is_edited and self._writes.edited(now), self.current
        if setback and setback.stage is Stage.HANDS_OFF:
            if now >= setback.until or (
                was_applied_whole and setback.problem.reason is Reason.CONTESTED
            ):
                self.current = setback.before
        elif setback and setback.stage is Stage.LENT and is_edited:
            # The edit may have mended the job, so it goes to the front of the line for a retry.
            self.current = setback._replace(failures=1, until=min(setback.until, now))
        if was_reset and not target.draining:
            contest = self._writes.reset(now, target.last_writer, is_left_alone=self.is_hands_off)
            if contest:
                self._leave_alone(contest)

    def is_probing(self, now: float, target: TargetView) -> bool:
        """Advances the probe of pods that seem unable to land. A dry-run has no pods to probe."""
        verdict = target.placement if target.actual_replicas is None and not target.fit else None
        if verdict and verdict.reason is Reason.CANNOT_LAND and target.limits.maximum > 0:
            self.current = after_probing(self.current, now, verdict, target.pods)
        elif self.current and not self.stall:
            self.current = None
        return self.current is not None and self.current.stage is Stage.PROBING

    def watch_pods(
        self, now: float, spec: JobSpec, target: TargetView, pool: PoolSpec, around: Surroundings
    ) -> None:
        if target.pods.gated:
            target = target._replace(replicas=admitted_count(target))
        if stall := self.stall:
            # A job that has all the replicas that it now asks for has nothing left to retry.
            is_sated = min(target.pods.ready, stall.started) >= spec.max_replicas
            self.current = None if is_sated else after_recovery(stall, now, target)
        timeout = spec.start_timeout or pool.start_timeout
        excused_until = stall.until if stall else -math.inf
        if found := self._stalls.check(now, target, timeout, around, excused_until):
            minimum = bounds_of(spec, target, None, keeps_minimum=False)[0]
            self.current = after_stall(self.current, now, found, target.pods, minimum)
        self.was_whole |= target.pods.ready >= spec.min_replicas

    def _leave_alone(self, hands_off: Setback) -> None:
        before = self.current.before if self.current and self.is_hands_off else self.current
        self.current = hands_off._replace(before=before)


def _was_under_way(view: JobView, now: float) -> bool:
    """A job that must start whole is not yet under way just after its owner has started it."""
    if not (view.target and view.target.pods.ready):
        return False
    return not view.starts_whole or now > view.target.resized_at + settings.PLACEMENT_TIMEOUT
