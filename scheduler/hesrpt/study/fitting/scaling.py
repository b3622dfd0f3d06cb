"""Read a scaling table, and fit each job in it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import geometric_mean
from typing import NamedTuple, TypeAlias

from hesrpt.model.errors import InputError, quoted
from hesrpt.model.speedup import MAX_REPLICAS
from hesrpt.study.fitting import hyperfine
from hesrpt.study.fitting.batches import Work, work_of
from hesrpt.study.fitting.cells import Cells
from hesrpt.study.fitting.curves import MIN_P, Fit, fit_speeds
from hesrpt.study.fitting.grouping import folded, group_columns, problem_size, select_rows
from hesrpt.study.fitting.layout import Layout, find_layout, header_score, is_repeat
from hesrpt.study.fitting.quantity import Batch, Quantity, quantity_shown
from hesrpt.study.reading.headings import Heading, key_of
from hesrpt.study.reading.json_records import looks_like_json
from hesrpt.study.reading.markdown import markdown_tables
from hesrpt.study.reading.numbers import is_absent
from hesrpt.study.reading.source import MIB, Source, printable
from hesrpt.study.reading.table import Row, Table

MAX_TABLE_BYTES = 16 * MIB
MAX_GROUPS = 500

Group: TypeAlias = tuple[tuple[str, str], ...]
Samples: TypeAlias = dict[int, list[float]]
_Measured: TypeAlias = dict[Group, list[tuple[int, float, Row]]]


@dataclass(frozen=True, slots=True)
class Selection:
    """What the user says about the table. Whatever is None is worked out from it."""

    width: str | None = None
    value: str | None = None
    quantity: Quantity | None = None
    where: Sequence[str] = ()
    by: Sequence[str] | None = None
    batch: Batch | None = None
    table: int | None = None
    """Which of a Markdown page's tables, from 1."""


class ScalingFits(NamedTuple):
    """`overall` is the only group's fit, or else a fit to the groups' typical speedups."""

    quantity: Quantity
    fits: dict[Group, Fit]
    overall: Fit
    notes: list[str]


def label_of(group: Group) -> str:
    return ", ".join(f"{column}={value}" for column, value in group)


def fit_table(source: Source, selection: Selection) -> ScalingFits:
    if len(source.text) > MAX_TABLE_BYTES:
        raise source.error(f"a scaling table is read up to {MAX_TABLE_BYTES // MIB} MiB")
    table = _table_in(source, selection)
    width = selection.width
    if width and table.source.text != source.text and not table.find([key_of(width)]):
        width = width.removeprefix("parameter_")
    layout = find_layout(table, width, selection.value, selection.quantity)
    notes, cells = list(layout.notes), Cells(table)
    measured = _read_groups(table, layout, selection, cells, notes)
    quantity = selection.quantity or cells.quantity or layout.quantity
    quantity = quantity or _infer_quantity(source, _samples(table, measured, Work(), 0), notes)
    notes.insert(0, _describe(layout, quantity))
    work = work_of(table, layout, selection.batch, cells.unit)
    power = {Quantity.TIME: -1, Quantity.THROUGHPUT: 1, Quantity.SPEEDUP: 0}[quantity]
    groups = _samples(table, measured, work, power)
    notes += [work.note] if work.note and power else []

    fits, failures = {}, []
    for group, samples in groups.items():
        try:
            fits[group] = _fit(samples, quantity)
        except InputError as error:
            failures.append(f"{label_of(group)}: {error}" if group else str(error))
    if not fits:
        raise source.error(failures[0])
    notes += [f"Left out {failure}." for failure in failures]
    is_flat = all(fit.p <= MIN_P for fit in fits.values())
    if is_flat and power and not (work.note or selection.batch):
        notes.append(
            "Warning: width does not help. If work grew with it, pass --batch per-replica."
        )
    if len(fits) > 1:
        notes.append(f"Found {len(fits)} groups; choose one with --where, or regroup with --by.")
    return ScalingFits(quantity, fits, _overall(list(fits.values())), notes)


def _table_in(source: Source, selection: Selection) -> Table:
    named = [key_of(name) for name in (selection.width, selection.value) if name]
    score = partial(header_score, named=named)
    if looks_like_json(source):
        return Table(hyperfine.from_json(source, selection.width), score)
    tables = [Table(each, lambda row: len(row) > 1) for each in markdown_tables(source)]
    if selection.table and selection.table > len(tables):
        raise source.error(f"--table: it has {len(tables)} Markdown tables")
    if selection.table:
        tables = [tables[selection.table - 1]]
    fitting = [(n, each) for n, each in enumerate(tables, start=1) if score(each.headings)]
    if len(fitting) > 1:
        choices = ", ".join(f"{n} (line {each.header_line})" for n, each in fitting[:20])
        raise source.error(f"several tables have widths: pass --table, one of {choices}")
    table = fitting[0][1] if fitting else next(iter(tables), None)
    first = table or Table(source, lambda row: 2 * ("command" in {each.key for each in row}))
    if hyperfine.is_export(first):
        return Table(hyperfine.from_table(first, selection.width), score)
    return table or Table(source, score)


def _samples(table: Table, measured: _Measured, work: Work, power: int) -> dict[Group, Samples]:
    """Each value is multiplied by the work that it was measured on, to that power."""
    groups: dict[Group, Samples] = defaultdict(lambda: defaultdict(list))
    for group, values in measured.items():
        for width, value, row in values:
            amount: float = width if work.is_per_replica else 1
            if work.batch and power:
                with table.source.blame(row.line):
                    amount *= row.read(work.batch, partial(Cells(table).value, work.batch))
            groups[group][width].append(value * amount**power)
    return groups


def _read_groups(
    table: Table, layout: Layout, selection: Selection, reader: Cells, notes: list[str]
) -> _Measured:
    rows = select_rows(table, selection.where)
    if selection.by is None:
        size = None if selection.batch is Batch.PER_REPLICA else problem_size(table, layout, rows)
        by = group_columns(table, layout, rows, size)
        if size and len({row.cell(size.total) for row in rows}) == 1:
            by.remove(size.total)
        elif size:
            notes.append(
                f"{quoted(size.total.text)} is taken as the size of the whole problem, so only "
                "runs that share it are compared. Otherwise pass --by."
            )
    else:
        by = [table.named(name, "--by") for name in selection.by]
    # Side by side under one column of widths are several jobs, unless they are numbered runs.
    side_by_side = (
        layout.width and len(layout.values) > 1 and not all(map(is_repeat, layout.values))
    )
    groups: _Measured = defaultdict(list)
    empty_on = []
    spellings: dict[str, str] = {}
    for row in rows:
        cells = (spellings.setdefault(folded(row.cell(each)), row.cell(each)) for each in by)
        labels = tuple(zip((each.label for each in by), map(printable, cells), strict=True))
        with table.source.blame(row.line):
            for heading, width in _cells_of(reader, layout, row):
                if is_absent(row.cell(heading)):
                    empty_on.append(row.line)
                    continue
                group = (*labels, ("column", printable(heading.text))) if side_by_side else labels
                groups[group].append(
                    (width, row.read(heading, partial(reader.value, heading)), row)
                )
    if empty_on:
        notes.append(f"Empty cells passed over: {len(empty_on)}, the first on line {empty_on[0]}.")
    if not groups:
        raise table.source.error("every measurement is empty", rows[0].line)
    if len(groups) > MAX_GROUPS:
        raise table.source.error(f"over {MAX_GROUPS} groups: narrow them with --where or --by")
    return groups


def _cells_of(reader: Cells, layout: Layout, row: Row) -> Iterator[tuple[Heading, int]]:
    widths = layout.widths
    if layout.width:
        widths = [row.read(layout.width, reader.width)] * len(layout.values)
    for heading, width in zip(layout.values, widths, strict=True):
        if not 1 <= width <= MAX_REPLICAS:
            raise InputError(f"a width must be from 1 to {MAX_REPLICAS:,}, not {width}")
        yield heading, width


def _infer_quantity(source: Source, groups: dict[Group, Samples], notes: list[str]) -> Quantity:
    series = ([geometric_mean(each[width]) for width in sorted(each)] for each in groups.values())
    quantity = quantity_shown(series)
    if quantity is None:
        raise source.error(
            "cannot tell whether the values are run times or throughputs: "
            "pass --kind time, --kind throughput or --kind speedup"
        )
    trend = "fall" if quantity is Quantity.TIME else "rise"
    notes.append(f"The values {trend} with width, which decided that; if it is wrong, pass --kind.")
    return quantity


def _describe(layout: Layout, quantity: Quantity) -> str:
    what = "run times" if quantity is Quantity.TIME else f"{quantity}s"
    if layout.width is None:
        return f"Read {what}, with a column for each width."
    columns = ", ".join(quoted(heading.text) for heading in layout.values[:8])
    return f"Read {what} from {columns}, and widths from {quoted(layout.width.text)}."


def _fit(samples: Samples, quantity: Quantity) -> Fit:
    points = [(width, value) for width, values in samples.items() for value in values]
    narrowest = min(samples)
    # Speedups are over one replica, unless the narrowest run is given as exactly 1.
    if quantity is Quantity.SPEEDUP and narrowest > 1 and set(samples[narrowest]) != {1.0}:
        points.append((1, 1.0))
    speeds = [1 / value if quantity is Quantity.TIME else value for _, value in points]
    return fit_speeds([width for width, _ in points], speeds)


def _overall(fits: Sequence[Fit]) -> Fit:
    if len(fits) == 1:
        return fits[0]
    widths = [int(width) for fit in fits for width in fit.widths]
    return fit_speeds(widths, [float(speedup) for fit in fits for speedup in fit.speedups])
