"""Why a job has what it has, as conditions.

Messages leave out whatever changes with each arrival, such as a job's rank, so that one arrival
does not rewrite every status.
"""

from collections.abc import Iterator

from hesrpt.control.account import SAVING_TIME
from hesrpt.control.job import TrackedJob
from hesrpt.control.pool import TrackedPool
from hesrpt.control.reasons import ConditionType, Problem, Reason
from hesrpt.control.snapshot import TargetView
from hesrpt.control.status import Condition
from hesrpt.control.terms import Role
from hesrpt.model.durations import format_duration
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import DEFAULT_POLICY
from hesrpt.model.speedup import fastest_count

_ACCEPTED = Condition(ConditionType.ACCEPTED, True, Reason.ACCEPTED, "The job is being managed.")
_AT_A_LIMIT = {
    Reason.AT_MAXIMUM: "It has the most replicas that it allows.",
    Reason.SHARDS_LEFT: "It has a replica for each completion that its Job has left.",
    Reason.WHOLE_POOL: "It has all the replicas that the pool can hold.",
    Reason.FINISHING: "It has reported all its work done, and keeps its replicas to save it.",
    Reason.ROOM_LENT: "The room for replicas that did not start is open to others until a retry.",
}


def conditions_of(pool: TrackedPool, job: TrackedJob) -> Iterator[Condition]:
    spec, target = job.view.spec, job.view.target
    if job.outcome:
        yield _ACCEPTED
        if job.outcome.succeeded:
            yield Condition(ConditionType.FINISHED, True, Reason.SUCCEEDED, "The job succeeded.")
        else:
            cause = job.outcome.cause.rstrip(".")
            message = f"Its target failed: {cause}." if cause else "Its target failed."
            yield Condition(ConditionType.FINISHED, True, Reason.FAILED, message)
    elif job.problem:
        yield Condition(ConditionType.ACCEPTED, False, *job.problem)
    elif spec and target:
        yield _ACCEPTED
        yield Condition(ConditionType.ALLOCATED, job.desired > 0, *why_allocated(pool, job))
        yield _scaled(job, target)
        yield from _warnings(pool, job, spec, target)


def why_allocated(pool: TrackedPool, job: TrackedJob) -> tuple[Reason, str]:
    terms, target = job.terms, job.view.target
    if job.outcome:
        return Reason.SUCCEEDED, "The job has finished."
    if terms.role is Role.RETIRED:
        return Reason.SUSPENDED, "spec.suspend is set."
    if target and target.draining:
        return Reason.DRAINING, "Its target is ending and can no longer be resized."
    if terms.spec is None:
        return Reason.LEFT_ALONE, "It keeps what it holds; the Scaled condition says why."
    if not job.desired:
        return _why_nothing(pool, job)
    return _why_this_many(pool, job, terms.spec.step)


def _why_nothing(pool: TrackedPool, job: TrackedJob) -> tuple[Reason, str]:
    terms, target = job.terms, job.view.target
    if target and target.placement and target.placement.reason is Reason.CANNOT_LAND:
        return target.placement
    if not pool.view.slots:
        return Reason.NO_CAPACITY, (
            f"Pool {pool.name} has no room: it needs Ready, schedulable nodes that match it "
            "and are not full of other pods."
        )
    if terms.maximum < terms.minimum and terms.limited_by is Reason.ROOM_LENT:
        return Reason.ROOM_LENT, _AT_A_LIMIT[Reason.ROOM_LENT]
    most = min(terms.maximum, pool.view.slots // terms.slots_per_replica)
    if most < terms.minimum:
        return Reason.MINIMUM_TOO_LARGE, (
            f"It needs at least {terms.minimum} replicas and can have at most {most}. "
            "Lower minReplicas or make room."
        )
    return Reason.OUTRANKED, f"Every slot of pool {pool.name} does more good with another job."


def _why_this_many(pool: TrackedPool, job: TrackedJob, step: int) -> tuple[Reason, str]:
    terms = job.terms
    if terms.limited_by is Reason.FINISHING:
        return Reason.FINISHING, _AT_A_LIMIT[Reason.FINISHING]
    if job.desired == terms.minimum < terms.maximum:
        if job.has_turn:
            waited = format_duration(pool.view.spec.max_wait)
            return Reason.MAX_WAIT_TURN, f"It is owed a turn after waiting {waited}."
        if terms.keeps_minimum:
            return Reason.KEPT_AT_MINIMUM, "It cannot be parked, so it keeps its minimum."
    room = pool.view.slots // terms.slots_per_replica
    if job.desired + step > min(terms.maximum, room):
        reason = terms.limited_by if terms.maximum <= room else Reason.WHOLE_POOL
        return reason, _AT_A_LIMIT[reason]
    if job.desired == fastest_count(job.account.speedup, terms.minimum, terms.maximum, step):
        return Reason.AT_PEAK, "More replicas would not make it faster."
    within_reach = min(terms.maximum, job.desired + pool.idle_slots // terms.slots_per_replica)
    if fastest_count(job.account.speedup, job.desired, within_reach, step) == job.desired:
        return Reason.SHARE, "This is its share: more would cost other jobs more than it gained."
    if pool.view.spec.policy != DEFAULT_POLICY:
        return Reason.SHARE, f"Slots are idle, but policy {pool.view.spec.policy} gives it no more."
    return Reason.RESIZE_TOO_COSTLY, (
        "Slots are idle and more would be faster, but not by enough to repay the pause of a resize "
        "before it ends or the next job is expected. Lower resizeCost if the pause is shorter."
    )


def _scaled(job: TrackedJob, target: TargetView) -> Condition:
    setbacks = job.setbacks
    problem = None
    if job.terms.role is Role.LEFT_ALONE and not target.draining:
        problem = max(setbacks.contest, setbacks.rejection, key=lambda each: each.until).problem
    elif job.terms.limited_by is Reason.ROOM_LENT or job.desired > setbacks.stalled_at:
        problem = setbacks.stall.problem
    if problem is None and job.desired > job.holding.replicas:
        problem = Problem(Reason.WAITING_FOR_ROOM, "It grows once other pods have stopped.")
    elif problem is None and not job.desired == target.pods.ready == target.pods.live:
        problem = Problem(Reason.RESIZING, "Pods are starting or stopping.")
    if problem:
        return Condition(ConditionType.SCALED, False, *problem)
    return Condition(ConditionType.SCALED, True, Reason.UP_TO_DATE, "All its replicas are ready.")


def _warnings(
    pool: TrackedPool, job: TrackedJob, spec: JobSpec, target: TargetView
) -> Iterator[Condition]:
    if target.placement:
        yield Condition(ConditionType.CONFINED, False, *target.placement)
    if spec.weight > (cap := pool.view.spec.max_weight):
        message = f"Its weight of {spec.weight:g} counts as {cap:g}, the pool's maxWeight."
        yield Condition(ConditionType.WEIGHT_CAPPED, True, Reason.ABOVE_MAX_WEIGHT, message)
    if job.view.warning:
        yield Condition(ConditionType.ESTIMATE_HOLDS, False, *job.view.warning)
    elif job.account.is_silent:
        message = (
            "It has stopped reporting progress, though its replicas are ready. It may be hung: "
            "see `hesrpt logs`."
        )
        yield Condition(ConditionType.ESTIMATE_HOLDS, False, Reason.REPORTS_STOPPED, message)
    elif job.account.reported == 1:
        if not job.account.is_saving:
            message = (
                f"It reported all its work done over {format_duration(SAVING_TIME)} ago and has "
                "not ended, so it may now be shrunk to its minimum."
            )
            yield Condition(ConditionType.ESTIMATE_HOLDS, False, Reason.OVERRUN, message)
    elif job.account.overrunning:
        message = (
            "It has outlived its size, so its estimate grows and its priority falls. "
            "Report progress, or correct spec.size."
        )
        yield Condition(ConditionType.ESTIMATE_HOLDS, False, Reason.OVERRUN, message)
