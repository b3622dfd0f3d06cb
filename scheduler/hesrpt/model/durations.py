"""Durations as people write them: 90, 90s, 1h30m, 2.5h, 3d."""

import math
import re
from decimal import Decimal

from hesrpt.model.errors import InputError, quoted

MINUTE = 60.0
HOUR = 3600.0
DAY = 86400.0
MAX_SECONDS = 1e12

_UNITS = {"ms": 0.001, "s": 1.0, "m": MINUTE, "h": HOUR, "d": DAY}
_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_BARE = re.compile(rf"{_NUMBER}(?:e[+-]?[0-9]+)?")
_PART = re.compile(rf"({_NUMBER})\s*(ms|[smhd])\s*")
_MAX_LENGTH = 64


def parse_duration(value: str | float) -> float:
    """Return the seconds in `value`. A bare number is seconds; zero is allowed."""
    seconds = _seconds_in(value) if isinstance(value, str) else value
    if seconds < 0:
        raise InputError(f"{quoted(value)} is negative")
    if not seconds <= MAX_SECONDS:
        raise InputError(f"{quoted(value)} is not a duration of at most {MAX_SECONDS:.0e} seconds")
    return float(seconds)


def _seconds_in(written: str) -> float:
    text = written.strip().lower()
    sign = -1 if text.startswith("-") else 1
    text = text.removeprefix("-")
    if 0 < len(text) <= _MAX_LENGTH:
        if _BARE.fullmatch(text):
            return sign * float(text)
        if not _PART.sub("", text):
            return sign * sum(float(count) * _UNITS[unit] for count, unit in _PART.findall(text))
    raise InputError(f"{quoted(written)} is not a duration: write it like 90s, 1h30m, 2.5h or 3d")


def format_duration(seconds: float) -> str:
    """Round to the two largest units, in a form that `parse_duration` reads back."""
    if not math.isfinite(seconds):
        return "never"
    if seconds < 59.95:
        return f"{Decimal(f'{seconds:.3g}'):f}s"
    for large, small in (("m", "s"), ("h", "m"), ("d", "h")):
        per_large = round(_UNITS[large] / _UNITS[small])
        whole, rest = divmod(round(seconds / _UNITS[small]), per_large)
        if whole < (24 if large == "h" else 60):
            break
    return f"{whole}{large}{rest}{small}" if rest else f"{whole}{large}"
