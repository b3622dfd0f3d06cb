"""Finds the size of the problem, in a table that mixes strong and weak scaling.

A speedup compares runs of one problem. Rows that share a size for each replica are of problems
that grow with the width, so it is the size in all that must tell a table's jobs apart.

The column of that size is known by another that holds each replica's share, as in `cells_total` and
`cells_local`, or by a series of runs in which it grows in step with the width.
"""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from hesrpt.model.errors import InputError
from hesrpt.study.fitting.quantity import is_side_figure
from hesrpt.study.reading.headings import Heading
from hesrpt.study.reading.numbers import is_absent, is_number
from hesrpt.study.reading.table import Row, Table

# These also grow with the width, but count hardware. Batches have rules of their own.
_NOT_A_PROBLEM = re.compile(
    r"batch|bsz|\bbs\b|(?<!per )\b(?:n|num)?"
    r"(?:replica|gpu|node|worker|processor|process|proc|core|cpu|thread|rank|task|device)e?s?\b"
)
_OF_ALL = re.compile(r"\b(?:total|global)\b")
_OF_ONE = re.compile(r"\b(?:local|per)\b")
# Sizes are rounded, where the width does not divide them.
_TOLERANCE = 0.02


class ProblemSize(NamedTuple):
    total: Heading
    shares: Sequence[Heading]
    """The columns that give each replica's part of the total."""


def find_problem_size(
    table: Table, width: Heading, columns: Sequence[Heading], rows: Sequence[Row]
) -> ProblemSize | None:
    """`columns` are those that could tell jobs apart."""
    numeric = [each for each in columns if _holds_numbers(each, rows)]
    candidates = [each for each in numeric if not _NOT_A_PROBLEM.search(" ".join(each.words))]
    rows = [row for row in rows if not any(is_absent(row.cell(each)) for each in candidates)]
    if not (candidates and (widths := _numbers(table, width, rows))):
        return None
    sizes = {each: values for each in candidates if (values := _numbers(table, each, rows))}
    labels = [tuple(row.cell(each) for each in columns if each not in numeric) for row in rows]
    for total, values in sizes.items():
        if is_side_figure(total) or not _is_run_at_several_widths(values, widths):
            continue
        parts = [value / count for value, count in zip(values, widths, strict=True)]
        shares = [
            each
            for each in sizes
            if each != total and (_are_named_so(total, each) or _are_close(parts, sizes[each]))
        ]
        if shares or _has_a_weak_series(labels, widths, parts):
            return ProblemSize(total, shares)
    return None


def _holds_numbers(column: Heading, rows: Sequence[Row]) -> bool:
    return 2 * sum(is_number(row.cell(column)) for row in rows) > len(rows)


def _numbers(table: Table, column: Heading, rows: Sequence[Row]) -> list[float]:
    """Empty unless every cell is a number above 0."""
    try:
        values = [table.numbers.number(row.cell(column)) for row in rows]
    except InputError:
        return []
    return values if all(value > 0 for value in values) else []


def _is_run_at_several_widths(sizes: Sequence[float], widths: Sequence[float]) -> bool:
    """Three where the table has them, since two series of weak scaling can meet at two."""
    by_size = defaultdict(set)
    for size, width in zip(sizes, widths, strict=True):
        by_size[size].add(width)
    return max(map(len, by_size.values())) >= min(3, max(2, len(set(widths))))


def _are_named_so(total: Heading, share: Heading) -> bool:
    """As `n_global` and `n_local` are, even where they are the sides of a grid and not its area."""
    whole, part = " ".join(total.words), " ".join(share.words)
    is_of_one_thing = set(total.words) & set(share.words)
    return bool(is_of_one_thing and _OF_ALL.search(whole) and _OF_ONE.search(part))


def _are_close(some: Sequence[float], others: Sequence[float]) -> bool:
    return all(math.isclose(a, b, rel_tol=_TOLERANCE) for a, b in zip(some, others, strict=True))


def _has_a_weak_series(
    labels: Sequence[tuple[str, ...]], widths: Sequence[float], parts: Sequence[float]
) -> bool:
    """Whether the rows of some label keep one size for each replica, over three widths or more."""
    series = defaultdict(list)
    for label, width, part in zip(labels, widths, parts, strict=True):
        series[label].append((width, part))
    return any(
        len({width for width, _ in runs}) >= 3
        and all(math.isclose(part, runs[0][1], rel_tol=_TOLERANCE) for _, part in runs)
        for runs in series.values()
    )
