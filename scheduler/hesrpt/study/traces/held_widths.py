"""Where a table has columns for both what a job asked for and what it held, the second counts."""

import re

from hesrpt.study.reading.headings import Heading
from hesrpt.study.reading.table import Table

_UNITS = {
    "gpu": "gpu|device",
    "node": "node|host|machine",
    "cpu": "cpu|core|processor|proc|slot",
    "worker": "worker|replica|pod",
}
_COUNT = "(?:numberof|num|nb|n|total|count)?"
_ALLOCATED = "allocated|alloc|granted|assigned|held|actual"
_REQUESTED = "requested|request|req|asked"


def held_column(table: Table, width: Heading) -> Heading:
    """The column that says how much jobs held of what `width` counts, or else `width` itself."""
    for unit in _UNITS.values():
        is_request = _counts(width, unit, _REQUESTED)
        if is_request or _counts(width, unit, ""):
            # "Used" may be a measured load, so such a column replaces only an outright request.
            for verbs in (_ALLOCATED, "", "used") if is_request else (_ALLOCATED,):
                if held := [each for each in table.headings if _counts(each, unit, verbs)]:
                    return held[0]
    return width


def any_held_column(table: Table) -> Heading | None:
    """For a table in which no column has one of the usual names of a width."""
    columns = ((unit, each) for unit in _UNITS.values() for each in table.headings)
    return next((each for unit, each in columns if _counts(each, unit, _ALLOCATED)), None)


def _counts(heading: Heading, unit: str, verbs: str) -> bool:
    """Whether its name is like `alloc_cpus`, `num_cores_allocated` or `granted_gpu_count`."""
    what = f"{_COUNT}(?:{unit})s?{_COUNT}"
    return bool(re.fullmatch(f"{_COUNT}(?:{verbs}){what}|{what}(?:{verbs})", heading.key))
