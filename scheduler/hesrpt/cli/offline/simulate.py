"""`hesrpt simulate`: what each policy would have done with these jobs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hesrpt.cli.cluster.options import Context, Kubeconfig
from hesrpt.cli.offline import output as out
from hesrpt.cli.offline.renting_flags import renting_from
from hesrpt.cli.options import (
    Format,
    MaxLag,
    Output,
    TeamsColumn,
    duration_flag,
    max_lag_flag,
    print_data,
)
from hesrpt.model.durations import format_duration
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.pool import MAX_SLOTS, Objective
from hesrpt.model.pool_choice import parse_by_pool
from hesrpt.model.speedup import PowerLaw, Speedup
from hesrpt.model.workload import Renting, ReplaySettings, Submission, Told
from hesrpt.study.reading.instants import DateStyle

if TYPE_CHECKING:
    from hesrpt.study.comparison.scenario import Scenario
    from hesrpt.study.comparison.worths import Frontier

DEFAULT_POLICIES = "hesrpt,rigid,backfill,equi,srpt,fair-speedup"
_TRACE, _CLUSTER, _ESTIMATES = "Reading a trace", "The cluster", "Wrong estimates"
_RENTED = "Rented nodes"


def _option(panel: str, metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, **more)


_COLUMNS_HELP = (
    "Columns with unusual names. Roles: submit, runtime, width, name, start, end, limit, user, "
    "wait, eligible."
)
_GROWTH_HELP = (
    "How many times its recorded width a job may grow to (default 8, and 16 nodes at least)."
)
_SIZES_HELP = (
    "What the scheduler is told. Default: the declared sizes or time limits, beside the true sizes."
)
_BREAKDOWN_HELP = (
    "Split the gain into ordering and assumed growth, and vary p. Default: up to 20,000 jobs."
)
_CHECKPOINT_HELP = "Jobs save after each D of running, and a resize loses the rest."
_SAVE_HELP = "Or jobs save when told to stop, and lose nothing. That adds D to each resize's cost."
_POOLS_HELP = "In place of --nodes: several pools, such as GPU types. Each job is routed to one."
_SPEEDS_HELP = "With --pools: whether the scheduler is told each job's speeds, or learns them."
_AUTOSCALE_HELP = "In place of --nodes: rent from MIN to MAX nodes, as the jobs are worth."
_WORTH_HELP = "The slot-hours that you would pay to end a job an hour sooner. Default: try several."
_DELAY_HELP, _IDLE_HELP = "How long a node takes to come (3m).", "How long an idle one stays (1m)."
_WAIT_HELP = "The longest that a job stays parked (default 12h for hesrpt, off for the rest)."


def simulate(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]",
            help="A workload, or a trace: Kubernetes Jobs, Slurm, PBS, LSF, SGE, SWF or CSV.",
        ),
    ] = None,
    nodes: Annotated[
        int | None,
        typer.Option(min=1, max=MAX_SLOTS, help="The size of the pool; an SWF header has its own."),
    ] = None,
    policy: Annotated[
        str,
        typer.Option(
            metavar="A,B", help="Policies to compare; also hesrpt-rounded, rs, hell, knee, or all."
        ),
    ] = DEFAULT_POLICIES,
    objective: Annotated[Objective, typer.Option(help="What to minimise.")] = Objective.SLOWDOWN,
    first: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Replay only the first N arrivals.")
    ] = None,
    p: Annotated[
        str | None, _option(_TRACE, "P,P", "Each job's speedup is k^p, drawn from these.", "--p")
    ] = None,
    curves: Annotated[
        Path | None, _option(_TRACE, "FILE", "Or draw from speedup blocks or a scaling table.")
    ] = None,
    max_growth: Annotated[float | None, _option(_TRACE, "FACTOR", _GROWTH_HELP)] = None,
    columns: Annotated[str | None, _option(_TRACE, "ROLE=NAME,...", _COLUMNS_HELP)] = None,
    dates: Annotated[DateStyle | None, _option(_TRACE, None, "How to read unclear dates.")] = None,
    resize_cost: Annotated[
        str | None, _option(_CLUSTER, "D", "The pause at each resize; else the file's, or 30s.")
    ] = None,
    start_delay: Annotated[str, _option(_CLUSTER, "D", "How long a pod takes to start.")] = "0",
    stop_delay: Annotated[str, _option(_CLUSTER, "D", "How long a pod takes to stop.")] = "0",
    max_wait: Annotated[str | None, _option(_CLUSTER, "D|off", _WAIT_HELP)] = None,
    size_error: Annotated[
        float, _option(_ESTIMATES, "SIGMA", "Blur declared sizes by a log-normal factor.")
    ] = 0.0,
    report_interval: Annotated[
        str | None, _option(_ESTIMATES, "D", "Have jobs report their progress this often.")
    ] = None,
    report_noise: Annotated[
        float, _option(_ESTIMATES, "SIGMA", "Blur the progress that they report.")
    ] = 0.0,
    seed: out.Seed = 0,
    workers: out.Workers = None,
    report: out.Report = None,
    output: Output = Format.TABLE,
    sizes: Annotated[Told | None, _option(_ESTIMATES, None, _SIZES_HELP)] = None,
    speedups: Annotated[
        bool, _option(_ESTIMATES, None, "Whether the scheduler is told each job's curve.")
    ] = True,
    teams: TeamsColumn = None,
    max_lag: MaxLag = None,
    breakdown: Annotated[bool | None, typer.Option(help=_BREAKDOWN_HELP)] = None,
    from_cluster: Annotated[
        bool, _option(_TRACE, None, "Replay the Jobs that the cluster has.", "--from-cluster")
    ] = False,
    namespace: Annotated[
        str | None, _option(_TRACE, "NAME", "Only this one's Jobs.", "--namespace", "-n")
    ] = None,
    kubeconfig: Kubeconfig = None,
    context: Context = None,
    checkpoint_interval: Annotated[str | None, _option(_CLUSTER, "D", _CHECKPOINT_HELP)] = None,
    save_time: Annotated[str | None, _option(_CLUSTER, "D", _SAVE_HELP)] = None,
    pools: Annotated[str | None, _option(_CLUSTER, "NAME=NODES,...", _POOLS_HELP)] = None,
    speeds: Annotated[bool, _option(_ESTIMATES, None, _SPEEDS_HELP)] = True,
    autoscale: Annotated[str | None, _option(_RENTED, "MIN:MAX", _AUTOSCALE_HELP)] = None,
    worth: Annotated[float | None, _option(_RENTED, "W", _WORTH_HELP)] = None,
    node_delay: Annotated[str | None, _option(_RENTED, "D", _DELAY_HELP)] = None,
    node_idle: Annotated[str | None, _option(_RENTED, "D", _IDLE_HELP)] = None,
) -> None:
    """Replay a workload or a trace under several policies, and compare them."""
    from hesrpt.backends.simulated.replay import replay
    from hesrpt.cli.offline.simulate_output import Results, as_data, print_table
    from hesrpt.study.comparison.breakdown import (
        EXPONENTS,
        MOST_JOBS_UNASKED,
        break_down,
        can_break_down,
    )
    from hesrpt.study.comparison.runs import (
        WITH_TRUE_SIZES,
        beside_true_sizes,
        check_length,
        compare,
        plan_replays,
    )
    from hesrpt.study.comparison.scenario import Assumptions, load_scenario, scenario_of
    from hesrpt.study.traces.columns import parse_column_names

    if from_cluster == (file is not None):
        raise InputError("pass either a FILE of jobs or --from-cluster")
    if file and (namespace or kubeconfig or context):
        raise InputError("--namespace, --kubeconfig and --context are for --from-cluster")
    renting, most_nodes = renting_from(autoscale, worth, node_delay, node_idle)
    if renting and (pools or nodes not in (None, most_nodes)):
        raise InputError("--autoscale gives the size of one pool, in place of --nodes or --pools")
    saving = _saving(checkpoint_interval, save_time)
    out.check_report_path(report, file, curves)
    policies = _policies(policy)
    assumptions = Assumptions(
        slots=most_nodes or nodes,
        curves=_curves(p, curves),
        growth=None if max_growth is None else _within("--max-growth", max_growth, 1, MAX_SLOTS),
        columns=parse_column_names(columns) if columns else {},
        dates=dates,
        resize_cost=None if resize_cost is None else duration_flag("--resize-cost", resize_cost),
        size_error=_within("--size-error", size_error, 0, 10),
        first=first,
        seed=seed,
        teams=teams,
        pools=_pools(pools, nodes, speeds),
    )
    if size_error and sizes in (Told.TRUE, Told.NONE):
        raise InputError(
            f"--size-error makes the declared sizes, so it has no use with --sizes {sizes}"
        )
    if file:
        scenario = load_scenario(file, assumptions)
    else:
        from hesrpt.cli.cluster.history import cluster_trace

        trace = cluster_trace(kubeconfig, context, namespace, assumptions.fields)
        scenario = scenario_of(trace, assumptions)
    scenario = _noting_saves(_noting_what_is_told(scenario, sizes, speedups), *saving)
    scenario = replace(scenario, notes=[*scenario.notes, *_notes_on_pools(speeds, renting)])
    settings = ReplaySettings(
        scenario.slots,
        objective=objective,
        start_delay=duration_flag("--start-delay", start_delay),
        stop_delay=duration_flag("--stop-delay", stop_delay),
        report_interval=_report_interval(report_interval, report_noise),
        report_noise=_within("--report-noise", report_noise, 0, 10),
        seed=seed,
        keep_timeline=report is not None,
        sizes=sizes or Told.DECLARED,
        speedups=Told.DECLARED if speedups else Told.NONE,
        max_lag=max_lag_flag(teams, max_lag),
        checkpoint_interval=saving[0],
        save_time=saving[1],
        pools=scenario.pools,
        tells_speeds=speeds,
        renting=renting,
    )
    replays = plan_replays(policies, settings, _max_wait(max_wait))
    if sizes is None and scenario.has_declared_sizes and not size_error:
        replays = beside_true_sizes(replays)
    check_length(scenario.submissions, (each for _, each in replays))
    out.print_notes([*scenario.notes, *(f"Skipped, {each}." for each in scenario.skipped)])

    jobs, frontier = scenario.submissions, None
    if renting and worth is None:
        frontier = _frontier(jobs, settings, _max_wait(max_wait), workers)
    with out.progress_bar("Replaying", len(jobs) * len(replays)) as advance:
        outcomes = compare(replay, jobs, replays, workers, advance)
    true_sizes, parts = outcomes.pop(WITH_TRUE_SIZES, None), None
    if (breakdown or (breakdown is None and not renting)) and can_break_down(jobs, outcomes):
        exponents = EXPONENTS if scenario.kind != "workload" and not curves else ()
        if breakdown or len(jobs) <= MOST_JOBS_UNASKED:
            with out.progress_bar("Varying", len(jobs) * (1 + len(exponents))) as advance:
                parts = break_down(replay, jobs, outcomes, exponents, workers, advance)
        else:
            out.print_notes(["Some of any gain is only the assumed growth: see --breakdown."])

    results = Results(scenario, outcomes, true_sizes, parts, frontier)
    # First, so that it is not lost if whatever reads the table has stopped.
    if report:
        from hesrpt.study.reports.comparison import comparison_page

        out.write_report(report, comparison_page(*results))
    if output is Format.TABLE:
        print_table(results)
    else:
        print_data(as_data(results, sizes), output)


def _frontier(
    jobs: Sequence[Submission], settings: ReplaySettings, wait: float | None, workers: int | None
) -> "Frontier":
    from hesrpt.backends.simulated.replay import replay
    from hesrpt.study.comparison.runs import compare
    from hesrpt.study.comparison.worths import frontier_of, plan_frontier

    replays = list(plan_frontier(settings, wait).items())
    with out.progress_bar("Trying worths", len(jobs) * len(replays)) as advance:
        return frontier_of(compare(replay, jobs, replays, workers, advance))


def _notes_on_pools(tells_speeds: bool, renting: Renting | None) -> Iterator[str]:
    if not tells_speeds:
        yield "The scheduler is told no speeds."
    if renting:
        delay, idle = map(format_duration, (renting.node_delay, renting.node_idle))
        yield (
            f"Nodes are rented, at least {renting.min_nodes:,} of them. Each is paid for from its "
            f"request, comes in {delay}, and goes once idle for {idle}. rigid and backfill rent "
            f"what their jobs ask for, and the other policies what pays at worth {renting.worth:g}."
        )


def _noting_what_is_told(scenario: "Scenario", sizes: Told | None, speedups: bool) -> "Scenario":
    is_bare_trace = scenario.kind != "workload" and not scenario.has_declared_sizes
    if sizes is Told.DECLARED and is_bare_trace:
        raise InputError(
            f"--sizes declared: {scenario.name} has no time limits. Add Timelimit to sacct's "
            "fields, or name a column with --columns limit=COLUMN"
        )
    notes = list(scenario.notes)
    if sizes is Told.NONE:
        notes.append("The scheduler is told no sizes.")
    elif sizes is Told.TRUE or is_bare_trace:
        notes.append(
            "The scheduler is told true sizes, which flatters every policy that uses them."
        )
    if not speedups:
        notes.append("The scheduler is told no speedup curves.")
    return replace(scenario, notes=notes)


def _pools(text: str | None, nodes: int | None, tells_speeds: bool) -> tuple[tuple[str, int], ...]:
    if text is None and not tells_speeds:
        raise InputError("--no-speeds needs --pools")
    if text is None:
        return ()
    if nodes is not None:
        raise InputError("pass --nodes or --pools, not both")
    try:
        pools = parse_by_pool(text, "NAME=NODES, as in 'a100=32,h100=16'")
    except InputError as error:
        raise InputError(f"--pools: {error}") from None
    for name, size in pools:
        if not (size.is_integer() and 1 <= size <= MAX_SLOTS):
            cause = f"must have a whole number of nodes from 1 to {MAX_SLOTS:,}, not {size:g}"
            raise InputError(f"--pools: {quoted(name)} {cause}")
    return tuple((name, int(size)) for name, size in pools)


def _saving(interval: str | None, save_time: str | None) -> tuple[float | None, float | None]:
    if interval is not None and save_time is not None:
        raise InputError(
            "pass --checkpoint-interval or --save-time, not both: a job that saves when told to "
            "stop loses nothing, however often it saves otherwise"
        )
    return (
        None if interval is None else _at_least_a_second("--checkpoint-interval", interval),
        None if save_time is None else duration_flag("--save-time", save_time),
    )


def _noting_saves(
    scenario: "Scenario", interval: float | None, save_time: float | None
) -> "Scenario":
    if interval is not None:
        note = f"Jobs save every {format_duration(interval)}, and a resize loses the work since."
    elif save_time is not None:
        note = f"Jobs save when told to stop, in {format_duration(save_time)}, and lose no work."
    else:
        return scenario
    return replace(scenario, notes=[*scenario.notes, note])


def _policies(text: str) -> list[str]:
    from hesrpt.study.comparison.runs import parse_policies

    try:
        return parse_policies(text)
    except InputError as error:
        raise InputError(f"--policy: {error}") from None


def _curves(exponents: str | None, file: Path | None) -> list[Speedup]:
    from hesrpt.study.fitting.curve_files import read_curves

    if exponents is None:
        return read_curves(file) if file else []
    if file:
        raise InputError("pass --p or --curves, not both")
    try:
        return [PowerLaw(float(each)) for each in exponents.split(",")]
    except ValueError:
        cause = "is not a list of values above 0 and at most 1, like 0.8 or 0.5,0.9"
        raise InputError(f"--p: {quoted(exponents)} {cause}") from None


def _within(flag: str, value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise InputError(f"{flag}: must be from {low:g} to {high:g}, not {value:g}")
    return value


def _max_wait(text: str | None) -> float | None:
    if text is None:
        return None
    return math.inf if text.lower() == "off" else _at_least_a_second("--max-wait", text)


def _report_interval(text: str | None, noise: float) -> float | None:
    if text is None and noise:
        raise InputError("--report-noise needs --report-interval")
    return None if text is None else _at_least_a_second("--report-interval", text)


def _at_least_a_second(flag: str, text: str) -> float:
    seconds = duration_flag(flag, text)
    if seconds < 1:
        raise InputError(f"{flag}: must be at least 1s, not {quoted(text)}")
    return seconds
