"""What a check finds: a status, a message and a remedy. Also two helpers for wording messages."""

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
    """The pool, CRD or task that the finding is about, where the check covers several."""


def some_of(names: Sequence[str], most: int = 3) -> str:
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
