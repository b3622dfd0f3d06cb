"""The workload CSV: a row for each job.

Names make no family here, so a user's jobs that have no `family` are all alike. With `speeds`,
`size` is at speed 1, as is a pool that is left out.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

from hesrpt.model.durations import parse_duration
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.job import DEFAULT_SIZE, DEFAULT_SPEEDUP, JobSpec
from hesrpt.model.pool_choice import parse_speeds
from hesrpt.model.speedup import Amdahl, Measured, PowerLaw, Speedup
from hesrpt.model.workload import Submission
from hesrpt.study.reading.headings import Heading, key_of
from hesrpt.study.reading.instants import DateStyle, InstantReader
from hesrpt.study.reading.source import MAX_NAME_LENGTH, printable
from hesrpt.study.reading.table import Row, Table
from hesrpt.study.traces.record import NO_TEAM, label_of
from hesrpt.study.workloads.defaults import warn_of_defaults

CURVE_COLUMNS = ("p", "amdahl", "points")
_COUNTS = ("min_replicas", "max_replicas", "step", "requested")
_DURATIONS = ("resize_cost", "checkpoint_interval", "min_run_time")
_OPTIONS = (*_COUNTS, *_DURATIONS, "weight", "parkable", "speeds")
_WHAT = ("name", "arrival", "size", "declared_size", "user", "family")
_COLUMNS = {key_of(name): name for name in (*_WHAT, *CURVE_COLUMNS, *_OPTIONS)}
_COLUMNS["arrivaltime"] = "arrival"
_POINT = re.compile(r"([0-9]{1,9}):([0-9]{1,20}(?:[.,][0-9]{1,20})?)")


def workload_score(headings: Sequence[Heading]) -> int:
    return sum(heading.is_one_of(_COLUMNS) for heading in headings)


def read_rows(
    table: Table,
    dates: DateStyle | None = None,
    fallback: Speedup | None = None,
    teams: str | None = None,
) -> list[Submission]:
    """`fallback` is the curve of the rows that have none, in place of the default."""
    team = None if teams is None else table.named(teams, "--teams")
    reader = _RowReader(table, dates, fallback, team)
    submissions = []
    lines: dict[str, int] = {}
    for row in table.rows():
        with table.source.blame(row.line):
            job = reader.submission(row)
            if lines.setdefault(job.name, row.line) != row.line:
                raise InputError(f"the name {quoted(job.name)} is also on line {lines[job.name]}")
        submissions.append(replace(job, team=label_of(row.cell(team)) or NO_TEAM) if team else job)
    warn_of_defaults(table.source, [(lines[job.name], job.spec) for job in submissions])
    if bare := reader.only_declared:
        cause = f"rows with no size, whose declared_size is taken to be true: {len(bare):,}"
        table.source.warn(cause, bare[0])
    if reader.arrivals and reader.arrivals.has_dates:
        start = min(job.arrival for job in submissions)
        return [replace(job, arrival=job.arrival - start) for job in submissions]
    return submissions


class _RowReader:
    def __init__(
        self, table: Table, dates: DateStyle | None, fallback: Speedup | None, team: Heading | None
    ) -> None:
        self._columns = _find_columns(table, team)
        self._numbers = table.numbers
        self._fallback = fallback
        self.only_declared: list[int] = []
        arrival = self._columns.get("arrival")
        style = dates or DateStyle.SECONDS
        self.arrivals = InstantReader(table, arrival, style) if arrival else None

    def submission(self, row: Row) -> Submission:
        options = {name: self._value(row, name) for name in _OPTIONS if self._has(row, name)}
        size, limit = (
            self._value(row, c) if self._has(row, c) else None for c in ("size", "declared_size")
        )
        if size is None and limit is not None:
            size = limit
            self.only_declared.append(row.line)
        curve = self._curve(row)
        spec = JobSpec(
            DEFAULT_SIZE if size is None else size,
            curve or DEFAULT_SPEEDUP,
            has_size=size is not None,
            has_speedup=curve is not None,
            pools=tuple(name for name, _ in options.get("speeds", ())),
            **options,
        )
        declared = None
        if "declared_size" in self._columns:
            declared = spec.without_size() if limit is None else _declaring(spec, limit)
        arrival = self._value(row, "arrival") if self.arrivals else 0.0
        user, family = (label_of(row.cell(self._columns.get(c))) for c in ("user", "family"))
        return Submission(self._value(row, "name"), arrival, spec, declared, user, family)

    def _has(self, row: Row, column: str) -> bool:
        return bool(row.cell(self._columns.get(column)))

    def _value(self, row: Row, column: str) -> Any:
        return row.read(self._columns[column], lambda cell: self._parse(column, cell))

    def _parse(self, column: str, cell: str) -> object:
        match column:
            case "name":
                return _name(cell)
            case "arrival" if self.arrivals:
                seconds = self.arrivals(cell)
                return seconds if self.arrivals.has_dates else parse_duration(seconds)
            case _ if column in ("size", "declared_size", *_DURATIONS):
                return self._numbers.seconds(cell, self._columns[column].unit or 1.0)
            case "points":
                return parse_points(cell)
            case "speeds":
                return parse_speeds(cell)
            case "parkable":
                return _yes_or_no(cell)
        return self._numbers.count(cell) if column in _COUNTS else self._numbers.number(cell)

    def _curve(self, row: Row) -> Speedup | None:
        match [column for column in CURVE_COLUMNS if self._has(row, column)]:
            case ["p"]:
                return PowerLaw(self._value(row, "p"))
            case ["amdahl"]:
                return Amdahl(self._value(row, "amdahl"))
            case ["points"]:
                return row.read(self._columns["points"], parse_points)
            case []:
                return self._fallback
        raise InputError("fill in exactly one of p, amdahl and points")


def _declaring(spec: JobSpec, size: float) -> JobSpec:
    try:
        return replace(spec, size=size)
    except InputError as error:
        raise InputError(f"declared_{error}") from None


def _find_columns(table: Table, team: Heading | None) -> dict[str, Heading]:
    columns = {name: found for key, name in _COLUMNS.items() if (found := table.find([key]))}
    if "name" not in columns:
        raise table.header_error(f"a workload needs a column for name; {table.listing}")
    unused = [key for key, name in _COLUMNS.items() if name not in columns]
    for heading in table.headings:
        if heading.text and heading not in (*columns.values(), team):
            if close := get_close_matches(heading.key, unused, n=1, cutoff=0.85):
                meant = _COLUMNS[close[0]]
                raise table.header_error(f"unknown column {quoted(heading.text)}: is it {meant}?")
            table.source.warn(f"ignoring the column {quoted(heading.text)}", table.header_line)
    return columns


def _name(cell: str) -> str:
    name = printable(cell)
    if not 0 < len(name) <= MAX_NAME_LENGTH:
        raise InputError(f"must have 1 to {MAX_NAME_LENGTH} characters, not {len(name)}")
    return name


def _yes_or_no(cell: str) -> bool:
    if cell.lower() not in ("true", "yes", "1", "false", "no", "0"):
        raise InputError(f"{quoted(cell)} is neither true nor false")
    return cell.lower() in ("true", "yes", "1")


@lru_cache(maxsize=256)
def parse_points(cell: str) -> Measured:
    """Read `1:1 2:1.8 4:3.1`."""
    points = []
    for word in filter(None, re.split(r"[,;]?\s+|[,;](?=[0-9]+:)", cell)):
        if not (found := _POINT.fullmatch(word)):
            raise InputError(f"{quoted(word)} is not REPLICAS:SPEEDUP, as in '1:1 2:1.8 4:3.1'")
        points.append((int(found[1]), float(found[2].replace(",", "."))))
    try:
        return Measured.through(points)
    except InputError as error:
        raise InputError(str(error).removeprefix("points: ")) from None
