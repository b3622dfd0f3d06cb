"""Any table with a submit time, a run time and a width."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from statistics import median

from hesrpt.model.durations import MINUTE
from hesrpt.model.errors import InputError, quoted
from hesrpt.study.reading.headings import Heading
from hesrpt.study.reading.instants import DateStyle, InstantReader, parse_date
from hesrpt.study.reading.numbers import is_absent, is_number
from hesrpt.study.reading.table import Row, Table
from hesrpt.study.traces.columns import ColumnNames, describe, find_columns, missing_roles
from hesrpt.study.traces.cross_checks import refuse_instants, settle_run_time, settle_width
from hesrpt.study.traces.record import BRIEFEST_HOLD, Trace, skipping_unreadable

_NO_LIMIT = ("", "unlimited", "infinite", "partition_limit")
_WORDS = {"submit": "submit time", "runtime": "run time", "start": "start time", "end": "end time"}


class JobCells:
    """The values of a row by role. One that cannot be read makes the row unusable."""

    def __init__(
        self,
        table: Table,
        columns: Mapping[str, Heading],
        dates: DateStyle | None,
        *,
        has_iso_dates: bool = False,
    ) -> None:
        """With `has_iso_dates` no column is surveyed, so the rows may still need mending."""
        self.columns = columns
        self.parsers: dict[str, Callable[[str], float]] = dict.fromkeys(
            ("width", "each"), table.numbers.number
        )
        self._table, self._held = table, 0
        if wait := columns.get("wait"):
            self.parsers["wait"] = lambda cell: table.numbers.seconds(cell, wait.unit or 1)
        if run_time := columns.get("runtime"):
            self.parsers["runtime"] = lambda cell: table.numbers.seconds(cell, run_time.unit or 1)
        if limit := columns.get("limit"):
            self.parsers["limit"] = lambda cell: table.numbers.seconds(cell, limit.unit or 1)
        self.unread_limits: list[int] = []
        self._limits_are_bare = limit is not None and limit.unit is None
        times = [role for role in ("submit", "start", "end", "eligible") if role in columns]
        if has_iso_dates:
            self.parsers |= dict.fromkeys(times, parse_date)
            return
        submit = self.parsers["submit"] = InstantReader(table, columns["submit"], dates)
        for role in times[1:]:
            if not run_time and role != "eligible":
                self.parsers[role] = InstantReader(table, columns[role], dates)
                continue
            # The job can do without these, so they are used only if they are on the same clock.
            with suppress(InputError):
                reader = InstantReader(table, columns[role], dates)
                if (reader.has_dates, reader.unit) == (submit.has_dates, submit.unit):
                    self.parsers[role] = reader

    def text(self, row: Row, role: str) -> str:
        return row.cell(self.columns.get(role))

    def value(self, row: Row, role: str) -> float:
        with skipping_unreadable(_WORDS.get(role, role), self.text(row, role)):
            return row.read(self.columns[role], self.parsers[role])

    def samples(self, *roles: str) -> Iterator[list[float]]:
        """The values of the rows that have them all."""
        for row in self._table.raw_rows() if self.parsers.keys() >= set(roles) else ():
            values = [value for role in roles if (value := self._optional(row, role)) is not None]
            if len(values) == len(roles):
                yield values

    def add_job(self, trace: Trace, row: Row) -> None:
        submitted = self.value(row, "submit")
        if "runtime" in self.columns:
            run_time = self.value(row, "runtime")
        else:
            run_time = self.value(row, "end") - self.value(row, "start")
        width, limit, user = self.value(row, "width"), self._limit(row), self.text(row, "user")
        width *= self.value(row, "each") if "each" in self.columns else 1
        start = self._start(row, submitted, run_time)
        eligible = self._optional(row, "eligible") or submitted
        arrival = eligible if submitted < eligible <= (start or eligible) else submitted
        wait = None if start is None else start - arrival
        name, team = self.text(row, "name"), self.text(row, "team")
        chosen = team if "team" in self.columns else None
        trace.add(row.line, name, arrival, run_time, width, limit, user, wait, chosen)
        self._held += arrival > submitted + BRIEFEST_HOLD

    def finish(self, trace: Trace) -> None:
        """Say where users and limits came from, and settle the unit of limits that have none."""
        roles = {"limit": "Time limits", "user": "Users"}
        for role in filter(self.columns.__contains__, roles):
            trace.notes.append(f"{roles[role]} are from {quoted(self.columns[role].text)}.")
        trace.note_held(self._held, self.columns["submit"].label)
        if lines := self.unread_limits:
            trace.notes.append(
                f"Limits that cannot be read, taken as none: {len(lines):,}, the first on line "
                f"{lines[0]}."
            )
        ratios = [job.run_time / job.limit for job in trace.jobs if job.limit]
        if self._limits_are_bare and ratios and 1.1 < median(ratios) <= 1.1 * MINUTE:
            trace.jobs = [
                job._replace(limit=job.limit and job.limit * MINUTE) for job in trace.jobs
            ]
            trace.notes.append(
                "Limits are read as minutes, since most jobs would have outrun them in seconds. "
                "Otherwise pass --columns limit=COLUMN:s."
            )

    def _optional(self, row: Row, role: str) -> float | None:
        with suppress(InputError):
            return self.parsers[role](self.text(row, role)) if role in self.parsers else None
        return None

    def _start(self, row: Row, submitted: float, run_time: float) -> float | None:
        if (start := self._optional(row, "start")) is not None:
            return start
        if (wait := self._optional(row, "wait")) is not None:
            return submitted + wait
        return None if (end := self._optional(row, "end")) is None else end - run_time

    def _limit(self, row: Row) -> float | None:
        """A job is no less usable for want of one."""
        cell = self.text(row, "limit")
        if is_absent(cell) or cell.lower() in _NO_LIMIT:
            return None
        try:
            limit = self.parsers["limit"](cell)
        except InputError:
            self.unread_limits.append(row.line)
            return None
        self._limits_are_bare &= is_number(cell)
        return limit


def read_tabular(table: Table, names: ColumnNames, dates: DateStyle | None) -> Trace:
    columns = find_columns(table, names)
    notes = [] if "width" in names else settle_width(table, columns)
    if missing := missing_roles(columns):
        other = " (or start=COLUMN,end=COLUMN for the run time)" * ("runtime" in missing)
        raise table.header_error(
            f"found no column for the {' or the '.join(_WORDS.get(r, r) for r in missing)}: pass "
            f"--columns {','.join(f'{role}=COLUMN' for role in missing)}{other}; {table.listing}"
        )
    cells = JobCells(table, columns, dates)
    if "runtime" in names:
        refuse_instants(table, columns["runtime"], cells.samples("submit", "runtime"))
    elif "runtime" in columns:
        samples = cells.samples("submit", "start", "end", "runtime")
        notes += settle_run_time(columns, samples)
        if "limit" in columns and "limit" not in cells.parsers:
            cells = JobCells(table, columns, dates)
    trace = Trace(table.source, "csv", other_widths="--columns width=COLUMN, for CPUs or GPUs")
    width = " times ".join(quoted(columns[r].text) for r in ("width", "each") if r in columns)
    trace.notes += [f"Read as a trace: {describe(columns)}, nodes from {width}.", *notes]
    for row in table.rows():
        with trace.reading(row.line):
            cells.add_job(trace, row)
    cells.finish(trace)
    return trace
