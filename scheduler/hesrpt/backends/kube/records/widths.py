"""The annotations by which a labelled workload says how many replicas it takes.

They stand for four fields of the workload's MalleableJob. A workload that has any of them sets all
four, so that a field which was edited by hand can never contradict an annotation.
"""

from dataclasses import replace
from typing import NamedTuple

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.records.metadata import annotation
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.job import JobSpec
from hesrpt.model.manifest import (
    MAX_REPLICAS_ANNOTATION,
    MIN_REPLICAS_ANNOTATION,
    PARKABLE_ANNOTATION,
    REPLICAS_ANNOTATION,
    STEP_ANNOTATION,
)
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.speedup import MAX_REPLICAS

_BOUNDS = (MIN_REPLICAS_ANNOTATION, MAX_REPLICAS_ANNOTATION, STEP_ANNOTATION)
_ALL = (REPLICAS_ANNOTATION, *_BOUNDS, PARKABLE_ANNOTATION)
# int() refuses very long numbers.
_MOST_DIGITS = 18

HOW_TO_SET_WIDTH = (
    f'For an exact number, annotate it {REPLICAS_ANNOTATION}: "N". If its replicas share their '
    f"work, {MAX_REPLICAS_ANNOTATION} sets a limit."
)


class Width(NamedTuple):
    """The fields have the names and the defaults of a JobSpec's."""

    min_replicas: int = 1
    max_replicas: int = MAX_REPLICAS
    step: int = 1
    parkable: bool = True

    @classmethod
    def of(cls, spec: JobSpec) -> "Width":
        return cls(spec.min_replicas, spec.max_replicas, spec.step, spec.parkable)

    def applied_to(self, spec: JobSpec) -> JobSpec:
        return spec if self == Width.of(spec) else replace(spec, **self._asdict())

    def to_manifest(self) -> Json:
        """The fields of a MalleableJob's spec. In a merge patch, None removes the maximum."""
        return {
            "minReplicas": self.min_replicas,
            "maxReplicas": None if self.max_replicas == MAX_REPLICAS else self.max_replicas,
            "step": self.step,
            "parkable": self.parkable,
        }


def read_width(item: Json) -> Width | Problem | None:
    """None if the workload has none of the annotations."""
    texts = {key: text for key in _ALL if (text := annotation(item, key)) is not None}
    try:
        return _parse(texts) if texts else None
    except InputError as error:
        return Problem(Reason.INVALID_ANNOTATION, str(error))


def _parse(texts: dict[str, str]) -> Width:
    counts = {key: _count(key, text) for key, text in texts.items() if key != PARKABLE_ANNOTATION}
    parkable = texts.get(PARKABLE_ANNOTATION)
    if parkable not in (None, "true", "false"):
        raise InputError(
            f'its annotation {PARKABLE_ANNOTATION} must be "true" or "false", '
            f"not {quoted(parkable)}"
        )
    if exact := counts.get(REPLICAS_ANNOTATION):
        if other := next((key for key in _BOUNDS if key in counts), None):
            raise InputError(
                f"its annotation {REPLICAS_ANNOTATION} is an exact width, so remove that or {other}"
            )
        return Width(exact, exact, parkable=parkable == "true")
    least = counts.get(MIN_REPLICAS_ANNOTATION, 1)
    most = counts.get(MAX_REPLICAS_ANNOTATION, MAX_REPLICAS)
    if most < least:
        raise InputError(
            f"its annotation {MAX_REPLICAS_ANNOTATION} is {most}, which is below its "
            f"{MIN_REPLICAS_ANNOTATION} of {least}"
        )
    return Width(least, most, counts.get(STEP_ANNOTATION, 1), parkable != "false")


def _count(key: str, text: str) -> int:
    digits = text.strip()
    is_a_number = digits.isascii() and digits.isdecimal() and len(digits) <= _MOST_DIGITS
    if not (is_a_number and 1 <= int(digits) <= MAX_REPLICAS):
        raise InputError(
            f"its annotation {key} must be a whole number from 1 to {MAX_REPLICAS}, "
            f"not {quoted(text)}"
        )
    return int(digits)
