"""Everything that the cycle remembers about one job.

Each new view updates the job's work, pods and setback. From those come the job's bounds, which are
the counts that the next decision may give it, and its `Demand` for that decision.
"""

import math

from hesrpt.control import settings
from hesrpt.control.backend import Verdict, WriteResult
from hesrpt.control.cache.expectations import Expectations
from hesrpt.control.cache.quota import QuotaSearch
from hesrpt.control.cache.setback_tracker import SetbackTracker
from hesrpt.control.cache.setbacks import Setback
from hesrpt.control.cache.stalls import Surroundings
from hesrpt.control.cache.usage import UsageTracker
from hesrpt.control.decide.bounds import (
    Bounds,
    Role,
    bounds_of,
    competing_bounds,
    fixed_bounds,
    has_run,
    least_safe,
    retry_limit,
    trial_bounds,
)
from hesrpt.control.decide.fairness.turns import Wait
from hesrpt.control.decide.state import Demand, Grant, Protection
from hesrpt.control.estimate.estimator import Estimator
from hesrpt.control.estimate.shortfall import stopped_short_at
from hesrpt.control.snapshot import Footprint, JobView, Outcome, Pods, QuotaLimit, TargetView
from hesrpt.control.status import JobStatus, Phase
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import ConditionType, Problem, Reason
from hesrpt.policy.claims import Claim

TARGET_LOST = "TargetDeleted: it was gone before it was seen to end"
_NOTHING_STORED = JobStatus()


class TrackedJob:
    """`observe` updates the job. Call it with each new view, and at `review_at` in any case."""

    def __init__(self, view: JobView, sequence: int, now: float) -> None:
        stored = view.stored or _NOTHING_STORED
        self.id, self.view, self.sequence = view.id, view, sequence
        self.problem: Problem | None = None
        self.estimator = Estimator(stored)
        self.expectations = Expectations()
        self.setback_tracker = SetbackTracker(view, now)
        self.quota: QuotaSearch | None = None
        self.wait = Wait(stored.waiting_since, stored.running_since)
        self.bounds, self.footprint = Bounds(), Footprint()
        self.grant = Grant()
        self.target_uid, self.resizes = stored.target_uid, stored.resizes
        self.outcome: Outcome | None = None
        self.final_slowdown: float | None = None
        self.stopped_short_at: float | None = None
        """The job's last reported fraction, if it succeeded with much of its work undone."""
        if stored.condition(ConditionType.WORK_COMPLETE):
            self.stopped_short_at = stored.progress
        if stored.phase.is_final:
            succeeded = stored.phase is Phase.SUCCEEDED
            cause = stored.remark_on_success if succeeded else stored.cause
            self.outcome = Outcome(succeeded, stored.finish_time, cause)
            self.final_slowdown = stored.slowdown
        self.review_at = -math.inf
        # Once a job has ended and been scaled down, its workload is its owner's again.
        self._released = stored.phase.is_final and stored.replicas <= stored.desired_replicas
        self._target_expected_by = -math.inf if view.stored else now + settings.TARGET_GRACE
        self._sees_target = False
        self._given_up_at = self._sidecars_awaited_until = math.inf
        self.pinned_replicas = stored.pinned_replicas
        self.resized_at = stored.resized_at
        self.protection: Protection | None = None
        self.usage = UsageTracker(stored, view)

    @property
    def desired(self) -> int:
        return self.grant.replicas

    @property
    def held_slots(self) -> int:
        held, footprint = self.expectations.held * self.bounds.slots_per_replica, self.footprint
        if footprint.leader and (held or footprint.leader_node >= 0):
            return held + footprint.leader.slots
        return held

    @property
    def lingering_slots(self) -> int:
        return self.expectations.lingering * self.bounds.slots_per_replica

    @property
    def unplaced_slots(self) -> int:
        """The part of `held_slots` for pods that no node can take, which other jobs may use."""
        placed = self.view.target.pods.placed if self.view.target else 0
        unplaced = min(self.grant.unplaced, max(0, self.expectations.replicas - placed))
        return unplaced * self.bounds.slots_per_replica

    @property
    def setback(self) -> Setback | None:
        return self.setback_tracker.current

    @property
    def stall(self) -> Setback | None:
        return self.setback_tracker.stall

    @property
    def quota_limit(self) -> int | None:
        """The most replicas that Kueue and the ResourceQuotas allow. No quota removes a pod."""
        view, limit = self.view, self.quota.limit if self.quota else None
        if (
            view.quota
            and view.spec
            and view.target
            and view.quota.replicas < view.spec.max_replicas
        ):
            allowed = max(view.quota.replicas, view.target.pods.live)
            return allowed if limit is None else min(limit, allowed)
        return limit

    @property
    def quotas(self) -> tuple[QuotaLimit, ...]:
        """The ResourceQuotas that the job shares with its namespace's other jobs in its pool."""
        spec, limits = self.view.spec, self.view.quotas
        return tuple(it for it in limits if it.pool == spec.pool) if limits and spec else ()

    @property
    def is_refused_pods(self) -> bool:
        trouble = self.view.target.trouble if self.view.target else None
        return trouble is not None and trouble.reason is Reason.PODS_NOT_CREATED

    @property
    def ended_at(self) -> float:
        return (self.outcome.time if self.outcome else None) or 0.0

    @property
    def flow_time(self) -> float:
        """The time from arrival to finish, for a job that has finished."""
        return max(0.0, self.ended_at - self.view.arrival)

    @property
    def is_let_go(self) -> bool:
        """Whether the job has ended, and nothing more is to be done to its workload."""
        target = self.view.target
        return self.outcome is not None and (self._released or not target or target.draining)

    def observe(
        self,
        view: JobView,
        pool: PoolSpec,
        now: float,
        pod_made_at: float,
        room_due_at: float = -math.inf,
    ) -> bool:
        """Returns whether the job has changed enough to call for a new decision. `pod_made_at` and
        `room_due_at` are as in `Surroundings`."""
        bounds, spec, starving = self.bounds, self.view.spec, self.wait.starving
        stall = self.stall if view.quotas and not self.view.quotas else None
        if stall and stall.problem.reason is Reason.PODS_NOT_CREATED:
            # If a quota was what refused the pods, the decision now knows better than a retry.
            self.setback_tracker.current = None
        protection, self.view, self.problem = self.protection, view, view.problem
        if view.spec is None or view.target is None:
            self._lose_sight(now)
            return self.bounds != bounds
        target = self._with_its_unseen_outcome(view.target, now)
        was_reset = self._sees_target and self.expectations.is_surprised_by(target.replicas)
        is_edited = spec != view.spec
        self.setback_tracker.watch_writers(now, target, is_edited=is_edited, was_reset=was_reset)
        if not self.outcome and (self.pinned_replicas is None or not target.replicas):
            self.pinned_replicas = _pinned(view.spec)
        self.target_uid, self._sees_target, self._given_up_at = target.uid, True, math.inf
        estimate_moved = not self.outcome and self._count_work(now, view.spec, target)
        if self.stopped_short_at is not None and view.report:
            # A job's last report can be seen after its end, since another watch brings reports.
            latest = max(self.stopped_short_at, view.report.fraction)
            self.stopped_short_at = latest if latest < settings.NEARLY_DONE else None
        self.footprint = target.footprint
        has_ended = self.outcome is not None and target.ends_itself
        self.expectations.observe(
            now, target.replicas, target.pods, has_ended=has_ended, time_to_stop=target.time_to_stop
        )
        self._count_usage(now)
        self._update_bounds(now, view.spec, target, pool, Surroundings(pod_made_at, room_due_at))
        self.protection = self._protection(now, view.spec, target, pool.min_run_time_limit)
        self.review_at = min(
            self._used_up_at(view.spec, target),
            self.usage.review_at,
            math.inf if self.outcome else self._sidecars_awaited_until,
            self.estimator.review_at,
            self.wait.review_at,
            self.expectations.review_at(),
            self.expectations.lingers_at(),
            self.setback_tracker.review_at(now),
            self.quota.review_at if self.quota else math.inf,
        )
        # A job that stops starving needs a new decision only if it was having a turn.
        turn_changed = starving != self.wait.starving and (self.wait.starving or self.grant.is_turn)
        claim_moved = estimate_moved or is_edited or turn_changed
        claim_moved |= _terms_differ(protection, self.protection)
        return self.bounds != bounds or (claim_moved and self.bounds.role is Role.COMPETING)

    def assign(self, grant: Grant) -> None:
        self.grant = grant

    def note_result(
        self, now: float, replicas: int, result: WriteResult, pool_resizes: int
    ) -> None:
        # Observe the job again at once, even if its next view is the same as its last.
        self.review_at, answered_at = now, max(now, result.time)
        if result.verdict in (Verdict.APPLIED, Verdict.UNKNOWN):
            certain = result.verdict is Verdict.APPLIED
            self.expectations.note_write(answered_at, replicas, certain=certain)
        if result.verdict is Verdict.APPLIED:
            self.resizes, self.resized_at = self.resizes + 1, answered_at
            self.setback_tracker.note_applied()
        elif result.verdict is Verdict.STALE:
            self.expectations.stale_until = answered_at + settings.STALE_RETRY
        else:
            self.setback_tracker.note_refused(answered_at, result, pool_resizes)

    def demand(self, now: float, max_weight: float, team: str = "") -> Demand:
        claim = self.claim(now, max_weight) if self.bounds.role is Role.COMPETING else None
        estimator, belief = self.estimator, None
        if estimator.doubt and not estimator.is_saving:
            belief = (estimator.doubt.belief, estimator.work_counted(now))
        demand = Demand(
            self.id.uid,
            self.bounds,
            claim,
            self.wait,
            belief,
            self.footprint,
            team,
            self.protection,
        )
        if self.view.spec and self.view.spec.time_limit:
            demand = demand._replace(time_left=self.time_left(now))
        if not self.view.quotas:
            return demand
        live = min(self.expectations.live, self.expectations.replicas)
        return demand._replace(quotas=self.quotas, live=live)

    def claim(self, now: float, max_weight: float) -> Claim:
        spec, bounds, estimator = self.view.spec, self.bounds, self.estimator
        assert spec is not None, "only a competing job has a claim"
        size, remaining = estimator.size_and_remaining(now)
        _, speedup, pause, shrink_pause = estimator.current
        paused_for = estimator.ledger.since - now
        # By position: this runs for every job at every decision, and keywords double its cost.
        return Claim(
            self.sequence,
            size,
            remaining,
            speedup,
            self.view.arrival,
            bounds.minimum,
            bounds.maximum,
            bounds.step,
            spec.weight if spec.weight < max_weight else max_weight,
            pause,
            bounds.slots_per_replica,
            self.expectations.replicas,
            bounds.keeps_minimum,
            spec.parkable,
            paused_for if paused_for > 0 else 0.0,
            self.resizes,
            spec.requested,
            shrink_pause,
            estimator.loss_tracker.checkpoints(now),
            estimator.doubt.trial if estimator.doubt else math.inf,
        )

    def time_left(self, now: float) -> float:
        """How much longer its time limit lets the job run."""
        limit = self.view.spec.time_limit if self.view.spec else None
        return max(limit - self.usage.meter.running_seconds_at(now), 0.0) if limit else math.inf

    def best_speedup(self, pool_slots: int) -> float:
        """The job's speedup with the pool to itself."""
        spec, target, room = self.view.spec, self.view.target, pool_slots
        if target:
            limits = target.limits
            room = min(room // target.slots_per_replica, limits.maximum, limits.usable)
        return spec.best_speedup(room, self.estimator.current.speedup) if spec else 1.0

    def best_rate(self, pool_slots: int) -> float:
        """The work that the job would do in a second, with its best pool to itself."""
        return self.best_speedup(pool_slots) * (self.view.route.handicap if self.view.route else 1)

    def slowdown_at(self, finish: float, now: float, pool_slots: int) -> float:
        """The job's slowdown if it ends at `finish`, by the present estimate of its size."""
        solo_time = self.estimator.likely(now)[0] / self.best_rate(pool_slots)
        return max(1.0, (finish - self.view.arrival) / solo_time)

    def record_slowdown(self, pool_slots: int) -> None:
        """For a job that has succeeded: by the work that it really did, not by what it declared."""
        was_refused = self.estimator.declared is None and self.view.stored is not None
        if self.outcome and self.outcome.succeeded and self.view.target and not was_refused:
            solo_time = self.estimator.settle(self.best_rate(pool_slots))
            self.final_slowdown = max(1.0, self.flow_time / solo_time) if solo_time else 1.0

    def _with_its_unseen_outcome(self, target: TargetView, now: float) -> TargetView:
        """The target, with the program's outcome as its own once sidecars have had time to stop."""
        if self.outcome or not target.unseen_outcome:
            self._sidecars_awaited_until = math.inf
            return target
        until = min(self._sidecars_awaited_until, now + settings.SIDECAR_GRACE)
        self._sidecars_awaited_until = until
        return target._replace(outcome=target.unseen_outcome) if now >= until else target

    def _lose_sight(self, now: float) -> None:
        """For a job with no spec or no target. The backend counts its pods as foreign pods."""
        self.target_uid = self.view.target_uid or self.target_uid
        if not self.outcome and self.view.unmanaged and (outcome := self.view.unmanaged.outcome):
            self._end(outcome, now)
        self.estimator.stop(now)
        self._count_usage(now)
        self.expectations.observe(now, 0, Pods())
        self.footprint = Footprint()
        self.wait, self._sees_target, self.setback_tracker.current = Wait(), False, None
        self.bounds = Bounds(slots_per_replica=self.bounds.slots_per_replica)
        self.review_at = self.expectations.review_at()
        reason = self.problem.reason if self.problem else None
        if reason is Reason.TARGET_MISSING and now < self._target_expected_by:
            self.problem, self.review_at = None, self._target_expected_by
        if reason is not Reason.TARGET_DELETED or self.outcome:
            self._given_up_at = math.inf
        elif now < (given_up_at := min(self._given_up_at, now + settings.TARGET_GRACE)):
            self.problem, self.review_at, self._given_up_at = None, given_up_at, given_up_at
        elif self.estimator.reported == 1:
            self._end(Outcome(True, self.estimator.reported_at), now)
        else:
            self._end(Outcome(False, cause=TARGET_LOST), now)

    def _count_work(self, now: float, spec: JobSpec, target: TargetView) -> bool:
        """Also notices the job's end. Returns whether its estimate has moved materially."""
        if target.outcome:
            # A status does not store the pauses, and the job may have ended under no operator.
            self.estimator.choose_pauses(spec)
            if target.outcome.succeeded and target.shards <= 1:
                ended_at = min(now, target.outcome.time or now)
                self.stopped_short_at = stopped_short_at(self.estimator, self.view.report, ended_at)
            self._end(target.outcome, now)
            return False
        # Read before counting, which may move the ledger's anchor past that moment.
        used_up_at = self._used_up_at(spec, target) if self.estimator.declared else math.inf
        has_moved = self.estimator.count(now, spec, target, self.view.report)
        says_it_is_done = self.estimator.reported == 1 and not target.ends_itself
        if says_it_is_done or self._used_up_at(spec, target) <= now:
            self._end(Outcome(True, used_up_at if self.view.arrival < used_up_at else now), now)
        return has_moved

    def _count_usage(self, now: float) -> None:
        if not self.outcome and (outcome := self.usage.observe(now, self.view, self.expectations)):
            self._end(outcome, now)

    def _used_up_at(self, spec: JobSpec, target: TargetView) -> float:
        """When endAtSize will end the job."""
        if self.outcome or target.ends_itself or not spec.end_at_size:
            return math.inf
        return self.estimator.ledger.time_of(self.estimator.current.size)

    def _end(self, outcome: Outcome, now: float) -> None:
        self.outcome = outcome._replace(time=min(now, outcome.time or now))
        self.estimator.stop(self.ended_at)
        self.usage.stop(self.ended_at)

    def _update_bounds(
        self, now: float, spec: JobSpec, target: TargetView, pool: PoolSpec, around: Surroundings
    ) -> None:
        estimator = self.estimator
        retired = self.outcome is not None or spec.suspend or self.usage.is_out_of_time
        if retired or target.draining:
            self.wait = Wait()
        else:
            is_running = estimator.ledger.ready > 0
            patience = None if is_running else estimator.patience(now, spec.min_replicas)
            pause = estimator.current.pause
            self.wait = self.wait.after(now, is_running, pool.max_wait, pause, patience)
        self._released |= self.outcome is not None and target.replicas <= least_safe(target)
        is_left_alone = target.draining or self._released or self.setback_tracker.is_hands_off
        # A shrink would remove the pods whose containers show how the program ended.
        is_left_alone |= not retired and target.unseen_outcome is not None
        if retired or is_left_alone:
            self.quota = None
        elif self.quota or target.pods.gated:
            self.quota = self.quota or QuotaSearch()
            self.quota.watch(now, spec, target)
        if (retired or is_left_alone) and not self.setback_tracker.is_hands_off:
            self.setback_tracker.current = None
        if is_left_alone:
            self.bounds = fixed_bounds(Role.LEFT_ALONE, target, has_ended=bool(self.outcome))
        elif retired:
            self.bounds = fixed_bounds(Role.RETIRED, target, has_ended=bool(self.outcome))
        elif self.setback_tracker.is_probing(now, target):
            self.bounds = trial_bounds(spec, target)
        else:
            self.bounds = self._competing_bounds(now, spec, target, pool, around)

    def _protection(
        self, now: float, spec: JobSpec, target: TargetView, limit: float
    ) -> Protection | None:
        tracker, time_to_save = self.estimator.loss_tracker, 0.0
        if not (spec.min_run_time or tracker.needs_headway):
            return None
        # Replicas that cannot start are not worth protecting, and a job's result has its own rule.
        if self.stall or self.bounds.limited_by is Reason.FINISHING:
            return None
        checkpoints = tracker.checkpoints(now) if tracker.needs_headway else None
        # A hold that is sure to end before the save would only waste the room.
        if checkpoints and not (checkpoints.is_exact and checkpoints.interval > limit):
            time_to_save = min(checkpoints.first_save, limit)
        run = tracker.losses.run
        return Protection(
            min(spec.min_run_time, limit),
            time_to_save,
            -math.inf if self.resized_at is None else self.resized_at,
            run.since if run and run.replicas == target.replicas else math.inf,
        )

    def _competing_bounds(
        self, now: float, spec: JobSpec, target: TargetView, pool: PoolSpec, around: Surroundings
    ) -> Bounds:
        tracker = self.setback_tracker
        tracker.watch_pods(now, spec, target, pool, around)
        quota, stall, limit = self.quota, tracker.stall, tracker.most_replicas(spec, target)
        if (allowed := self.quota_limit) is not None:
            limit = allowed if limit is None else min(limit, allowed)
        is_partial = stall is not None and stall.is_partial
        # Kueue, or the job's owner, may have set its count before it had a grant.
        is_early = self.view.starts_whole and self.resized_at is None
        began_in_part = target.pods.unschedulable > 0 and not tracker.was_whole
        is_early = is_early and (began_in_part or not has_run(target, self.estimator))
        never_whole = is_early or (is_partial and not tracker.was_whole)
        bounds = competing_bounds(spec, target, self.estimator, limit, never_whole=never_whole)
        if is_partial or (quota and quota.limit is not None and not quota.is_at_the_edge):
            bounds = bounds._replace(stalled_count=0)
        elif stall and now >= stall.until and not (quota and quota.limit is not None):
            # A retry in room that no other job wants need not wait for the pool's next round.
            retry = retry_limit(spec, target, stall.keeps)
            if retry <= bounds_of(spec, target, allowed, bounds.keeps_minimum)[1]:
                bounds = bounds._replace(stalled_count=max(bounds.stalled_count, retry))
        # Otherwise a team could start a job in another's guarantee, and then make it unparkable.
        is_pinned_by_edit = _pinned(spec) > (self.pinned_replicas or 0)
        return bounds._replace(pins=False) if is_pinned_by_edit else bounds


def _terms_differ(before: Protection | None, after: Protection | None) -> bool:
    """A minRunTime that has merely begun again is the same as before."""
    if before and after and not (before.time_to_save or after.time_to_save):
        return before.min_run_time != after.min_run_time
    return before != after


def _pinned(spec: JobSpec) -> int:
    return 0 if spec.parkable else spec.min_replicas
