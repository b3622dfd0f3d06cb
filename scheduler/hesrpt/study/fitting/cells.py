"""A measurement as people write it: `400 img/s`, `1.2k`, `3.8x`, `22.9 ± 0.3`, `1m30s`."""

import re

from hesrpt.model.errors import InputError, quoted
from hesrpt.study.fitting.quantity import Quantity, quantity_named
from hesrpt.study.reading.headings import UNITS, Heading
from hesrpt.study.reading.numbers import clock_seconds
from hesrpt.study.reading.table import Table

_SPREAD = re.compile(r"\s*\(?\s*(?:±|\+/?-)\s*[\d.,]+\s*%?\)?")
_WITH_UNIT = re.compile(
    r"(?P<number>\d[\d.,' ]*?|\.\d+)(?P<scale>[kKMG]\b)?\s*(?P<unit>[^\W\d_][^\d]*|/[^\d]+)?"
)
_SCALES = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, None: 1.0}
_WIDTH = re.compile(
    r"(?i)(\d+)\s*(?:[x\u00d7]|(?:gpu|node|worker|replica|thread|core|cpu|proc)[a-z]*)"
)


class Cells:
    """Reads one table's measurements. Within a column, units other than times must be the same."""

    def __init__(self, table: Table) -> None:
        self._numbers = table.numbers
        self._units: dict[Heading, str] = {}

    @property
    def quantity(self) -> Quantity | None:
        """What the units that were read say the values are, if they agree."""
        said = {quantity_named(Heading.at(0, unit)) for unit in self._units.values() if "/" in unit}
        return said.pop() if len(said) == 1 else None

    @property
    def unit(self) -> str:
        return next(iter(self._units.values()), "")

    def width(self, cell: str) -> int:
        return self._numbers.count(found[1] if (found := _WIDTH.fullmatch(cell)) else cell)

    def value(self, heading: Heading, cell: str) -> float:
        value = self._read(heading, _SPREAD.sub("", cell[:200]).rstrip("x\u00d7 ") or cell)
        if value <= 0:
            raise InputError(
                f"{quoted(cell)} is not above 0: leave the cell empty if the run failed"
            )
        if not 1e-18 <= value <= 1e18:
            raise InputError(f"{quoted(cell)} is too {'large' if value > 1 else 'small'}")
        return value

    def _read(self, heading: Heading, text: str) -> float:
        # Only ratios matter, so 10:04 may be taken as minutes and seconds.
        if (seconds := clock_seconds(text, minutes_first=True)) is not None:
            return seconds
        found = _WITH_UNIT.fullmatch(text)
        if found is None:
            is_duration = text[:1].isdigit() and text[-1] in "smhd"
            return (self._numbers.seconds if is_duration else self._numbers.number)(text)
        number = self._numbers.number(found["number"].strip()) * _SCALES[found["scale"]]
        unit = re.sub(r"\s*/\s*|\s+per\s+", "/", (found["unit"] or "").replace("\xb5", "u").strip())
        first, slash, rest = unit.partition("/")
        if first.lower() in UNITS:
            number *= UNITS[first.lower()] / (heading.unit or 1)
            unit = f"s/{rest}" if slash else ""
        if unit and (known := self._units.setdefault(heading, unit)).lower() != unit.lower():
            raise InputError(f"{quoted(text)} is not in {quoted(known)} like those above it")
        return number
