"""Backoffs as 0.1.0 released it. The operator keeps a Setback instead."""

import math

from hesrpt.control import settings
from hesrpt.control.cache.backoff import Backoff
from hesrpt.control.cache.stalls import _NOT_CREATED, _UNSCHEDULABLE
from hesrpt.control.snapshot import Pods, TargetView
from hesrpt.model.durations import format_duration
from hesrpt.model.reasons import Problem, Reason


class Backoffs:
    """Kept in memory only: a restarted operator simply tries again."""

    def __init__(self) -> None:
        self.rejection = Backoff(*settings.REJECTION_BACKOFF)
        self.contest = Backoff(*settings.CONTEST_BACKOFF)
        self.stall = Backoff(*settings.STALL_BACKOFF)
        self.trial = Backoff(*settings.STALL_BACKOFF)
        self.stale_until = -math.inf
        self.stalled_at = 0
        """The count that it may keep, since the rest of its replicas last failed to start."""
        self._started = 0
        self._stall_deadline = self._recovered_at = self._trial_ends = math.inf
        self._sick_since = self._last_sick = -math.inf
        self._was_sick = False
        self._short_since = self._fell_back_at = math.inf
        self._furthest = 0.0
        self._was_all_placed = False
        self._pool_resizes = 0
        self._resets = 0
        self._last_reset = self._edited_at = -math.inf

    def hands_off(self, now: float) -> bool:
        return now < self.rejection.until or now < self.contest.until

    def stall_limit(self, now: float) -> int | None:
        return self.stalled_at if now < self.stall.until else None

    def review_at(self, now: float) -> float:
        times = (
            *(self.rejection.until, self.contest.until, self.stall.until, self.trial.until),
            *(self._stall_deadline, self._recovered_at, self._trial_ends),
        )
        return min([time for time in times if time > now], default=math.inf)

    def note_stale(self, now: float) -> None:
        self.stale_until = now + settings.STALE_RETRY

    def note_rejection(self, now: float, detail: str, pool_resizes: int) -> None:
        # A retry is costly only if other jobs are resized to make way for it. In an outage none
        # are, so retries stay frequent, and it recovers soon after.
        longest, harmless = settings.REJECTION_BACKOFF[1], 2 * settings.EXPECTATION_TIMEOUT
        self.rejection.longest = harmless if pool_resizes == self._pool_resizes else longest
        self._pool_resizes = pool_resizes
        message = f"The last resize failed and will be retried: {detail}"
        self.rejection.fail(now, Problem(Reason.WRITE_REJECTED, message))

    def note_edit(self, now: float) -> None:
        """Its owner changed its spec."""
        self._edited_at = now
        if now - self._last_reset < settings.APPLIED_TOGETHER:
            self._resets = 0
            self.contest.clear()

    def note_reset(self, now: float, writer: str) -> None:
        """Someone else changed the count."""
        if now - self._edited_at < settings.APPLIED_TOGETHER:
            return
        if now - self._last_reset > settings.RESET_MEMORY:
            self._resets = 0
            self.contest.clear()
        self._resets += 1
        self._last_reset = now
        is_kubectl = writer.startswith("kubectl")
        allowed = settings.RESETS_BY_KUBECTL if is_kubectl else settings.RESETS_BEFORE_YIELDING
        if self._resets >= allowed and now >= self.contest.until:
            message = (
                f"{writer or 'Another writer'} keeps resetting the replica count, so it is left "
                "as it is for now. Make that writer ignore the field."
            )
            self.contest.fail(now, Problem(Reason.CONTESTED, message))

    def watch_start(self, now: float, target: TargetView, pod_made_at: float = 0.0) -> None:
        """Notice granted replicas that are sick, or make no headway towards being ready.

        `pod_made_at` is when any job of the pool last gained a pod.
        """
        pods = target.pods
        all_placed = pods.placed >= target.replicas
        self._watch_recovery(now, pods, all_placed)
        if pods.ready >= target.replicas:
            self._short_since = self._stall_deadline = math.inf
            return
        # Headway is a pod placed; or once all are, a pod newly ready. Counting the ready ones would
        # not do, since a Job of brief shards is never all ready at once.
        headway = pods.last_ready_at if all_placed else pods.placed
        renewed = math.isinf(self._short_since) or all_placed != self._was_all_placed
        if renewed or headway > self._furthest:
            self._short_since, self._furthest, self._was_all_placed = now, headway, all_placed
        self._fell_back_at = min(self._fell_back_at, now) if headway < self._furthest else math.inf
        timeout, problem = _diagnose(target, all_placed)
        self._stall_deadline = self._short_since + timeout
        if problem is _NOT_CREATED and not target.trouble:
            # After a burst the controller may simply not have come to this job yet.
            latest = self._short_since + settings.BUSY_CONTROLLER_TIMEOUT
            self._stall_deadline = max(self._stall_deadline, min(pod_made_at + timeout, latest))
        if pods.sick:
            # Those that it was left because nobody wanted their room are not a new failure.
            since = max(self._sick_since, self.stall.until)
            self._stall_deadline = since + settings.SICKNESS_TIMEOUT
        if now >= self._stall_deadline:
            self._short_since = self._stall_deadline = math.inf
            # The count dips briefly between one shard and the next. A long dip means lost pods.
            is_lost = now - self._fell_back_at >= timeout / 2
            started = pods.placed if is_lost else int(self._furthest)
            if pods.sick or problem is _NOT_READY:
                started = pods.placed - pods.sick if pods.sick else pods.ready
            self._started, self.stalled_at = started, max(started, pods.healthy_span)
            self.stall.fail(now, target.trouble or problem)

    def watch_trial(self, now: float, target: TargetView) -> bool:
        """For a job whose pods seem unable to land. Admission may yet change them, so it is tried
        until one of them has been seen. Returns whether that is under way."""
        if now < self.trial.until:
            return False
        self._trial_ends = min(self._trial_ends, now + settings.PLACEMENT_TIMEOUT)
        if target.placement and (target.pods.live or now >= self._trial_ends):
            self._trial_ends = math.inf
            self.trial.fail(now, target.placement)
        return now >= self.trial.until

    def _watch_recovery(self, now: float, pods: Pods, all_placed: bool) -> None:
        if pods.sick:
            is_relapse = now - self._last_sick < settings.RECOVERY_TIME or self._was_sick
            self._sick_since = self._sick_since if is_relapse else now
        if pods.sick or self._was_sick:
            self._last_sick = now
        self._was_sick, problem = pods.sick > 0, self.stall.problem
        if not (problem and all_placed and pods.ready > self._started):
            self._recovered_at = math.inf
            return
        proof = settings.RECOVERY_TIME if problem.reason is Reason.PODS_CRASHING else 0.0
        self._recovered_at = min(self._recovered_at, now + proof)
        if now >= self._recovered_at:
            self.stall.clear()


_NOT_READY = Problem(
    Reason.PODS_NOT_READY,
    f"Some of its pods were not ready after {format_duration(settings.READINESS_TIMEOUT)}; "
    "check their image, command and probes.",
)


def _diagnose(target: TargetView, all_placed: bool) -> tuple[float, Problem]:
    """How long to wait for replicas that are not ready, and what to say then."""
    pods = target.pods
    if pods.unschedulable and not all_placed:
        return settings.PLACEMENT_TIMEOUT, _UNSCHEDULABLE
    awaits_a_pod = pods.terminating or (target.starts_in_turn and pods.ready < pods.live)
    if pods.live < target.replicas and target.trouble and target.trouble.reason is Reason.PODS_LOST:
        return settings.REPLACEMENT_TIMEOUT, target.trouble
    if pods.live < target.replicas and not awaits_a_pod:
        return settings.PLACEMENT_TIMEOUT, _NOT_CREATED
    # Images are slow to pull, and a new pod may first have to wait for an old one to save.
    saving = (target.save_time or 0.0) if pods.terminating else 0.0
    return settings.READINESS_TIMEOUT + saving, _NOT_READY
