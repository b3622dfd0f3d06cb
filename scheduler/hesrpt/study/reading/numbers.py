"""Numbers and durations in a table's cells, with either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cached_property

from hesrpt.model.durations import DAY, HOUR, MINUTE, parse_duration
from hesrpt.model.errors import InputError, quoted
from hesrpt.study.reading.source import AmbiguityError

_MAX_LENGTH = 64
_ABSENT = {"", "-", "--", "na", "n/a", "#n/a", "null", "none", "unknown"}


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands} '\u2019][0-9]{{3}})+"
    digits = rf"(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return re.compile(rf"[+-]?(?:(?:{digits})|[0-9]+(?:[{decimal}][0-9]*)?[eE][+-]?[0-9]+)")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_CLOCK = re.compile(r"(?:(\d+)(?:-|\s*days?,?\s*))?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")


def is_absent(cell: str) -> bool:
    return cell.lower() in _ABSENT


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that fits it."""
    if len(cell) > _MAX_LENGTH:
        return {}
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return {
        mark: float(re.sub(rf"[^0-9eE{mark}+-]", "", text).replace(mark, "."))
        for mark, spelling in _SPELLINGS.items()
        if spelling.fullmatch(text)
    }


class NumberReader:
    """Reads one table's numbers. Its other cells settle whether 1,234 is near 1 or near 1000."""

    def __init__(self, all_cells: Callable[[], Iterable[str]], separator: str) -> None:
        self._all_cells = all_cells
        self._separator = separator

    def number(self, cell: str) -> float:
        if cell.isascii() and cell.isdigit() and len(cell) <= _MAX_LENGTH:
            return float(cell)
        readings = _readings(cell)
        if not readings:
            raise InputError(f"{quoted(cell)} is not a number" if cell else "is empty")
        value = next(iter(readings.values()))
        if len(set(readings.values())) > 1:
            value = readings[self._decimal_mark(cell)]
        if not math.isfinite(value):
            raise InputError(f"{quoted(cell)} is too large")
        return value

    def count(self, cell: str) -> int:
        value = self.number(cell)
        if not value.is_integer():
            raise InputError(f"{quoted(cell)} is not a whole number")
        if abs(value) > 2**53:
            raise InputError(f"{quoted(cell)} is too large")
        return int(value)

    def seconds(self, cell: str, unit: float = 1.0) -> float:
        """Read 90, 1h30m or 1-02:03:04. A bare number counts `unit` seconds; any size passes."""
        if not cell or is_number(cell):
            return self.number(cell) * unit
        if (seconds := clock_seconds(cell)) is not None:
            return seconds
        if re.search(r"\d,\d{3}\D", cell):
            raise AmbiguityError(f"{quoted(cell)} has two readings: write it with no comma")
        return parse_duration(re.sub(r"(?<=\d),(?=\d)", ".", unicodedata.normalize("NFKC", cell)))

    def _decimal_mark(self, cell: str) -> str:
        if len(self._marks_in_use) == 1:
            return next(iter(self._marks_in_use))
        # Spreadsheets separate by semicolons where the comma is the decimal mark.
        if "." in cell and self._separator != ";" and not self._marks_in_use:
            return "."
        small, large = sorted(_readings(cell).values(), key=abs)
        raise AmbiguityError(
            f"{quoted(cell)} could be {small:g} or {large:g}: save the file with commas between "
            "fields, decimal points and no thousands separator"
        )

    @cached_property
    def _marks_in_use(self) -> set[str]:
        marked = (_readings(cell) for cell in self._all_cells() if "." in cell or "," in cell)
        return {mark for readings in marked if len(readings) == 1 for mark in readings}


def clock_seconds(cell: str, *, minutes_first: bool = False) -> float | None:
    """Read [D-]HH:MM:SS. Two fields alone are read only if known to be minutes and seconds."""
    found = _CLOCK.fullmatch(cell) if len(cell) <= _MAX_LENGTH else None
    if not found:
        return None
    days, hours, minutes, seconds = found.groups()
    if seconds is None and days is None:
        if not minutes_first:
            raise AmbiguityError(f"{quoted(cell)} could be hours or minutes: write HH:MM:SS")
        hours, minutes, seconds = "0", hours, minutes
    whole = int(days or 0) * DAY + int(hours) * HOUR + int(minutes) * MINUTE
    return whole + float((seconds or "0").replace(",", "."))
