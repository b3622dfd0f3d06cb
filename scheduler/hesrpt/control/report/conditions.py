"""A job's conditions, which put the decision's reasons into words.

Messages leave out whatever changes with each arrival, such as a job's rank, so that one arrival
does not rewrite every status.
"""

from collections.abc import Iterator

from hesrpt.control.cache.job import TARGET_LOST, TrackedJob
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.decide.bounds import Role
from hesrpt.control.report.rentals import why_not_more_nodes
from hesrpt.control.settings import SAVING_TIME
from hesrpt.control.snapshot import TargetView
from hesrpt.control.status import SUCCEEDED, Condition
from hesrpt.model.durations import format_duration
from hesrpt.model.pool import DEFAULT_POLICY
from hesrpt.model.reasons import ConditionType, Problem, Reason

_ACCEPTED = Condition(ConditionType.ACCEPTED, True, Reason.ACCEPTED, "The job is being managed.")
_WHY_ALLOCATED = {
    Reason.SUCCEEDED: "The job has finished.",
    Reason.SUSPENDED: "It is paused by spec.suspend, until `hesrpt resume`.",
    Reason.DRAINING: "Its target is ending and can no longer be resized or paused.",
    Reason.LEFT_ALONE: "It keeps what it holds; the Scaled condition says why.",
    Reason.NO_CAPACITY: "Pool {pool} has no room: it needs Ready, schedulable nodes that match it "
    "and are not full of other pods.",
    Reason.MINIMUM_TOO_LARGE: "It needs at least {minimum} replicas and can have at most {most}. "
    "Lower minReplicas or make room.",
    Reason.OUTRANKED: "Every slot of pool {pool}{usable_by_it} does more good with another job.",
    Reason.TEAM_AT_LIMIT: "Its team, {team}, is at its limit in pool {pool}, or this job would "
    "take it past that.",
    Reason.ROOM_GUARANTEED: "It cannot be parked, so it may not start in room that is guaranteed "
    "to other teams, and no other is left. Make it parkable, or ask for a larger guarantee.",
    Reason.MAX_WAIT_TURN: "It is owed a turn after waiting {max_wait}{why_sooner}.",
    Reason.KEPT_AT_MINIMUM: "It cannot be parked, so it keeps its minimum.",
    Reason.AT_MAXIMUM: "It has the most replicas that it allows.",
    Reason.BATCH_LIMIT: "Its program says that its batch can use at most {usable} replicas.",
    Reason.MIN_RUN_TIME: "It is not shrunk until it has worked for {min_run_time} since its last "
    "resize: its minRunTime, within the pool's minRunTimeLimit.",
    Reason.REACHING_CHECKPOINT: "Resizes kept sending it back to the same checkpoint, so it stays "
    "at this count until it has had time to save.",
    Reason.SHARDS_LEFT: "It has a replica for each completion that its Job has left.",
    Reason.WHOLE_POOL: "It has all the replicas that the pool can hold, given what each requests.",
    Reason.FINISHING: "It has reported all its work done, and keeps its replicas to save it.",
    Reason.ROOM_LENT: "The room for replicas that did not start is open to others until a retry.",
    Reason.AT_PEAK: "More replicas would not make it faster.",
    Reason.SHARE: "This is its share: more would cost other jobs more than it gained.",
    Reason.RESIZE_TOO_COSTLY: "It could have more, and would be faster, but not by enough to repay "
    "the pause of a resize before it ends or the next job is expected. Lower resizeCost if the "
    "pause is shorter.",
}
_BEHIND_A_HOLD = (
    "The other slots of pool {pool} {owed}do more good with other jobs, or are held by a job "
    "that may not be cut yet, because of its minRunTime or because it is being left to reach a "
    "checkpoint."
)
_BEHIND_PODS: dict[Reason | None, str] = {
    Reason.KEPT_AT_MINIMUM: "The room that it would need in pool {pool} is held by jobs that "
    "cannot be shrunk any further: they cannot be parked, are saving their results, or are not "
    "being resized.",
    Reason.OTHER_PODS: "Room in pool {pool} is kept for pods that hesrpt does not manage, which "
    "are Pending or keep coming. Any other slots do more good with other jobs, or cannot be taken "
    "from them.",
}
_FRAGMENTED = (
    "Pool {pool} has slots enough for it, but no node has room for another of its replicas, and no "
    "shrink would clear one. In the way: {pods}."
)
_SHARE_AMONG_TEAMS = (
    "This is its share: more would take room that a team is owed, or cost other jobs more than it "
    "gained."
)
_OUTRANKED_AMONG_TEAMS = (
    "Every slot of pool {pool} that it could use is owed to a team, or does more good elsewhere."
)
_BEYOND_ITS_GUARANTEE = (
    "Its next {slots} would take team {team} past its guarantee of {guaranteed}, and the room "
    "beyond that is owed to a team or does more good with other jobs."
)
_QUOTA_IS_SHARED = (
    "ResourceQuota {} has too little {} for more of its replicas, beside what the rest of its "
    "namespace has."
)
_MOST_PODS_NAMED = 8
_TOO_MUCH_TO_LOSE = (
    "It could have more, and would be faster, but not by enough to repay a resize, which would "
    "pause it and lose its work since its last checkpoint."
)
_LOSING_WORK = Problem(
    Reason.LOSING_WORK,
    "Resizes keep stopping it before it saves, so it does the same work again. Have it save when "
    "told to stop, as hesrpt.elastic does, or save more often.",
)
_OUT_OF_TIME = Problem(Reason.TIME_LIMIT_EXCEEDED, "It has run for its timeLimit, and is stopping.")
_SILENT = Problem(
    Reason.REPORTS_STOPPED,
    "It has stopped reporting progress, though it has ready replicas. It may be hung: "
    "see `hesrpt logs`.",
)
_SLOW_TO_END = Problem(
    Reason.OVERRUN,
    f"It reported all its work done over {format_duration(SAVING_TIME)} ago and has not ended, so "
    "it may now be shrunk to its minimum.",
)
_OVERRUN = Problem(
    Reason.OVERRUN,
    "It has outlived its size, so its estimate grows and its priority falls. "
    "Report progress, or correct spec.size.",
)


def conditions_of(pool: TrackedPool, job: TrackedJob) -> Iterator[Condition]:
    spec, target = job.view.spec, job.view.target
    if job.outcome:
        is_lost = job.outcome.cause == TARGET_LOST and job.problem
        yield Condition(ConditionType.ACCEPTED, False, *is_lost) if is_lost else _ACCEPTED
        if job.outcome.succeeded:
            is_notable = job.outcome.cause.startswith(Reason.SIDECAR_RUNNING)
            message = f"{SUCCEEDED} {job.outcome.cause}" if is_notable else SUCCEEDED
            yield Condition(ConditionType.FINISHED, True, Reason.SUCCEEDED, message)
            if job.stopped_short_at is not None:
                yield _ended_early(job.stopped_short_at)
        else:
            is_ours = job.outcome.cause.startswith(Reason.TIME_LIMIT_EXCEEDED)
            message = f"{'' if is_ours else 'Its target failed: '}{job.outcome.cause}"
            message = message.rstrip(".: ") + "."
            yield Condition(ConditionType.FINISHED, True, Reason.FAILED, message)
        if target and target.placement and target.placement.reason is Reason.PODS_LINGERING:
            yield Condition(ConditionType.CONFINED, False, *target.placement)
    elif job.problem:
        yield Condition(ConditionType.ACCEPTED, False, *job.problem)
    elif spec and target:
        yield _ACCEPTED
        yield Condition(ConditionType.ALLOCATED, job.desired > 0, *why_allocated(pool, job))
        yield _scaled(pool, job, target)
        if target.placement:
            yield Condition(ConditionType.CONFINED, False, *target.placement)
        if spec.weight > (cap := pool.view.spec.max_weight):
            message = f"Its weight of {spec.weight:g} counts as {cap:g}, the pool's maxWeight."
            yield Condition(ConditionType.WEIGHT_CAPPED, True, Reason.ABOVE_MAX_WEIGHT, message)
        if doubt := job.view.warning or _doubt_about_estimate(job):
            yield Condition(ConditionType.ESTIMATE_HOLDS, False, *doubt)
        if job.estimator.loss_tracker.needs_headway:
            yield Condition(ConditionType.WORK_KEPT, False, *_LOSING_WORK)


def _ended_early(reported: float) -> Condition:
    message = (
        f"It succeeded, but it last reported only {reported:.0%} of its work done, and its speed "
        "since does not explain the rest. Unless it meant to stop early, check its result."
    )
    return Condition(ConditionType.WORK_COMPLETE, False, Reason.ENDED_EARLY, message)


def why_resized(pool: TrackedPool, job: TrackedJob, before: int, after: int) -> tuple[Reason, str]:
    """A resize may stop short of the job's grant, whose reason would then be the wrong one."""
    reason, message = why_allocated(pool, job)
    if after >= job.desired:
        return reason, message
    then = f"It grows to {job.desired} when it can."
    if reason in (Reason.OTHER_PODS, Reason.NOT_WORTH_RENTING):
        return reason, f"{message} {then}"
    makes_way = after < before and not job.is_refused_pods
    why = "It makes way for other pods." if makes_way else "That is all that there is room for yet."
    return Reason.WAITING_FOR_ROOM, f"{why} {then}"


def why_allocated(pool: TrackedPool, job: TrackedJob) -> tuple[Reason, str]:
    reason, bounds, spec = job.grant.reason, job.bounds, pool.view.spec
    if obstacle := _obstacle_outside_the_pool(job) or why_not_more_nodes(pool, job):
        return obstacle
    if not job.desired and job.bounds.role is Role.COMPETING and (who := _lingerer(pool, job)):
        return reason, f"Pool {spec.name} has no room for it, and pods of {who} have not gone."
    if reason is Reason.SHARDS_LEFT and job.view.target and job.view.target.shards == 1:
        return reason, "Its Job has one completion, so it can never have a second replica."
    if reason is Reason.FRAGMENTED:
        return reason, _FRAGMENTED.format(pool=spec.name, pods=_pods_in_the_way(pool, job))
    if message := _BEHIND_PODS.get(behind := job.grant.behind):
        return behind if behind is Reason.OTHER_PODS else reason, message.format(pool=spec.name)
    if job.grant.behind is Reason.MIN_RUN_TIME and reason in (Reason.OUTRANKED, Reason.SHARE):
        owed = "are owed to a team, " if spec.has_teams else ""
        return reason, _BEHIND_A_HOLD.format(pool=spec.name, owed=owed)
    if reason is Reason.RESIZE_TOO_COSTLY and job.estimator.loss_tracker.losses.interval:
        return reason, _TOO_MUCH_TO_LOSE
    is_far_back = pool.decision is not None and job.id.uid not in pool.decision.grants
    if reason is Reason.OUTRANKED and spec.has_teams and is_far_back:
        return reason, "Any room that its team gets would go first to the jobs ahead of it."
    is_outbid = reason is Reason.SHARE and spec.policy == DEFAULT_POLICY
    if spec.has_teams and (is_outbid or reason is Reason.OUTRANKED) and _has_rivals(pool, job):
        return reason, _why_not_more_among_teams(pool, job)
    if reason is Reason.SHARE and spec.policy != DEFAULT_POLICY:
        return reason, f"This is its share under policy {spec.policy}."
    return reason, _WHY_ALLOCATED[reason].format(
        pool=spec.name,
        usable_by_it="" if job.footprint.is_plain else " that it could use",
        team=pool.team_of(job),
        max_wait=format_duration(job.wait.limit(spec.max_wait)),
        why_sooner=", to see whether it is shorter than expected"
        * (job.wait.patience < spec.max_wait),
        minimum=bounds.minimum,
        usable=job.view.target.limits.usable if job.view.target else 0,
        min_run_time=format_duration(job.protection.min_run_time if job.protection else 0),
        most=min(bounds.maximum, pool.view.slots // max(bounds.slots_per_replica, 1)),
    )


def _has_rivals(pool: TrackedPool, job: TrackedJob) -> bool:
    """Whether any other team holds or wants room in the pool."""
    team, accounts = pool.team_of(job), pool.teams.accounts.items()
    return any(each.holding or each.wanted for name, each in accounts if name != team)


def _why_not_more_among_teams(pool: TrackedPool, job: TrackedJob) -> str:
    team, bounds = pool.team_of(job), job.bounds
    guaranteed = next((it.guaranteed for it in pool.view.spec.teams if it.name == team), 0)
    slots = (bounds.step if job.desired else bounds.minimum) * bounds.slots_per_replica
    if (account := pool.teams.accounts.get(team)) and 0 < guaranteed < account.holding + slots:
        step = "slot" if slots == 1 else f"{slots} slots"
        return _BEYOND_ITS_GUARANTEE.format(slots=step, team=team, guaranteed=guaranteed)
    return _SHARE_AMONG_TEAMS if job.desired else _OUTRANKED_AMONG_TEAMS.format(pool=pool.name)


def _obstacle_outside_the_pool(job: TrackedJob) -> Problem | None:
    if job.usage.is_out_of_time and job.bounds.role is Role.RETIRED:
        return _OUT_OF_TIME
    if job.setback and job.setback.problem.reason is Reason.WAITING_FOR_QUOTA:
        return job.setback.problem
    wanted = job.desired + job.bounds.step if job.desired else job.bounds.minimum
    quota, spec = job.view.quota, job.view.spec
    if quota and spec and quota.replicas < wanted <= spec.max_replicas:
        return quota.problem
    if job.grant.quota:
        return Problem(Reason.WAITING_FOR_QUOTA, _QUOTA_IS_SHARED.format(*job.grant.quota))
    target = job.view.target
    return target.placement if target and job.grant.reason is Reason.CANNOT_LAND else None


def _pods_in_the_way(pool: TrackedPool, job: TrackedJob) -> str:
    names = []
    for other in filter(None, map(pool.jobs.get, job.grant.blockers)):
        firm = other.grant.held * other.bounds.slots_per_replica // other.footprint.shape.slots
        pods = other.view.target.pod_names[:firm] if other.view.target else ()
        names += [f"pod {other.id.namespace}/{name}" for name in pods if name] or [
            f"job {other.id}"
        ]
    more = ", and others" if len(names) > _MOST_PODS_NAMED else ""
    return ", ".join(names[:_MOST_PODS_NAMED]) + more or "pods that hesrpt does not manage"


def _lingerer(pool: TrackedPool, asking: TrackedJob) -> str | None:
    if (job := next(iter(pool.lingering.values()), None)) is None:
        return None
    # Another team's job is not named.
    is_near = job.id.namespace == asking.id.namespace
    return f"job {job.id.name}" if is_near else f"a job in namespace {job.id.namespace}"


def _scaled(pool: TrackedPool, job: TrackedJob, target: TargetView) -> Condition:
    setback, stall, problem = job.setback, job.stall, None
    if job.bounds.role is Role.LEFT_ALONE and not target.draining:
        problem = setback.problem if setback else None
        problem = target.trouble if target.unseen_outcome else problem
    elif target.trouble and target.trouble.reason in (Reason.PODS_NOT_CREATED, Reason.PODS_LOST):
        problem = target.trouble
    elif stall and (job.bounds.limited_by is Reason.ROOM_LENT or job.desired > stall.keeps):
        problem = stall.problem
    if job.quota and job.bounds.limited_by is Reason.ROOM_LENT:
        problem = problem or job.quota.problem
    if target.pods.sick:
        problem = problem or target.trouble
    is_at_its_grant = job.desired == target.pods.ready == target.pods.live
    if problem is None and job.desired > job.expectations.replicas:
        what = f"{'its own' if target.pods.terminating else 'other'} pods have stopped"
        what = "the pool's spare nodes have gone" if pool.holds_back(job) else what
        problem = Problem(Reason.WAITING_FOR_ROOM, f"It grows once {what}.")
    elif problem is None and not is_at_its_grant:
        problem = Problem(Reason.RESIZING, "Pods are starting or stopping.")
    if problem:
        return Condition(ConditionType.SCALED, False, *problem)
    return Condition(ConditionType.SCALED, True, Reason.UP_TO_DATE, "All its replicas are ready.")


def _doubt_about_estimate(job: TrackedJob) -> Problem | None:
    if job.estimator.is_silent:
        return _SILENT
    if job.estimator.reported == 1:
        return None if job.estimator.is_saving else _SLOW_TO_END
    return _OVERRUN if job.estimator.overrunning and not job.estimator.doubt else None
