"""Everything that the cycle remembers about one job."""

import math

from hesrpt.control.account import Account
from hesrpt.control.holding import Holding
from hesrpt.control.reasons import Problem, Reason
from hesrpt.control.setbacks import Setbacks
from hesrpt.control.snapshot import JobView, Outcome, Pods, TargetView
from hesrpt.control.status import JobStatus, Phase
from hesrpt.control.terms import Role, Terms, bounds_of, finishing_bounds, fixed_terms
from hesrpt.control.waiting import Wait
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import PoolSpec
from hesrpt.policy.claims import Claim

_NO_STATUS = JobStatus()
_TARGET_GRACE = 2.0


class TrackedJob:
    """`observe` brings it up to date; it need not be called again until `review_at`, unless the
    view changes."""

    def __init__(self, view: JobView, sequence: int, now: float) -> None:
        stored = view.stored or _NO_STATUS
        self.id = view.id
        self.view = view
        self.problem: Problem | None = None
        self.sequence = sequence
        self.account = Account(stored)
        self.wait = Wait(stored.waiting_since, stored.running_since)
        self.holding = Holding()
        self.setbacks = Setbacks()
        self.terms = Terms()
        self.target_uid = stored.target_uid
        self.resizes = stored.resizes
        self.outcome: Outcome | None = None
        self.final_slowdown: float | None = None
        if stored.phase.is_final:
            self.outcome = Outcome(
                stored.phase is Phase.SUCCEEDED, stored.finish_time, stored.cause
            )
            self.final_slowdown = stored.slowdown
        self.observations = 0
        self.desired = 0
        self.has_turn = False
        self.held_slots = 0
        self.review_at = -math.inf
        self.short_of_room_since = math.inf
        self.retry_at = -math.inf
        self._released = stored.phase.is_final and not stored.desired_replicas < stored.replicas
        self._target_expected_by = -math.inf if view.stored else now + _TARGET_GRACE
        self._own_counts: tuple[int, ...] = ()

    def observe(self, view: JobView, pool: PoolSpec, now: float, pod_made_at: float) -> None:
        self.view, self.problem = view, view.problem
        self.observations += 1
        spec, target = view.spec, view.target
        if spec is None or target is None:
            self._lose_sight(now)
            return
        self.target_uid = target.uid
        if self._own_counts and target.replicas not in self._own_counts and not target.draining:
            self.setbacks.note_reset(now, target.last_writer)
        if target.replicas != self.holding.replicas or not self._own_counts:
            self._own_counts = (target.replicas,)
        self.holding.observe(now, target.replicas, target.pods)
        ends_at = math.inf if self.outcome else self._count_work(now, spec, target)
        if self.outcome and target.ends_itself:
            self.holding.promised = 0
        self.terms = self._negotiate(now, spec, target, pool, pod_made_at)
        self.held_slots = self.holding.held * target.slots_per_replica
        self.review_at = min(
            ends_at,
            self.account.review_at,
            self.wait.review_at,
            self.holding.review_at(),
            self.setbacks.review_at(now),
        )

    def note_write(self, now: float, replicas: int, *, certain: bool) -> None:
        self.holding.note_write(now, replicas)
        if certain:
            self._own_counts = (replicas,)
            self.holding.replicas = replicas
            self.resizes += 1
            self.short_of_room_since = math.inf
            self.setbacks.rejection.clear()
        else:
            self._own_counts = (self.holding.replicas, replicas)
        self.held_slots = self.holding.held * self.terms.slots_per_replica

    def claim(self, now: float, max_weight: float) -> Claim:
        terms, account = self.terms, self.account
        spec = terms.spec
        assert spec is not None, "only a competing job has a claim"
        size, remaining = account.estimate(now)
        return Claim(
            sequence=self.sequence,
            size=size,
            remaining=remaining,
            speedup=account.speedup,
            arrival=self.view.arrival,
            minimum=terms.minimum,
            maximum=terms.maximum,
            step=spec.step,
            weight=min(spec.weight, max_weight),
            resize_cost=spec.resize_cost,
            slots_per_replica=terms.slots_per_replica,
            current=self.holding.replicas,
            must_run=terms.keeps_minimum,
            parkable=spec.parkable,
            paused_for=max(0.0, account.ledger.since - now),
            resizes=self.resizes,
            requested=spec.requested,
        )

    def best_speedup(self, pool_slots: int) -> float:
        """Its speedup with the pool to itself."""
        spec, target = self.view.spec, self.view.target
        if spec is None:
            return 1.0
        room = pool_slots
        if target:
            room = min(room // target.slots_per_replica, target.limits.maximum)
        return spec.best_speedup(room, self.account.speedup)

    def slowdown_at(self, finish: float, now: float, pool_slots: int) -> float:
        """Its slowdown if it finishes then, by the present estimate of its size."""
        solo_time = self.account.estimate(now)[0] / self.best_speedup(pool_slots)
        return max(1.0, (finish - self.view.arrival) / solo_time)

    @property
    def flow_time(self) -> float:
        """From arrival to finish, once it has finished."""
        finish = self.outcome.time if self.outcome else None
        return max(0.0, (finish or 0.0) - self.view.arrival)

    def close_books(self, pool_slots: int) -> None:
        """Work out its slowdown from the work that it really did, not from what it declared."""
        if not (self.outcome and self.outcome.succeeded and self.view.spec):
            return
        best = self.best_speedup(pool_slots)
        self.account.settle(best * self.view.spec.resize_cost)
        # A job that ends within its first pause has had no work counted.
        least = min(self.account.size / best, self.view.spec.resize_cost)
        solo_time = max(self.account.ledger.work / best, least)
        self.final_slowdown = max(1.0, self.flow_time / solo_time) if solo_time else 1.0

    def _lose_sight(self, now: float) -> None:
        """The backend now counts this job's pods as it does anyone else's."""
        self.account.stop(now)
        self.wait.excuse()
        self.holding.observe(now, 0, Pods())
        self.held_slots = self.holding.held * self.terms.slots_per_replica
        self.terms = Terms(slots_per_replica=self.terms.slots_per_replica)
        self.review_at = self.holding.review_at()
        self._own_counts = ()
        missing = self.problem is not None and self.problem.reason is Reason.TARGET_MISSING
        if missing and now < self._target_expected_by:
            # The two are usually applied together, and either watch can be the first to tell.
            self.problem, self.review_at = None, self._target_expected_by

    def _count_work(self, now: float, spec: JobSpec, target: TargetView) -> float:
        """Update the books and notice the end. Returns when the clock alone would end the job."""
        account = self.account
        if target.outcome:
            ended_at = min(now, target.outcome.time or now)
            self._finish(target.outcome.succeeded, ended_at, target.outcome.cause)
            return math.inf
        by_size = spec.end_at_size and not target.ends_itself
        # Looked at before counting, which would move the anchor past the moment.
        ran_out = account.ledger.time_of(account.size) if account.declared else math.inf
        account.count(now, spec, target, self.view.report)
        ends_at = account.ledger.time_of(account.size) if by_size else math.inf
        if ends_at <= now or (account.reported == 1 and not target.ends_itself):
            self._finish(True, ran_out if by_size and self.view.arrival < ran_out < now else now)
            return math.inf
        return ends_at

    def _finish(self, succeeded: bool, time: float, cause: str = "") -> None:
        self.outcome = Outcome(succeeded, time, cause)
        self.account.stop(time)

    def _negotiate(
        self, now: float, spec: JobSpec, target: TargetView, pool: PoolSpec, pod_made_at: float
    ) -> Terms:
        least = 0 if target.limits.zero_is_safe else min(target.replicas, target.limits.minimum)
        if self.outcome and target.replicas <= least:
            self._released = True
        hands_off = target.draining or self._released or self.setbacks.hands_off(now)
        if self.outcome or spec.suspend or target.draining:
            self.wait.excuse()
        else:
            self.wait.observe(now, self.account.ledger.ready > 0, pool.max_wait, spec.resize_cost)
        if hands_off:
            return fixed_terms(Role.LEFT_ALONE, 0 if target.outcome else target.replicas, target)
        if self.outcome or spec.suspend:
            return fixed_terms(Role.RETIRED, least, target)

        self.setbacks.watch_start(now, target, pod_made_at)
        stalled_at = self.setbacks.stalled_at if now < self.setbacks.stall.until else None
        has_begun = target.pods.ready > 0 or self.account.ledger.work > 0
        unparkable = not spec.parkable and (has_begun or stalled_at is None)
        finishing = self.account.reported == 1
        keeps_minimum = target.replicas > 0 and (unparkable or least > 0 or finishing)
        bounds = bounds_of(spec, target, stalled_at, keeps_minimum)
        if finishing:
            bounds = finishing_bounds(bounds, target.replicas, self.account.is_saving)
        on_offer = 0
        if stalled_at is not None:
            minimum, maximum, _ = bounds_of(spec, target, None, keeps_minimum)
            on_offer = target.replicas if minimum <= target.replicas <= maximum else 0
        return Terms(
            Role.COMPETING,
            *bounds,
            keeps_minimum,
            self.wait.starving,
            target.slots_per_replica,
            spec,
            self.account.revision,
            on_offer,
        )
