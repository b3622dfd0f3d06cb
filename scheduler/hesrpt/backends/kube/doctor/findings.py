"""What a check finds."""

from collections.abc import Sequence
from enum import StrEnum
from typing import NamedTuple


class Status(StrEnum):
    OK = "ok"
    WARNING = "warning"
    """Jobs can run, but not everything works."""
    BROKEN = "broken"
    UNCHECKED = "unchecked"
    """The check could not be made, so it has neither passed nor failed."""


class Finding(NamedTuple):
    check: str
    status: Status
    message: str
    remedy: str = ""
    subject: str = ""
    """Which one the finding is about, where the check covers several: a pool, a CRD or a task."""


def some_of(names: Sequence[str], most: int = 3) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
