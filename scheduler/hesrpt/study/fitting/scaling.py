"""Read a scaling table, and fit each job in it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import geometric_mean
from typing import NamedTuple, TypeAlias

from hesrpt.model.errors import InputError, quoted
from hesrpt.model.speedup import MAX_REPLICAS
from hesrpt.study.fitting.curves import Fit, fit_speeds
from hesrpt.study.fitting.grouping import folded, group_columns, select_rows
from hesrpt.study.fitting.layout import Layout, find_layout, header_score, is_repeat
from hesrpt.study.fitting.quantity import Quantity, quantity_shown
from hesrpt.study.reading.headings import Heading, key_of
from hesrpt.study.reading.numbers import clock_seconds, is_absent
from hesrpt.study.reading.source import MIB, Source, printable
from hesrpt.study.reading.table import Row, Table

MAX_TABLE_BYTES = 16 * MIB
MAX_GROUPS = 500

Group: TypeAlias = tuple[tuple[str, str], ...]
Samples: TypeAlias = dict[int, list[float]]


@dataclass(frozen=True, slots=True)
class Selection:
    """What the user says about the table. Whatever is None is worked out from it."""

    width: str | None = None
    value: str | None = None
    quantity: Quantity | None = None
    where: Sequence[str] = ()
    by: Sequence[str] | None = None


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
    named = [key_of(name) for name in (selection.width, selection.value) if name]
    table = Table(source, partial(header_score, named=named))
    layout = find_layout(table, selection.width, selection.value, selection.quantity)
    notes: list[str] = []
    groups = _read_groups(table, layout, selection, notes)
    quantity = selection.quantity or layout.quantity or _infer_quantity(source, groups, notes)
    notes.insert(0, _describe(layout, quantity))

    fits, failures = {}, []
    for group, samples in groups.items():
        try:
            fits[group] = _fit(samples, quantity)
        except InputError as error:
            failures.append(f"{label_of(group)}: {error}" if group else str(error))
    if not fits:
        raise source.error(failures[0])
    notes += [f"Left out {failure}." for failure in failures]
    if len(fits) > 1:
        notes.append(f"Found {len(fits)} groups; choose one with --where, or regroup with --by.")
    return ScalingFits(quantity, fits, _overall(list(fits.values())), notes)


def _read_groups(
    table: Table, layout: Layout, selection: Selection, notes: list[str]
) -> dict[Group, Samples]:
    rows = select_rows(table, selection.where)
    if selection.by is None:
        by = group_columns(table, layout, rows)
    else:
        by = [table.named(name, "--by") for name in selection.by]
    # Side by side under one column of widths are several jobs, unless they are numbered runs.
    side_by_side = (
        layout.width and len(layout.values) > 1 and not all(map(is_repeat, layout.values))
    )
    groups: dict[Group, Samples] = defaultdict(lambda: defaultdict(list))
    empty_on = []
    spellings: dict[str, str] = {}
    for row in rows:
        cells = (spellings.setdefault(folded(row.cell(each)), row.cell(each)) for each in by)
        labels = tuple(zip((each.label for each in by), map(printable, cells), strict=True))
        with table.source.blame(row.line):
            for heading, width in _cells_of(table, layout, row):
                if is_absent(row.cell(heading)):
                    empty_on.append(row.line)
                    continue
                group = (*labels, ("column", printable(heading.text))) if side_by_side else labels
                groups[group][width].append(row.read(heading, partial(_value, table)))
    if empty_on:
        notes.append(f"Empty cells passed over: {len(empty_on)}, the first on line {empty_on[0]}.")
    if not groups:
        raise table.source.error("every measurement is empty", rows[0].line)
    if len(groups) > MAX_GROUPS:
        raise table.source.error(f"over {MAX_GROUPS} groups: narrow them with --where or --by")
    return groups


def _cells_of(table: Table, layout: Layout, row: Row) -> Iterator[tuple[Heading, int]]:
    widths = layout.widths
    if layout.width:
        widths = [row.read(layout.width, table.numbers.count)] * len(layout.values)
    for heading, width in zip(layout.values, widths, strict=True):
        if not 1 <= width <= MAX_REPLICAS:
            raise InputError(f"a width must be from 1 to {MAX_REPLICAS:,}, not {width}")
        yield heading, width


def _value(table: Table, cell: str) -> float:
    # Only ratios matter, so 10:04 may be taken as minutes and seconds.
    value = clock_seconds(cell, minutes_first=True)
    if value is None:
        has_unit = cell[:1].isdigit() and cell[-1] in "smhd"
        read = table.numbers.seconds if has_unit else table.numbers.number
        value = read(cell.rstrip("x\u00d7 ") or cell)
    if value <= 0:
        raise InputError(f"{quoted(cell)} is not above 0: leave the cell empty if the run failed")
    if not 1e-18 <= value <= 1e18:
        raise InputError(f"{quoted(cell)} is too {'large' if value > 1 else 'small'}")
    return value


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
