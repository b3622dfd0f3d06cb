"""Where a scaling table keeps its widths and its values.

Widths are in a column named like `replicas`, `gpus`, `nodes`, `workers`, `threads` or `n`, or else
are the names of columns. Values are in the columns named as a speedup, or else a throughput, or
else a time; or else in all that hold numbers. Spreads, per-GPU figures, and a speedup that is not 1
at one replica are not used.
"""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from hesrpt.model.errors import InputError, quoted
from hesrpt.study.fitting.quantity import Quantity, is_side_figure, quantity_named
from hesrpt.study.reading.headings import WIDTH_KEYS, Heading
from hesrpt.study.reading.numbers import is_absent, is_number
from hesrpt.study.reading.table import Table

_WIDTH_KEYS = (*WIDTH_KEYS, "n", "k")
_WIDTH_IN_NAME = re.compile(r"(\D*?)([0-9]{1,7}(?:[.,][0-9]+)?(?:[eE]\+?[0-9]{1,2})?)(\D*)")
_FAILED_WIDTH = re.compile(r"(?i)\b\d|^(?:#.*|nan|inf|n/?a|)$")
_LEADING_NUMBER = re.compile(r"[\d.,]+")
_REPEAT = re.compile(r"(?:run|trial|rep|repeat|repetition|seed|attempt|try|sample)(?:id|no)?\d*")
_SETTING = re.compile(r"batch(?:size)?$|bsz$|^(?:bs|id|index|size|efficiency)$")


class Layout(NamedTuple):
    """A long table has a `width` column. A wide one has the `widths` of its `values` columns."""

    values: Sequence[Heading]
    width: Heading | None = None
    widths: Sequence[int] = ()
    quantity: Quantity | None = None
    notes: Sequence[str] = ()


def is_repeat(heading: Heading) -> bool:
    return bool(_REPEAT.fullmatch(heading.key))


def header_score(headings: Sequence[Heading], named: Sequence[str]) -> int:
    """Capped, so that a row of whole numbers never outdoes the header above it."""
    if all(is_number(each.text) for each in headings) and len(headings) > 1:
        return 2
    has_width = any(each.key in _WIDTH_KEYS or each.key in named for each in headings)
    return 2 if len(headings) > 1 and (has_width or _width_columns(headings)) else 0


def find_layout(
    table: Table, width_name: str | None, value_name: str | None, quantity: Quantity | None
) -> Layout:
    width = table.named(width_name, "--width") if width_name else table.find(_WIDTH_KEYS)
    if width is None:
        if value_name:
            raise table.header_error(f"--value needs --width COLUMN here; {table.listing}")
        return _wide_layout(table)
    if value_name:
        value = table.named(value_name, "--value")
        return Layout([value], width, quantity=quantity_named(value))
    others = [each for each in table.headings if each != width and each.text]
    measured = [each for each in others if not is_side_figure(each)]
    speedups = [each for each in measured if quantity_named(each) is Quantity.SPEEDUP]
    odd = [each for each in speedups if not _is_over_width(table, width, each)]
    has_others = any(quantity_named(each) for each in measured if each not in odd)
    verdict = "It is not used; to use it, pass --value." if has_others else "Check the result."
    notes = [
        f"{quoted(each.text)} does not start from 1 at one replica, so it compares something other "
        f"than widths. {verdict}"
        for each in odd
    ]
    if has_others and quantity is not Quantity.SPEEDUP:
        measured = [each for each in measured if each not in odd]
    for kind in [quantity] if quantity else Quantity:
        if named := [each for each in measured if quantity_named(each) is kind]:
            return Layout(named, width, quantity=kind, notes=notes)
    numeric = [each for each in measured if _holds_numbers(table, each) and not _is_index(each)]
    if not numeric:
        raise table.header_error(f"found no measurements: pass --value COLUMN; {table.listing}")
    return Layout(numeric, width)


def _is_over_width(table: Table, width: Heading, speedup: Heading) -> bool:
    """Without a row for one replica: whether it changes with the width at all."""
    by_width: dict[float, list[float]] = {}
    for row in table.raw_rows():
        with suppress(InputError):
            cells = (_LEADING_NUMBER.match(row.cell(each)) for each in (width, speedup))
            count, value = (table.numbers.number(each[0] if each else "") for each in cells)
            by_width.setdefault(count, []).append(value)
    if 1 in by_width:
        return any(abs(value - 1) <= 0.05 for value in by_width[1])
    values = [value for each in by_width.values() for value in each]
    return len(by_width) < 2 or max(values) > 1.15 * min(values)


def _is_index(heading: Heading) -> bool:
    is_numbered = heading.key[-1:].isdigit()
    return (is_repeat(heading) and not is_numbered) or bool(_SETTING.search(heading.key))


def _holds_numbers(table: Table, heading: Heading) -> bool:
    cells = [row.cell(heading) for row in islice(table.raw_rows(), 50)]
    return 2 * sum(cell[:1].isdigit() for cell in cells) > sum(not is_absent(c) for c in cells)


def _wide_layout(table: Table) -> Layout:
    columns = _width_columns(table.headings)
    is_numeric = any(is_number(heading.text) for heading in columns)
    if not columns or (is_numeric and table.follows_a_full_row) or _is_first_row_of_data(table):
        top = Table(table.source, lambda headings: min(len(headings), len(table.headings)))
        if all(is_number(heading.text) for heading in top.headings):
            raise top.header_error("the table has no header: add one, like 'replicas,seconds'")
        raise top.header_error(f"found no column of widths: pass --width COLUMN; {top.listing}")
    for heading in table.headings[1:]:
        is_stray = heading not in columns and not _is_index(heading) and not is_repeat(heading)
        if is_stray and _FAILED_WIDTH.search(heading.text) and _holds_numbers(table, heading):
            raise table.header_error(
                f"{quoted(heading.text)}, over column {heading.position + 1}, is not a number of "
                "replicas like the other columns' names"
            )
    first = next(iter(columns))
    name = Heading.at(first.position, re.sub(r"\d+", " ", first.text))
    return Layout(list(columns), widths=list(columns.values()), quantity=quantity_named(name))


def _width_columns(headings: Sequence[Heading]) -> dict[Heading, int]:
    """The most columns whose names differ only in a number: 1, 2, 4 or `1 GPU`, `2 GPUs`."""
    families: dict[str, dict[Heading, int]] = {}
    for heading in headings:
        found = _WIDTH_IN_NAME.fullmatch(unicodedata.normalize("NFKC", heading.text))
        if found and not is_repeat(heading) and not found[1].startswith("-"):
            width = float(found[2].replace(",", "."))
            family = re.sub(r"s\b|\W", "", f"{found[1]} {found[3]}".lower())
            if width.is_integer():
                families.setdefault(family, {})[heading] = int(width)
    largest = max(families.values(), key=len, default={})
    return largest if len(largest) > 1 else {}


def _is_first_row_of_data(table: Table) -> bool:
    """Under `1,100`, a first column of 2, 4, 8 shows that this line is no header."""
    if not all(is_number(heading.text) for heading in table.headings):
        return False
    first = [table.headings[0].text, *(row.cells[0] for row in islice(table.raw_rows(), 50))]
    is_widths = all(cell.isdecimal() and len(cell) < 8 for cell in first)
    return is_widths and len(first) > 2 and sorted(first, key=int) == first
