"""How a training is refused."""

from __future__ import annotations


class RefusedError(RuntimeError):
    """The training could not be kept the same through a resize. The message says what to change.

    The launcher knows this error by its name, and fails the job without trying again.
    """


def unsupported(what: str, remedy: str) -> RefusedError:
    return RefusedError(f"hesrpt.elastic cannot keep a training the same with {what}. {remedy}")


FIXED_WIDTH = "Or leave hesrpt.elastic out, and submit it at a fixed width, with --replicas N."
