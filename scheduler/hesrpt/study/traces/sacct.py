"""Slurm's accounting records, as `sacct -P` or `sacct -p` prints them.

`ReqNodes` and `ReqCPUS` are used only without `AllocTRES`. Each task of an array is a job, and a
job arrives when it became eligible. Steps, jobs that never ran, jobs still running and repeated
records are skipped. sacct's padded layout is read too. Times have no zone, so the manual's command
sets TZ=UTC, which keeps a change of the clocks out of them.
"""

import re
from functools import partial

from hesrpt.model.durations import MINUTE
from hesrpt.model.errors import quoted
from hesrpt.study.reading.instants import DateStyle
from hesrpt.study.reading.numbers import NumberReader, clock_seconds, is_absent
from hesrpt.study.reading.source import AmbiguityError, Source
from hesrpt.study.reading.table import MAX_HEADER_LENGTH, Row, Table
from hesrpt.study.traces.columns import ColumnNames, describe, find_columns, missing_roles
from hesrpt.study.traces.record import Trace, UnusableRowError
from hesrpt.study.traces.sacct_bars import FREE_TEXT, realigned
from hesrpt.study.traces.tabular import JobCells

SACCT_COMMAND = (
    "sacct -a -X -P -S now-30days "
    "-o JobID,Submit,Eligible,Start,End,Elapsed,NNodes,NCPUS,AllocTRES,State,User,Timelimit"
)
OTHER_WIDTHS = "--columns width=NCPUS or --columns width=gres/gpu, and --nodes in that unit"

_FIELDS = {
    "name": ("jobid", "jobidraw"),
    "submit": ("submit",),
    "runtime": ("elapsed", "elapsedraw"),
    "width": ("allocnodes", "nnodes", "alloccpus", "ncpus", "reqnodes", "reqcpus", "alloctres"),
    "start": ("start",),
    "end": ("end",),
    "state": ("state",),
    "limit": ("timelimit", "timelimitraw"),
    "user": ("user", "uid", "account"),
    "eligible": ("eligible",),
}
# The fields that say what a job asked for, and the name of the same thing in AllocTRES.
_REQUESTS = {"reqnodes": "node", "reqcpus": "cpu"}
_OPTIONAL = ("limit", "user", "eligible")
_STEP = re.compile(r"[\d_+]+\.(?:\d+(?:\+\d+)?|batch|extern|interactive)")
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\dT")
_PADDED = re.compile(r"(?m)^ *JobID(?:Raw)? .*\n(-+(?: -+)+)[ \t]*$")
_UNFINISHED = ("RUNNING", "SUSPENDED", "R", "S")
_SUFFIXES = {"K": 2**10, "M": 2**20}


def looks_like_sacct(table: Table) -> bool:
    keys = {heading.key for heading in table.headings}
    has = {role for role, fields in _FIELDS.items() if keys.intersection(fields)}
    is_marked = table.separator == "|" or "submit" in has or "exitcode" in keys
    return is_marked and {"name", "width"} <= has and not _has_other_names(table)


def with_bars(source: Source) -> Source:
    """sacct's layout for the eye, with a rule under each column, as if it had been given -P."""
    found = _PADDED.search(source.text[:MAX_HEADER_LENGTH].replace("\xa0", " "))
    if found is None:
        return source
    spans = [rule.span() for rule in re.finditer("-+", found[1])]
    lines = source.text[found.start() :].split("\n")
    rows = ["|".join(line[a:b].strip().replace("|", " ") for a, b in spans) for line in lines]
    if rows[0].split("|") != lines[0].split():
        return source
    return Source(source.path, source.text[: found.start()] + "\n".join(rows))


def check_for_header(source: Source) -> None:
    first = source.text.lstrip()[:MAX_HEADER_LENGTH].partition("\n")[0].split("|")
    if len(first) > 3 and any(map(_TIMESTAMP.match, first)):
        line = source.text.count("\n", 0, source.text.index(first[0] + "|")) + 1
        cause = "this looks like sacct output whose header is missing, as after -n or --noheader"
        raise source.error(f"{cause}; run: {SACCT_COMMAND}", line)


def _has_other_names(table: Table) -> bool:
    """sacct's own field names are single words, so `submit_time` is some other system's."""
    return any(re.search(r"[_ ]time|duration", each.text.lower()) for each in table.headings)


def read_sacct(table: Table, names: ColumnNames, dates: DateStyle | None) -> Trace:
    if table.separator == " ":
        raise table.header_error(f"this is sacct's layout for the eye; run: {SACCT_COMMAND}")
    resource = "node"
    if names.get("width", "").lower().startswith(("gres/", "gpu")):
        resource = names["width"] if "/" in names["width"] else "gres/gpu"
        holder = table.find(("alloctres", "allocgres", "reqtres", "reqgres"))
        names = {**names, "width": holder.text if holder else "AllocTRES"}
    columns = find_columns(table, names, _FIELDS)
    if missing := missing_roles(columns):
        field = {"submit": "Submit", "runtime": "Elapsed", "width": "NNodes"}[missing[0]]
        raise table.header_error(f"this sacct output has no {field} field; run: {SACCT_COMMAND}")
    is_request = "width" not in names and columns["width"].key in _REQUESTS
    if is_request and (allocated := table.find(["alloctres"])):
        resource, columns["width"] = _REQUESTS[columns["width"].key], allocated
    if "limit" in columns:
        columns["limit"] = columns["limit"]._replace(unit=columns["limit"].unit or MINUTE)

    has_iso_dates = bool(
        re.search(rf"(?m)(?:^|\|){_TIMESTAMP.pattern}[\d:]{{8}}(?:\||$)", table.source.text)
    )
    cells = JobCells(table, columns, dates, has_iso_dates=has_iso_dates)
    if "limit" in columns:
        cells.parsers["limit"] = partial(_duration, table.numbers, columns["limit"].unit or MINUTE)
    cells.parsers["runtime"] = partial(_duration, table.numbers, 1)
    cells.parsers["width"] = partial(_count, table.numbers, resource)
    width = resource if columns["width"].key.endswith(("tres", "gres")) else columns["width"].text
    trace = Trace(table.source, "sacct", other_widths=OTHER_WIDTHS)
    trace.notes.append(f"Read as sacct output: {describe(columns)}, nodes from {quoted(width)}.")
    seen: set[tuple[str, ...]] = set()
    for row in table.raw_rows():
        with trace.reading(row.line):
            record = _whole_record(table, row, cells)
            _check_ran(record, cells)
            identity = tuple(cells.text(record, role) for role in ("name", "submit", "start"))
            if identity in seen:
                raise UnusableRowError("repeats an earlier row")
            seen.add(identity)
            cells.add_job(trace, record)
    cells.finish(trace)
    return trace


def _whole_record(table: Table, row: Row, cells: JobCells) -> Row:
    """If it cannot be mended as far as its user and its limit, the job goes without them."""
    try:
        return _mended(table, row, cells, max(each.position for each in cells.columns.values()))
    except UnusableRowError:
        last = max(each.position for role, each in cells.columns.items() if role not in _OPTIONAL)
        return Row(row.line, _mended(table, row, cells, last).cells[: last + 1])


def _mended(table: Table, row: Row, cells: JobCells, last_needed: int) -> Row:
    """sacct does not escape a bar or a line end in free text. Mend what has one reading."""
    expected = len(table.headings)
    free = [heading.position for heading in table.headings if heading.key in FREE_TEXT]
    if len(row.cells) <= last_needed or (len(row.cells) < expected and not free):
        raise UnusableRowError("fewer fields than the header")
    # `sacct -p` ends each line with a separator.
    extra = len(row.cells) - expected - table.has_trailing_separator
    in_the_way = [position for position in free if position < last_needed]
    if extra <= 0 or (free and not in_the_way):
        return row
    if len(in_the_way) == 1:
        after = in_the_way[0] + 1
        if len(free) == 1:
            return Row(row.line, row.cells[:after] + row.cells[after + extra :])
        # With free text on both sides, the submit time shows how far the fields have moved.
        for shift in range(extra + 1) if after <= cells.columns["submit"].position else ():
            mended = Row(row.line, row.cells[:after] + row.cells[after + shift :])
            if _TIMESTAMP.match(cells.text(mended, "submit")):
                return mended
    needed = [each.position for each in cells.columns.values() if each.position <= last_needed]
    if aligned := realigned(table.headings, row.cells[: expected + extra], needed):
        return Row(row.line, aligned)
    raise UnusableRowError("more fields than the header")


def _check_ran(row: Row, cells: JobCells) -> None:
    state = cells.text(row, "state").upper()
    if _STEP.fullmatch(cells.text(row, "name")):
        raise UnusableRowError("a step of a job, not a job")
    if state in ("PENDING", "PD") or ("start" in cells.columns and _unset(row, cells, "start")):
        raise UnusableRowError("never ran")
    if state in _UNFINISHED or ("end" in cells.columns and not state and _unset(row, cells, "end")):
        raise UnusableRowError("still running")


def _unset(row: Row, cells: JobCells, role: str) -> bool:
    return is_absent(cells.text(row, role))


def _duration(numbers: NumberReader, unit: float, cell: str) -> float:
    seconds = clock_seconds(cell, minutes_first=True)
    return numbers.seconds(cell, unit) if seconds is None else seconds


def amounts_of(resource: str, listed: str) -> list[str]:
    """Its total if that is listed, and otherwise that of each of its types."""
    pairs = (part.rpartition("=" if "=" in part else ":")[::2] for part in listed.split(","))
    amounts = {name.removeprefix("gres/"): amount for name, amount in pairs}
    name = resource.lower().removeprefix("gres/")
    typed = [amount for key, amount in amounts.items() if key.startswith(f"{name}:")]
    return [amounts[name]] if name in amounts else typed


def _count(numbers: NumberReader, resource: str, cell: str) -> float:
    """Read 4, 1.50K, or one resource of `cpu=8,gres/gpu:a100=2,node=1` or of `gpu:a100:2`."""
    if cell.endswith("+"):
        raise AmbiguityError(f"sacct has cut {quoted(cell)} short; run: {SACCT_COMMAND}")
    if "=" in cell or cell.startswith("gpu:"):
        return sum(_count(numbers, resource, each) for each in amounts_of(resource, cell))
    if scale := _SUFFIXES.get(cell[-1:]):
        return round(min(numbers.number(cell[:-1]), scale) * scale)
    return numbers.number(cell)
