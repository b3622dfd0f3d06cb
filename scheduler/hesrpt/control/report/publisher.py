"""Turns the cycle's state into statuses and Events. A status is rebuilt only for a job that the
cycle touched, and is stored only if it differs from the last. A new condition may get an Event."""

from dataclasses import replace
from typing import NamedTuple

from hesrpt.control.backend import Backend, Event
from hesrpt.control.cache.cache import Cache, JobError
from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.listener import Listener
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.decide.bounds import Role
from hesrpt.control.estimate.ledger import fraction_done
from hesrpt.control.report.conditions import conditions_of, why_resized
from hesrpt.control.report.estimates import basis_of, finish_range
from hesrpt.control.report.forecasts import Forecasts
from hesrpt.control.report.usage import UsageNotes
from hesrpt.control.settings import MATERIAL_SHIFT, MATERIAL_SHIFT_SECONDS
from hesrpt.control.snapshot import JobId
from hesrpt.control.status import Condition, JobStatus, Outlook, Phase
from hesrpt.model.reasons import ConditionType, Reason
from hesrpt.policy.arrivals import BURST_GAP

# These reasons get an Event, but not a warning.
_ROUTINE = {
    *(Reason.OUTRANKED, Reason.SUSPENDED, Reason.MAX_WAIT_TURN, Reason.SUCCEEDED),
    *(Reason.TEAM_AT_LIMIT, Reason.WAITING_FOR_QUOTA, Reason.WAITING_FOR_NODES),
}
_WAITING = {
    *(Reason.OUTRANKED, Reason.FRAGMENTED, Reason.TEAM_AT_LIMIT, Reason.ROOM_GUARANTEED),
    Reason.WAITING_FOR_QUOTA,
}
# These reasons get no Event, since they pass quickly or another reason tells the same.
_FLEETING = {Reason.WAITING_FOR_ROOM, Reason.RESIZING, Reason.LEFT_ALONE, Reason.DRAINING}


class JobReport(NamedTuple):
    """An immutable account of one job, safe to read from another thread."""

    id: JobId
    pool: str
    arrival: float
    status: JobStatus
    size: float
    best_speedup: float
    actual_replicas: int


class Publisher(Listener):
    """Notes which jobs a cycle touches, and publishes their statuses once the cycle is over."""

    def __init__(
        self, backend: Backend, forecasts: Forecasts, usage: UsageNotes | None = None
    ) -> None:
        self._backend = backend
        self._forecasts = forecasts
        self._usage = usage or UsageNotes(lambda note: None)
        self._changed: dict[str, tuple[TrackedPool, TrackedJob]] = {}
        self._reports: dict[str, JobReport] = {}
        self._heirs: set[str] = set()

    def changed(self, pool: TrackedPool, job: TrackedJob) -> None:
        self._changed[job.id.uid] = (pool, job)

    def deleted(self, pool: TrackedPool, job: TrackedJob) -> None:
        self._changed.pop(job.id.uid, None)
        report = self._reports.pop(job.id.uid, None)
        last = report.status if report else job.view.stored or JobStatus()
        self._usage.deleted(job.id, pool.name, _as_it_left(job, last))
        self._forecasts.forget(job)
        # The job's status may have had the only fresh record of arrivals, so another job stores it.
        if heir := next(iter(pool.active.values()), None):
            self._heirs.add(heir.id.uid)
            self.changed(pool, heir)

    def resized(self, pool: TrackedPool, job: TrackedJob, before: int, after: int) -> None:
        message = f"Resized from {before} to {after}. {why_resized(pool, job, before, after)[1]}"
        self._backend.announce(Event(job.id, "Resized", message))

    def publish(self, state: Cache) -> list[JobReport]:
        for pool, job in self._forecasts.collect(state):
            self.changed(pool, job)
        for pool, job in self._changed.values():
            try:
                self._publish_one(pool, job, state.now)
            except Exception as error:
                raise JobError(job.id) from error
        self._changed.clear()
        self._heirs.clear()
        return list(self._reports.values())

    def _publish_one(self, pool: TrackedPool, job: TrackedJob, now: float) -> None:
        uid = job.id.uid
        report = self._reports.get(uid)
        previous = report.status if report else job.view.stored or JobStatus()
        status = self._status_of(pool, job, previous, now)
        is_news = status != previous or status.rounded_slowdown != previous.rounded_slowdown
        if is_news or (uid in self._heirs and _is_behind(previous, pool)):
            self._backend.store(job.id, status)
            self._announce_changes(job.id, previous, status)
        else:
            status = replace(status, arrivals=previous.arrivals)
        self._usage.published(job.id, pool.name, status, previous, now)
        self._reports[uid] = _report(pool, job, status, now)

    def _status_of(
        self, pool: TrackedPool, job: TrackedJob, previous: JobStatus, now: float
    ) -> JobStatus:
        estimator, outlook = job.estimator, None
        can_run = job.desired or _waits_for_room(job)
        if job.bounds.role is Role.COMPETING and can_run and not _is_broken(job):
            outlook = _steadied(previous.outlook, self._forecasts.of(job, previous.outlook), now)
        slowdown, doubt = job.final_slowdown, None
        if outlook:
            doubt = finish_range(pool, job, outlook.finish, now)
        if outlook and outlook is previous.outlook:
            slowdown, doubt = previous.slowdown, previous.finish_range or doubt
        elif outlook:
            slowdown = round(job.slowdown_at(outlook.finish, now, pool.full_size), 2)
        phase = _phase_of(job)
        has_size = job.view.spec.has_size if job.view.spec else previous.has_size
        losses, reported = estimator.loss_tracker.losses, estimator.reported
        told = estimator.completed if reported is None else losses.surviving(reported)
        work = estimator.ledger.work_at(now) if has_size else 0.0
        done = fraction_done(estimator.current.size, work, told)
        if phase is Phase.SUCCEEDED:
            done = 1.0 if job.stopped_short_at is None else job.stopped_short_at
        return JobStatus(
            phase=phase,
            observed_generation=job.view.generation,
            target_uid=job.target_uid,
            replicas=job.expectations.replicas,
            desired_replicas=job.desired,
            ready_replicas=estimator.ledger.ready,
            share=round(job.desired * job.bounds.slots_per_replica / max(pool.view.slots, 1), 4),
            progress=round(done, 4),
            slowdown=slowdown,
            resizes=job.resizes,
            ledger=estimator.ledger,
            reported=estimator.reported,
            declared=estimator.declared,
            learned=estimator.learned,
            waiting_since=job.wait.since,
            running_since=job.wait.running_since,
            finish_time=job.outcome.time if job.outcome else None,
            outlook=outlook,
            conditions=tuple(_dated(each, previous, now) for each in conditions_of(pool, job)),
            reported_at=estimator.reported_at,
            arrivals=pool.arrivals.seen if pool.arrivals.seen.bursts else None,
            report_gap=estimator.report_gap,
            unmeasured=estimator.unmeasured,
            cause=job.outcome.cause if job.outcome and not job.outcome.succeeded else "",
            has_size=has_size,
            pauses=estimator.pause_timer.timed,
            completed=estimator.completed,
            adopted_late=estimator.adopted_late,
            finish_range=doubt,
            basis=basis_of(job),
            start_time=job.view.arrival,
            team=previous.team if previous.phase.is_final else pool.team_of(job),
            pinned_replicas=job.pinned_replicas,
            losses=losses,
            resized_at=job.resized_at,
            rounded_slowdown=slowdown and round(slowdown, 2),
            route=job.view.route if job.view.spec else previous.route,
            meter=job.usage.meter,
            submitted_by=job.usage.submitted_by,
        )

    def _announce_changes(self, job: JobId, previous: JobStatus, status: JobStatus) -> None:
        if status.route and not (previous.route and previous.route.pool == status.route.pool):
            self._backend.announce(Event(job, "Routed", status.route.why))
        known = {each.reason for each in previous.conditions}
        for condition in status.conditions:
            if condition.reason not in known and _is_notable(condition):
                known.add(condition.reason)
                warning = condition.reason not in _ROUTINE
                self._backend.announce(Event(job, condition.reason, condition.message, warning))


def _as_it_left(job: TrackedJob, last: JobStatus) -> JobStatus:
    """A job may end and be deleted between two cycles, so that no status tells of its end."""
    last = replace(
        last,
        start_time=job.view.arrival,
        meter=job.usage.meter,
        submitted_by=job.usage.submitted_by,
    )
    if job.outcome is None:
        return last
    return replace(
        last, phase=_phase_of(job), finish_time=job.ended_at, slowdown=job.final_slowdown
    )


def _waits_for_room(job: TrackedJob) -> bool:
    """Whether a job with no replicas would have some with the pool to itself."""
    return job.grant.reason in _WAITING and job.bounds.minimum <= job.bounds.maximum


def _is_broken(job: TrackedJob) -> bool:
    """Whether none of the job's pods runs, and nobody can say when any will."""
    target = job.view.target
    cannot_land = target and target.placement and target.placement.reason is Reason.CANNOT_LAND
    is_failing = job.stall or cannot_land or (target and target.pods.sick)
    return bool(is_failing) and not job.estimator.ledger.ready


def _is_behind(stored: JobStatus, pool: TrackedPool) -> bool:
    return not stored.arrivals or stored.arrivals.latest < pool.arrivals.seen.latest - BURST_GAP


def _is_notable(condition: Condition) -> bool:
    if condition.type in (ConditionType.FINISHED, ConditionType.WEIGHT_CAPPED):
        return True
    return condition.reason in _ROUTINE or not (condition.holds or condition.reason in _FLEETING)


def _phase_of(job: TrackedJob) -> Phase:
    view, ledger = job.view, job.estimator.ledger
    if job.outcome:
        return Phase.SUCCEEDED if job.outcome.succeeded else Phase.FAILED
    if view.target is None:
        return Phase.PENDING
    if job.bounds.role is Role.RETIRED and not job.usage.is_out_of_time:
        return Phase.SUSPENDED
    has_worked = ledger.work or job.estimator.loss_tracker.losses.work
    if job.expectations.replicas:
        return Phase.RUNNING if ledger.ready or has_worked else Phase.PENDING
    if has_worked or job.usage.is_out_of_time or _waits_for_room(job):
        return Phase.PARKED
    return Phase.PENDING


def _dated(condition: Condition, previous: JobStatus, now: float) -> Condition:
    earlier = previous.condition(condition.type)
    unchanged = earlier is not None and earlier.holds == condition.holds
    return condition._replace(since=earlier.since if earlier and unchanged else now)


def _steadied(old: Outlook | None, new: Outlook | None, now: float) -> Outlook | None:
    """Keep the old forecast unless the new one differs materially."""
    if old is None or new is None:
        return new

    def is_close(was: float, time: float) -> bool:
        return abs(time - was) <= max(MATERIAL_SHIFT_SECONDS, MATERIAL_SHIFT * (time - now))

    if old.next_resize and new.next_resize:
        (was, count), (time, new_count) = old.next_resize, new.next_resize
        same_resize = count == new_count and is_close(was, time)
    else:
        same_resize = old.next_resize == new.next_resize
    return old if same_resize and is_close(old.finish, new.finish) else new


def _report(pool: TrackedPool, job: TrackedJob, status: JobStatus, now: float) -> JobReport:
    target = job.view.target
    actual = target.actual_replicas if target else None
    return JobReport(
        job.id,
        pool.name,
        job.view.arrival,
        status,
        job.estimator.likely(now)[0] if job.estimator.doubt else job.estimator.current.size,
        job.best_rate(pool.full_size),
        status.ready_replicas if actual is None else actual,
    )
