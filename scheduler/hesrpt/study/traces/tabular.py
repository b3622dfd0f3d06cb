"""Any table with a submit time, a run time and a width."""

from collections.abc import Callable, Mapping

from hesrpt.model.errors import quoted
from hesrpt.study.reading.headings import Heading
from hesrpt.study.reading.instants import DateStyle, InstantReader
from hesrpt.study.reading.table import Row, Table
from hesrpt.study.traces.columns import ColumnNames, describe, find_columns, missing_roles
from hesrpt.study.traces.record import Trace, skipping_unreadable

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
        trace.add(row.line, self.text(row, "name"), submitted, run_time, self.value(row, "width"))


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
    return trace
