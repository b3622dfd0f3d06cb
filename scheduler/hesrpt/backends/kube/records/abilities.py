"""What a job's program says about itself, in annotations on its MalleableJob.

Beside its progress, a program may state the most replicas that it can use, and that it saves its
work when told to stop. A value that cannot be read is ignored, with a warning on the job.
"""

from typing import NamedTuple

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.records.metadata import annotation
from hesrpt.model.errors import quoted
from hesrpt.model.manifest import (
    MAX_REPLICAS_ANNOTATION,
    PROGRESS_REPLICAS_ANNOTATION,
    SAVES_ON_STOP_ANNOTATION,
)
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.speedup import MAX_REPLICAS

# int() refuses very long numbers.
_MOST_DIGITS = 18


class Abilities(NamedTuple):
    """An unreadable value is left at its default, and `problem` names the first such value."""

    max_replicas: int = MAX_REPLICAS
    saves_on_stop: bool = False
    problem: Problem | None = None


def read_abilities(item: Json) -> Abilities:
    problems = [
        _ignored(key, "a whole number above 0", text)
        for key in (MAX_REPLICAS_ANNOTATION, PROGRESS_REPLICAS_ANNOTATION)
        if (text := annotation(item, key)) is not None and read_count(item, key) is None
    ]
    saves = annotation(item, SAVES_ON_STOP_ANNOTATION)
    if saves not in (None, "true", "false"):
        problems.append(_ignored(SAVES_ON_STOP_ANNOTATION, '"true" or "false"', saves))
    most = read_count(item, MAX_REPLICAS_ANNOTATION) or MAX_REPLICAS
    return Abilities(most, saves == "true", next(iter(problems), None))


def read_count(item: Json, key: str) -> int | None:
    """None if the annotation is absent, or is not a count of replicas."""
    text = (annotation(item, key) or "").strip()
    if not (text.isdecimal() and len(text) <= _MOST_DIGITS):
        return None
    return min(int(text), MAX_REPLICAS) or None


def _ignored(key: str, expected: str, text: str | None) -> Problem:
    message = f"{key} must be {expected}; {quoted(text)} is ignored."
    return Problem(Reason.INVALID_ANNOTATION, message)
