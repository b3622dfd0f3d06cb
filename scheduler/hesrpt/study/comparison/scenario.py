"""From any file that `simulate` takes to the jobs and the pool to replay."""

import random
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hesrpt.model.errors import InputError, quoted
from hesrpt.model.job import clamped_size
from hesrpt.model.pool import MAX_SLOTS
from hesrpt.model.speedup import Speedup
from hesrpt.model.workload import ReplaySettings, Submission
from hesrpt.study.reading.documents import looks_like_yaml
from hesrpt.study.reading.instants import DateStyle
from hesrpt.study.reading.source import Source, printable, read_source
from hesrpt.study.reading.table import Table
from hesrpt.study.traces.columns import ColumnNames, trace_score
from hesrpt.study.traces.formats import has_run_times, log_reader
from hesrpt.study.traces.malleable import DEFAULT_CURVES, make_malleable
from hesrpt.study.traces.record import Skipped, Trace
from hesrpt.study.traces.sacct import check_for_header, looks_like_sacct, read_sacct, with_bars
from hesrpt.study.traces.tabular import read_tabular
from hesrpt.study.workloads.manifests import read_manifests
from hesrpt.study.workloads.rows import CURVE_COLUMNS, read_rows, workload_score


@dataclass(frozen=True, slots=True)
class Assumptions:
    """What the user adds to the file. None or empty leaves the file's own value, or the default."""

    slots: int | None = None
    curves: Sequence[Speedup] = ()
    growth: float | None = None
    columns: ColumnNames = field(default_factory=dict)
    dates: DateStyle | None = None
    resize_cost: float | None = None
    size_error: float = 0.0
    first: int | None = None
    seed: int = 0
    teams: str | None = None
    pools: tuple[tuple[str, int], ...] = ()

    @property
    def widest(self) -> int | None:
        """The slots of the largest pool, and so the most that one job can have."""
        return max((slots for _, slots in self.pools), default=self.slots)

    @property
    def fields(self) -> ColumnNames:
        return self.columns if self.teams is None else {**self.columns, "team": self.teams}


@dataclass(frozen=True, slots=True)
class Scenario:
    """The first job arrives at 0. `notes` are what a reader of the results should know."""

    name: str
    kind: str
    slots: int
    submissions: Sequence[Submission]
    skipped: Sequence[Skipped] = ()
    notes: Sequence[str] = ()
    pools: tuple[tuple[str, int], ...] = ()
    """If there are several, each with its slots. `slots` is then their sum."""

    @property
    def skipped_rows(self) -> int:
        return sum(each.rows for each in self.skipped)

    @property
    def has_declared_sizes(self) -> bool:
        """Apart from the true ones."""
        return any(job.declared for job in self.submissions)


def load_scenario(path: Path, given: Assumptions) -> Scenario:
    source = read_source(path)
    content = _read_by_content(source, given)
    if isinstance(content, Trace):
        return scenario_of(content, given)
    return _adjusted(_from_workload(source, content, given), given)


def scenario_of(trace: Trace, given: Assumptions) -> Scenario:
    return _adjusted(_from_trace(trace, given), given)


def _read_by_content(source: Source, given: Assumptions) -> Trace | list[Submission]:
    if read := log_reader(source):
        return read(given.fields)
    if looks_like_yaml(source):
        return read_manifests(source, given.teams)
    source = with_bars(source)
    table = Table(source, lambda row: max(workload_score(row), trace_score(row, given.columns)))
    if looks_like_sacct(table):
        return read_sacct(table, given.fields, given.dates)
    if not given.columns and _is_workload(table):
        return read_rows(table, given.dates, next(iter(given.curves), None), given.teams)
    if table.has_data_for_header:
        check_for_header(source)
    return read_tabular(table, given.fields, given.dates)


def _is_workload(table: Table) -> bool:
    """Some traces call their width `size`, but they have a run time as well."""
    has_size, has_curve = table.find(["size", "declaredsize"]), table.find(CURVE_COLUMNS)
    return bool((has_size and has_curve) or ((has_size or has_curve) and not has_run_times(table)))


def _from_trace(trace: Trace, given: Assumptions) -> Scenario:
    source = trace.source
    _check_any(trace, len(trace.jobs))
    slots = given.widest or trace.slots
    if slots is None:
        widest = max(job.width for job in trace.jobs)
        raise source.error(f"pass --nodes, the size of the pool; the widest job ran on {widest:,}")
    if slots > MAX_SLOTS:
        raise source.error(f"its machine has {slots:,} nodes: pass --nodes, at most {MAX_SLOTS:,}")
    curves = given.curves or DEFAULT_CURVES
    hint = "" if given.curves else " This is a guess: set it with --p or --curves."
    trace.notes.append(f"A trace has no speedup curves, so {_describe_draw(curves)}.{hint}")
    jobs = make_malleable(trace, slots, curves, given.growth, given.seed, _total(given))
    _check_any(trace, len(jobs))
    name = printable(source.path.name)
    return Scenario(name, trace.kind, slots, jobs, list(trace.skipped.values()), trace.notes)


def _check_any(trace: Trace, usable: int) -> None:
    if not usable:
        reasons = "; ".join(map(str, trace.skipped.values())) or "it has no rows"
        raise trace.source.error(f"no job can be replayed: {reasons}")


def _from_workload(source: Source, jobs: list[Submission], given: Assumptions) -> Scenario:
    if (widest := given.widest) is None:
        raise source.error("pass --nodes, the size of the pool")
    if given.growth is not None:
        raise source.error("--max-growth is for traces: a workload gives its own max_replicas")
    for job in jobs:
        if job.spec.min_replicas > widest:
            raise source.error(
                f"job {quoted(job.name)} needs at least {job.spec.min_replicas:,} nodes, "
                f"and {'the largest of --pools' if given.pools else '--nodes'} is {widest:,}"
            )
    notes = []
    if given.curves:
        notes.append(f"In place of any curves in the file, {_describe_draw(given.curves)}.")
        draw = random.Random(f"curves {given.seed}")
        jobs = [_with(job, speedup=draw.choice(given.curves), has_speedup=True) for job in jobs]
    if any(job.spec.speeds for job in jobs) and not given.pools:
        notes.append("Every job runs at speed 1. To use the jobs' `speeds`, pass --pools.")
    places = {job.spec.pool for job in jobs if not job.spec.speeds}
    if len(places) > 1 or any(job.spec.suspend for job in jobs):
        where = "any of the pools" if given.pools else "one pool"
        notes.append(f"Every job runs, in {where}, whatever its `pool` and `suspend` say.")
    if any(job.spec.time_limit for job in jobs):
        notes.append("Every job runs to its end, whatever its `timeLimit` says.")
    return Scenario(printable(source.path.name), "workload", widest, jobs, notes=notes)


def _with(job: Submission, **truths: Any) -> Submission:
    declared = job.declared and replace(job.declared, **truths)
    return replace(job, spec=replace(job.spec, **truths), declared=declared)


def _describe_draw(curves: Sequence[Speedup]) -> str:
    listed = ", ".join(map(str, curves))
    if len(listed) > 60:
        listed = "the given curve" if len(curves) == 1 else f"the {len(curves)} given curves"
    return f"every job has {listed}" if len(curves) == 1 else f"each job draws one of {listed}"


def _total(given: Assumptions) -> int:
    return sum(slots for _, slots in given.pools)


def _notes_on_speeds(jobs: Sequence[Submission], pools: Sequence[str]) -> list[str]:
    named = dict.fromkeys(name for job in jobs for name, _ in job.spec.speeds)
    notes = ["Every policy's jobs are routed by that policy's own forecast."]
    if named and not named.keys() & pools:
        listed = printable(", ".join(named)[:200])
        raise InputError(f"--pools: the jobs' speeds are for none of these, but for {listed}")
    if unused := [name for name in named if name not in pools]:
        notes.append(f"Speeds in {printable(', '.join(unused)[:200])} are unused: see --pools.")
    if lacking := sum(not dict(job.spec.speeds).keys() >= set(pools) for job in jobs):
        notes.append(f"Jobs that give no speed for some pool, and have 1 there: {lacking:,}.")
    return notes


def _adjusted(scenario: Scenario, given: Assumptions) -> Scenario:
    jobs = sorted(scenario.submissions, key=lambda job: job.arrival)[: given.first]
    notes = list(scenario.notes)
    if len(jobs) < len(scenario.submissions):
        notes.append(f"Only the first {len(jobs):,} of {len(scenario.submissions):,} jobs run.")
    if given.size_error:
        notes.append(f"Declared sizes are off by a log-normal factor, sigma {given.size_error:g}.")
    blur = random.Random(f"sizes {given.seed}")
    start = jobs[0].arrival
    for index, job in enumerate(jobs):
        if given.resize_cost is not None:
            job = _with(job, resize_cost=given.resize_cost)
        declared = job.declared
        if given.size_error:
            guess = job.spec.size * blur.lognormvariate(0, given.size_error)
            declared = replace(job.spec, size=clamped_size(guess))
        jobs[index] = replace(job, arrival=job.arrival - start, declared=declared)
    if given.pools:
        scenario = replace(scenario, slots=_total(given), pools=given.pools)
        notes += _notes_on_speeds(jobs, [name for name, _ in given.pools])
    solo_time = ReplaySettings(scenario.slots, pools=given.pools).solo_time
    brief = sum(solo_time(job.spec) < job.spec.resize_cost for job in jobs)
    if brief > len(jobs) / 10:
        notes.append(
            f"{brief / len(jobs):.0%} of the jobs could run in less than the pause at their start, "
            "which inflates slowdown under every policy; see --resize-cost."
        )
    if 0 < (known := sum(job.recorded is not None for job in jobs)) < len(jobs):
        notes.append(f"Only {known:,} of the {len(jobs):,} jobs have a recorded wait.")
    return replace(scenario, submissions=jobs, notes=notes)
