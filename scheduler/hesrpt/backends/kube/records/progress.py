"""Reads the progress annotation, on a MalleableJob or on a pod.

The annotation holds a fraction and no time, so a report is dated when the operator sees the value
change. A value that is already there when the object is first seen has an unknown age, and gets the
time 0.
"""

import math
import time

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.records.abilities import read_count
from hesrpt.backends.kube.records.metadata import annotation
from hesrpt.control.snapshot import Report
from hesrpt.model.errors import quoted
from hesrpt.model.manifest import PROGRESS_ANNOTATION, PROGRESS_REPLICAS_ANNOTATION
from hesrpt.model.reasons import Problem, Reason

_LONGEST = 64


def read_progress(
    item: Json, previous: Report | Problem | None, *, is_new: bool
) -> Report | Problem | None:
    """The report, or a Problem if it is invalid. `is_new` means the object is first seen now."""
    text = annotation(item, PROGRESS_ANNOTATION)
    if text is None:
        return None
    try:
        fraction = float(text) if len(text) <= _LONGEST else math.nan
    except ValueError:
        fraction = math.nan
    if not 0 <= fraction <= 1:
        message = f"{PROGRESS_ANNOTATION} must be a number from 0 to 1; {quoted(text)} is ignored."
        return Problem(Reason.INVALID_PROGRESS, message)
    if isinstance(previous, Report) and previous.fraction == fraction:
        return previous
    replicas = read_count(item, PROGRESS_REPLICAS_ANNOTATION)
    return Report(fraction, 0.0 if is_new else time.time(), replicas)
