"""Any table with a submit time, a run time and a width."""

from collections.abc import Callable, Mapping
from statistics import median

from hesrpt.model.durations import MINUTE
from hesrpt.model.errors import InputError, quoted
from hesrpt.study.reading.headings import Heading
from hesrpt.study.reading.instants import DateStyle, InstantReader
from hesrpt.study.reading.numbers import is_absent, is_number
from hesrpt.study.reading.table import Row, Table
from hesrpt.study.traces.columns import ColumnNames, describe, find_columns, missing_roles
from hesrpt.study.traces.record import Trace, skipping_unreadable

_NO_LIMIT = ("", "unlimited", "infinite", "partition_limit")
_WORDS = {"submit": "submit time", "runtime": "run time", "start": "start time", "end": "end time"}


class JobCells:
    """The values of a row by role. One that cannot be read makes the row unusable."""

    def __init__(
        self, table: Table, columns: Mapping[str, Heading], dates: DateStyle | None
    ) -> None:
        self.columns = columns
        self.parsers: dict[str, Callable[[str], float]] = {"width": table.numbers.number}
        if run_time := columns.get("runtime"):
            self.parsers["runtime"] = lambda cell: table.numbers.seconds(cell, run_time.unit or 1)
        if limit := columns.get("limit"):
            self.parsers["limit"] = lambda cell: table.numbers.seconds(cell, limit.unit or 1)
        self.unread_limits: list[int] = []
        self._limits_are_bare = limit is not None and limit.unit is None
        for role in ("submit",) if run_time else ("submit", "start", "end"):
            self.parsers[role] = InstantReader(table, columns[role], dates)

    def text(self, row: Row, role: str) -> str:
        return row.cell(self.columns.get(role))

    def value(self, row: Row, role: str) -> float:
        with skipping_unreadable(_WORDS.get(role, role), self.text(row, role)):
            return row.read(self.columns[role], self.parsers[role])

    def add_job(self, trace: Trace, row: Row) -> None:
        submitted = self.value(row, "submit")
        if "runtime" in self.columns:
            run_time = self.value(row, "runtime")
        else:
            run_time = self.value(row, "end") - self.value(row, "start")
        width, limit, user = self.value(row, "width"), self._limit(row), self.text(row, "user")
        trace.add(row.line, self.text(row, "name"), submitted, run_time, width, limit, user)

    def finish(self, trace: Trace) -> None:
        """Say where users and limits came from, and settle the unit of limits that have none."""
        roles = {"limit": "Time limits", "user": "Users"}
        for role in filter(self.columns.__contains__, roles):
            trace.notes.append(f"{roles[role]} are from {quoted(self.columns[role].text)}.")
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
    if missing := missing_roles(columns):
        raise table.header_error(
            f"found no column for the {' or the '.join(_WORDS.get(r, r) for r in missing)}: pass "
            f"--columns {','.join(f'{role}=COLUMN' for role in missing)}; {table.listing}"
        )
    trace = Trace(table.source, "csv")
    width = quoted(columns["width"].text)
    trace.notes.append(f"Read as a trace: {describe(columns)}, nodes from {width}.")
    cells = JobCells(table, columns, dates)
    for row in table.rows():
        with trace.reading(row.line):
            cells.add_job(trace, row)
    cells.finish(trace)
    return trace
