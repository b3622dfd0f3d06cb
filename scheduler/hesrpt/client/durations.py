"""Reads a duration that was given for a flag or a keyword."""

from hesrpt.model.durations import parse_duration
from hesrpt.model.errors import InputError


def duration_flag(flag: str, value: str) -> float:
    try:
        return parse_duration(value)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
