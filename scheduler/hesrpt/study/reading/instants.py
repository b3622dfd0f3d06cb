"""A column of points in time, as seconds. The whole column settles how each cell is read."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from statistics import median

from hesrpt.model.durations import DAY
from hesrpt.model.errors import InputError, quoted
from hesrpt.study.reading.headings import Heading
from hesrpt.study.reading.numbers import is_number
from hesrpt.study.reading.source import AmbiguityError
from hesrpt.study.reading.table import Table


class DateStyle(StrEnum):
    DAY_FIRST = "day-first"
    MONTH_FIRST = "month-first"
    SERIAL = "serial"
    SECONDS = "seconds"


_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ISO = re.compile(r"\d{4}-?\d\d-?\d\d")
_TIME_OF_DAY = re.compile(
    r"(?:t|(?<!\d))(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap]m)?\s*(?:z|utc|gmt)?\s*(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.](?:\d{4}|\d\d)(?!\d)")
_SERIAL_DAYS = (30_000, 60_000)  # 1982 to 2064
_SERIAL_SPAN = 3660


def parse_date(cell: str, *, day_first: bool = True) -> float:
    """Seconds since 1970. A date with no zone is taken as UTC, whatever this machine's zone."""
    try:
        if len(cell) > 64:
            raise ValueError(cell)
        moment = _iso_date(cell) or _spelt_date(cell.lower(), day_first)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        raise InputError(f"{quoted(cell)} is not a date like 2024-01-31 13:45:00") from None


def _iso_date(cell: str) -> datetime | None:
    try:
        return datetime.fromisoformat(cell) if _ISO.match(cell) else None
    except ValueError:
        return None


def _spelt_date(text: str, day_first: bool) -> datetime:
    clock = _TIME_OF_DAY.search(text)
    parts = re.findall(r"\d+|[^\W\d]+", _WEEKDAY.sub("", _TIME_OF_DAY.sub(" ", text, count=1)))
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha() or (second.isdigit() and not day_first):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    full_year = int(year) + (0 if len(year) > 2 else 2000 if int(year) < 70 else 1900)
    month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    midnight = datetime(full_year, month_number, int(day), tzinfo=UTC)
    return midnight + _since_midnight_utc(clock) if clock else midnight


def _since_midnight_utc(clock: re.Match[str]) -> timedelta:
    hour, minute = int(clock["hour"]), int(clock["minute"])
    second = float((clock["second"] or "0").replace(",", "."))
    if hour > 24 or minute > 59 or second >= 61:
        raise ValueError(clock.group())
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "pm" else 0)
    offset = timedelta(hours=int(clock["hours"] or 0), minutes=int(clock["minutes"] or 0))
    local = timedelta(hours=hour, minutes=minute, seconds=second)
    return local + offset if clock["sign"] == "-" else local - offset


class InstantReader:
    """Reads dates, Unix times in any precision, and times since the start of the file."""

    def __init__(self, table: Table, heading: Heading, style: DateStyle | None) -> None:
        self._numbers = table.numbers
        cells = [(row.line, row.cell(heading)) for row in table.raw_rows()]
        self.has_dates = 2 * sum(_is_datelike(cell) for _, cell in cells) > sum(
            bool(re.search(r"\d", cell)) for _, cell in cells
        )
        self._day_first = self.has_dates and _is_day_first(table, cells, style)
        self.unit = 1.0 if self.has_dates else heading.unit or _unit(table, cells, style)

    def __call__(self, cell: str) -> float:
        if self.has_dates and cell:
            return parse_date(cell, day_first=self._day_first)
        return self._numbers.seconds(cell, self.unit)


def _is_datelike(cell: str) -> bool:
    return bool(re.search(r"\d([-/.])\w+\1\d|[A-Za-z]{3}\W+\d", cell[:64])) and not is_number(cell)


def _is_day_first(table: Table, cells: Sequence[tuple[int, str]], style: DateStyle | None) -> bool:
    if style in (DateStyle.DAY_FIRST, DateStyle.MONTH_FIRST):
        return style is DateStyle.DAY_FIRST
    dates = [(line, found) for line, cell in cells if (found := _YEAR_LAST.match(cell))]
    day_first = any(int(found[1]) > 12 or found[2] == "." for _, found in dates)
    month_first = any(int(found[3]) > 12 for _, found in dates)
    doubtful = [(line, found) for line, found in dates if int(found[1]) != int(found[3])]
    if doubtful and day_first == month_first:
        line, found = doubtful[0]
        raise table.source.error(
            f"cannot tell the day from the month in {quoted(found.string)}: write dates like "
            "2024-01-31, or pass --dates day-first or --dates month-first",
            line,
        )
    return day_first


def _unit(table: Table, cells: Sequence[tuple[int, str]], style: DateStyle | None) -> float:
    if style in (DateStyle.SERIAL, DateStyle.SECONDS):
        return DAY if style is DateStyle.SERIAL else 1.0
    values = []
    for line, cell in cells:
        try:
            values.append((table.numbers.number(cell), line, cell))
        except AmbiguityError as error:
            raise table.source.error(error, line) from None
        except InputError:
            continue  # Reported with its row.
    known = [value for value, _, _ in values if value >= 0] or [0.0]
    low, high = min(known), max(known)
    could_be_days = _SERIAL_DAYS[0] < low < high < min(_SERIAL_DAYS[1], low + _SERIAL_SPAN)
    if could_be_days and any(value % 1 for value in known):
        _, line, cell = values[0]
        raise table.source.error(
            f"{quoted(cell)} could be seconds or a spreadsheet's serial date: "
            "pass --dates seconds or --dates serial",
            line,
        )
    # Unix times of this century, in nanoseconds, microseconds or milliseconds.
    return next((unit for unit in (1e-9, 1e-6, 1e-3) if 9e8 < median(known) * unit < 5e9), 1.0)
