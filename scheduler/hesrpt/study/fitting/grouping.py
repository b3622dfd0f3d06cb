"""Which rows of a scaling table are measurements of the same job."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

from hesrpt.model.errors import InputError, quoted
from hesrpt.study.fitting.layout import Layout, is_repeat
from hesrpt.study.fitting.problem_size import ProblemSize, find_problem_size
from hesrpt.study.fitting.quantity import quantity_named
from hesrpt.study.reading.headings import Heading
from hesrpt.study.reading.numbers import is_number
from hesrpt.study.reading.table import Row, Table


def folded(label: str) -> str:
    """Labels that differ only in case, or in how their letters are encoded, are one."""
    return unicodedata.normalize("NFKC", label).casefold()


def select_rows(table: Table, conditions: Iterable[str]) -> list[Row]:
    """The rows that meet every COLUMN=VALUE."""
    rows = list(table.rows())
    for condition in conditions:
        name, equals, wanted = condition.partition("=")
        if not equals:
            raise InputError(f"--where: {quoted(condition)} is not COLUMN=VALUE")
        heading = table.named(name, "--where")
        kept = [row for row in rows if _same(table, row.cell(heading), wanted.strip())]
        if not kept:
            present = list(dict.fromkeys(quoted(row.cell(heading)) for row in rows))
            raise table.source.error(
                f"--where: no row has {quoted(wanted)} under {quoted(heading.text)}, which holds "
                + ", ".join(present[:20])
            )
        rows = kept
    return rows


def _same(table: Table, cell: str, wanted: str) -> bool:
    if is_number(cell) and wanted.replace(".", "", 1).isdecimal():
        with table.source.blame():
            return table.numbers.number(cell) == float(wanted)
    return folded(cell) == folded(wanted)


def problem_size(table: Table, layout: Layout, rows: Sequence[Row]) -> ProblemSize | None:
    if layout.width is None:
        return None
    return find_problem_size(table, layout.width, _settings(table, layout), rows)


def group_columns(
    table: Table, layout: Layout, rows: Sequence[Row], size: ProblemSize | None = None
) -> list[Heading]:
    """The columns that tell apart rows of one width, leaving groups that span several widths.

    The problem's total `size` is always among them, and a replica's share of it never is.
    """
    sizes = [size.total, *size.shares] if size else []
    others = [heading for heading in _settings(table, layout) if heading not in sizes]
    others.sort(key=lambda heading: is_number(rows[0].cell(heading)))
    chosen: list[Heading] = []
    groups = _widths_by_group(layout, rows, chosen)
    for heading in others:
        split = _widths_by_group(layout, rows, [*chosen, heading])
        cells = sum(map(len, split))
        fittable = sum(len(widths) for widths in split if len(widths) > 1 or not layout.width)
        if cells > sum(map(len, groups)) and fittable >= 0.75 * cells:
            chosen.append(heading)
            groups = split
    return sorted(chosen + sizes[:1])


def _settings(table: Table, layout: Layout) -> list[Heading]:
    """The columns that describe a run, and are neither its width nor a measurement."""
    return [
        heading
        for heading in table.headings
        if heading not in (layout.width, *layout.values)
        and not is_repeat(heading)
        and not quantity_named(heading)
    ]


def _widths_by_group(layout: Layout, rows: Sequence[Row], by: Sequence[Heading]) -> list[set[str]]:
    groups = defaultdict(set)
    for row in rows:
        groups[tuple(folded(row.cell(heading)) for heading in by)].add(row.cell(layout.width))
    return list(groups.values())
