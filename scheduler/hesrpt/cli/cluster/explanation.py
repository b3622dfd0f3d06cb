"""One job's status, in plain words. It says only what the operator has stored."""

import math
from collections.abc import Iterator, Sequence

from rich.table import Table
from rich.text import Text

from hesrpt.backends.kube.doctor.findings import counted
from hesrpt.backends.kube.records.abilities import Abilities
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.records.pools import Pool
from hesrpt.backends.kube.records.widths import HOW_TO_SET_WIDTH
from hesrpt.cli.cluster.status_board import row_of
from hesrpt.cli.job_table import JobRow, early_stop, from_now, in_finishing_order, range_from_now
from hesrpt.cli.terminal import console, one_line
from hesrpt.client.ending import causes_of_failure, doubts_about_result, summary_of
from hesrpt.control.settings import RANGE_COVERAGE
from hesrpt.control.status import JobStatus, Phase
from hesrpt.model.checkpoints import Checkpoints
from hesrpt.model.durations import MINUTE, format_duration
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import ConditionType, Reason
from hesrpt.model.speedup import MAX_REPLICAS

_MOST_NAMED = 3
_NOTABLE_HANDICAP = 1.05


def explanation(
    job: MalleableJob, others: Sequence[JobRow], sees_all: bool, pool: PoolSpec | None, now: float
) -> dict[str, list[str]]:
    """Sentences, under the question that each answers."""
    name, spec, status = job.declaration.id.name, job.declaration.spec, job.status
    if status is None:
        unseen = "No operator has written its status: none is running, or it is in dry-run."
        return {"now": [f"{name} is Pending. {unseen}"]}
    accepted = status.condition(ConditionType.ACCEPTED)
    if status.phase.is_final:
        causes = causes_of_failure(job) + doubts_about_result(job)
        route = [status.route.why] if status.route else []
        parts = {"now": [summary_of(job), *_lost_work(status)], "pool": route, "why": causes}
        return {title: sentences for title, sentences in parts.items() if sentences}
    if spec is None or (accepted and not accepted.holds):
        why = accepted.message if accepted else "Its spec is invalid."
        return {"now": [f"{name} is not being managed."], "why": [why]}

    ends_at = row_of(job).ends_at
    in_its_pool = in_finishing_order(other for other in others if other.pool == job.pool)
    ahead = [other for other in in_its_pool if other.ends_at < ends_at < math.inf]
    parts = {
        "now": [*_state(name, job.pool, spec, status, now), *_lost_work(status)],
        "pool": list(_route(spec, status)),
        "why": [*_reasons(status), *_line(ahead, status, sees_all)],
        "limits": [
            *_limits(spec, job.declaration.abilities, status),
            *_copies(job, spec),
            *_checkpoints(spec, job.declaration.abilities, status, now),
            *_min_run_time(spec, pool),
            *_time_limit(spec, status, now),
        ],
        "next": list(_future(spec, status, pool, now)),
    }
    if status.observed_generation < job.declaration.generation:
        parts["now"].append("The operator has not yet seen the latest edit.")
    return {title: sentences for title, sentences in parts.items() if sentences}


def rented_nodes(pool: Pool, now: float) -> Iterator[str]:
    terms, rental = pool.spec and pool.spec.autoscale, pool.status and pool.status.rental
    problems = pool.status.problems if pool.status else ()
    yield from (it.message for it in problems if it.reason is Reason.CANNOT_RENT)
    if not (terms and rental and pool.status):
        return
    verb = "would have" if pool.status.is_pretended else "has"
    size = f"{counted(rental.nodes, 'node')} of at most {terms.max_nodes}"
    yield f"Pool {pool.name} {verb} {size}, with {rental.idle} idle."
    if rental.asked_at is not None:
        left = rental.asked_at + terms.node_delay - now
        due = f"due in about {max(round(left / MINUTE), 1)} min" if left > 0 else "due by now"
        yield f"It is waiting for {counted(rental.wanted - rental.nodes, 'node')}, {due}."
    elif rental.nodes > rental.wanted:
        yield f"It is giving up {counted(rental.nodes - rental.wanted, 'node')}."
    yield from (it.message for it in problems if it.reason is Reason.NODES_OVERDUE)


def print_explanation(parts: dict[str, list[str]]) -> None:
    grid = Table.grid(padding=(0, 2))
    for title, sentences in parts.items():
        grid.add_row(Text(title.capitalize(), "bold"), Text("\n".join(map(one_line, sentences))))
    console().print(grid)


def _state(name: str, pool: str, spec: JobSpec, status: JobStatus, now: float) -> Iterator[str]:
    yield (
        f"{name} is {status.phase} with {counted(status.replicas, 'replica')}, "
        f"{status.ready_replicas} ready. Its share of pool {pool} is {status.share:.0%}."
    )
    if status.knows_progress:
        source = "its declared size" if status.completed is None else "its completed shards"
        source = source if status.reported is None else "its last report"
        if status.reported is not None and status.progress_at(now) < status.reported:
            source += ", less what its last resize lost"
        yield f"It is {int(status.progress_at(now) * 100)}% done, going by {source}."
    else:
        work = format_duration(round(status.ledger.work_at(now)))
        yield f"It has done {work} of work on one replica, and has not said how much is left."
    if learned := status.learned:
        declared = [format_duration(spec.size)] if spec.has_size else []
        declared += [str(spec.speedup)] if spec.has_speedup else []
        there = f" in pool {pool}" if status.route else ""
        yield (
            f"It declared {' and '.join(declared) or 'nothing'}; its "
            f"{'shards' if status.reported is None else 'reports'} show "
            f"{format_duration(learned.size)} and {learned.speedup}{there}, which is what counts."
        )


def _route(spec: JobSpec, status: JobStatus) -> Iterator[str]:
    if (route := status.route) is None:
        return
    yield route.why
    if spec.speeds:
        source = "as it declares"
    elif route.is_guess:
        source = "which is a guess until a job of its family has succeeded there"
    else:
        source = "going by its family's runs"
    yield f"Its speed in {route.pool} is {route.speed:.3g}, {source}."
    if route.is_guess:
        yield "So that an untried pool gets tried, its forecast above may assume a higher speed."
    if route.handicap >= _NOTABLE_HANDICAP:
        yield f"Alone in its best pool it would be {route.handicap:.2g} times as fast as here."
    yield from route.obstacles


def _lost_work(status: JobStatus) -> Iterator[str]:
    if lost := round(status.losses.work):
        work = f"{format_duration(lost)} of work on one replica"
        yield f"It has lost {work}, by going back to checkpoints."


def _checkpoints(
    spec: JobSpec, abilities: Abilities, status: JobStatus, now: float
) -> Iterator[str]:
    interval, run = status.losses.interval, status.losses.run
    if interval is None:
        if abilities.saves_on_stop:
            yield "It saves when told to stop, so a resize loses no work."
        return
    is_declared = interval == spec.checkpoint_interval
    if is_declared:
        yield f"It saves every {format_duration(interval)}, and not when told to stop."
    else:
        guess = format_duration(round(interval))
        yield f"Its reports fall back after resizes, as if it saved about every {guess}."
    if run and now > run.since:
        unsaved = Checkpoints(interval, is_declared, now - run.since).unsaved
        yield f"A resize now would lose about {format_duration(round(unsaved))} of running."


def _min_run_time(spec: JobSpec, pool: PoolSpec | None) -> Iterator[str]:
    if allowed := min(spec.min_run_time, pool.min_run_time_limit if pool else math.inf):
        capped = ", which is all that its pool allows" if allowed < spec.min_run_time else ""
        yield (
            f"After a start or a resize it works for {format_duration(allowed)} before it is "
            f"cut{capped}, unless its room is due to another team, or to a team's notebook."
        )


def _time_limit(spec: JobSpec, status: JobStatus, now: float) -> Iterator[str]:
    if spec.time_limit is not None:
        ran, limit = round(status.meter.running_seconds_at(now)), spec.time_limit
        yield f"It has run for {format_duration(ran)}, and is stopped at {format_duration(limit)}."


def _reasons(status: JobStatus) -> Iterator[str]:
    always = (ConditionType.ALLOCATED, ConditionType.WEIGHT_CAPPED)
    told = (each.message for each in status.conditions if each.type in always or not each.holds)
    # Two conditions may have one cause.
    return iter(dict.fromkeys(told))


def _line(ahead: Sequence[JobRow], status: JobStatus, sees_all: bool) -> Iterator[str]:
    scope = "" if sees_all else " in this namespace"
    if ahead:
        named = ", ".join(map(_with_its_width, ahead[:_MOST_NAMED]))
        more = f", and {len(ahead) - _MOST_NAMED} more" if len(ahead) > _MOST_NAMED else ""
        yield f"Due to finish before it{scope}: {named}{more}."
    elif status.outlook:
        yield f"No job{scope} is due to finish before it."


def _with_its_width(job: JobRow) -> str:
    replicas = job.status.replicas
    return f"{job.id} on {counted(replicas, 'replica')}" if replicas else f"{job.id} (waiting)"


def _limits(spec: JobSpec, abilities: Abilities, status: JobStatus) -> Iterator[str]:
    if spec.is_rigid and spec.min_replicas > 1:
        yield from _rigid_limits(spec, status)
        return
    top = "as many as the pool has" if spec.max_replicas == MAX_REPLICAS else spec.max_replicas
    steps = f", in steps of {spec.step}" if spec.step > 1 else ""
    parked = "" if spec.parkable else " Once started, it is never parked."
    least = counted(spec.min_replicas, "replica")
    widths = least if spec.min_replicas == spec.max_replicas else f"from {least} to {top}{steps}"
    yield f"It takes {widths}.{parked}"
    if abilities.max_replicas < spec.max_replicas:
        yield f"Its batch can use at most {counted(abilities.max_replicas, 'replica')}."
    curve, count = (status.estimate or spec).speedup, status.replicas
    if count:
        gain = curve(count + spec.step) / curve(count) - 1
        if count > 1:
            yield f"It runs {curve(count):.1f} times as fast as on one replica."
        if count + spec.step <= min(spec.max_replicas, abilities.max_replicas):
            yield f"With {spec.step} more its speed would change by {gain:+.0%}."
    if timed := [
        f"a {kind} pauses it for {format_duration(round(pause))}"
        for kind, pause in status.pauses._asdict().items()
        if pause is not None
    ]:
        yield f"By its reports, {' and '.join(timed)}."
    elif spec.resize_cost:
        yield f"Each resize pauses it for {format_duration(spec.resize_cost)}."


def _rigid_limits(spec: JobSpec, status: JobStatus) -> Iterator[str]:
    width = counted(spec.min_replicas, "replica")
    allocated = status.condition(ConditionType.ALLOCATED)
    if allocated and allocated.reason == Reason.SHARDS_LEFT:
        yield f"It asks for exactly {width}, but gets no more than its Job has completions left."
    else:
        yield f"It runs on exactly {width}, and waits until all have room."
    yield "It can be parked." if spec.parkable else "Once started, it is never parked."


def _copies(job: MalleableJob, spec: JobSpec) -> Iterator[str]:
    """For a labelled notebook or server, whose owner may not expect more than one pod."""
    declared, target = job.declaration, spec.target
    is_unbounded = spec.max_replicas == MAX_REPLICAS and not declared.has_workloads_width
    is_labelled = job.status is not None and job.status.target_uid in declared.owners
    if is_labelled and is_unbounded and target and target.kind in ("Deployment", "StatefulSet"):
        yield f"{target} says nothing of its width. {HOW_TO_SET_WIDTH}"


def _future(spec: JobSpec, status: JobStatus, pool: PoolSpec | None, now: float) -> Iterator[str]:
    if status.outlook is None:
        yield "Nothing is forecast for it until the above changes."
        return
    (finish, resize), stops_at = status.outlook, early_stop(status, spec.time_limit, now)
    if resize and resize[0] < stops_at:
        yield f"It goes to {counted(resize[1], 'replica')} {from_now(resize[0], now)}."
    else:
        yield "It keeps this count to the end."
    if stops_at < math.inf:
        yield (
            f"It reaches its time limit {from_now(stops_at, now)}, though it would finish only "
            f"{from_now(finish, now)}. `hesrpt edit --time-limit` gives it longer."
        )
    else:
        slowdown = f", with a slowdown of {status.slowdown:.2f}" if status.slowdown else ""
        yield f"It finishes {from_now(finish, now)}{slowdown}. A new job can change that."
        if status.finish_range:
            span = range_from_now(*status.finish_range, now)
            yield f"All told, it is {RANGE_COVERAGE:.0%} likely to finish {span}."
    if status.basis:
        yield f"The estimate rests on {status.basis}."
    if status.phase is Phase.PARKED and pool and status.waiting_since is not None:
        owed_at = status.waiting_since + pool.max_wait
        if math.isfinite(owed_at):
            owed = "now" if owed_at <= now else from_now(owed_at, now)
            yield f"Whoever arrives, it is owed a turn {owed}, after any that have waited longer."
