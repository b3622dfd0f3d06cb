"""Stops a training that a resize has changed. The callbacks of both frameworks use it."""

from __future__ import annotations

from hesrpt.elastic.errors import RefusedError


def changed(what: str, before: object, now: object, line: str) -> RefusedError:
    return RefusedError(
        f"This run's {what} changed from {before} to {now} when it resumed, as happens when the "
        "number of replicas changes. Going on would skip or repeat data, and change the schedule. "
        f"{remedy(line)} If the change is meant, use ProgressCallback(allow_changes=True)."
    )


def remedy(line: str) -> str:
    return (
        "To train the same at any width, add `from hesrpt import elastic`, and start the training "
        f"with `{line}`."
    )
