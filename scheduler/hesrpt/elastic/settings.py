"""What must be the same on every rank and at every start, and how a difference is worded.

A checkpoint restores most of a training. These are the things that the script works out afresh at
each start, and may have derived from the number of ranks.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from hesrpt.elastic.batches import Batches
from hesrpt.elastic.errors import FIXED_WIDTH, unsupported
from hesrpt.elastic.fingerprint import are_alike, fingerprint

_DATA = "data"


def settings_of(
    batches: Batches, total_steps: int | None, optimizers: Sequence[Any], schedulers: Sequence[Any]
) -> dict[str, Any]:
    return {
        "global batch": batches.global_batch,
        "batch size of a micro-batch": batches.micro_batch,
        "number of samples": batches.samples,
        "number of steps": total_steps,
        "optimizer": [_described(each) for each in optimizers],
        "schedule of the learning rate": [_factors(each, total_steps or 1) for each in schedulers],
        _DATA: fingerprint(batches.dataset),
    }


def difference(one: dict[str, Any], other: dict[str, Any]) -> str | None:
    for name in (each for each in one if each != _DATA and one[each] != other.get(each)):
        return (
            f"the {name} has changed from {one[name]} to {other.get(name)}. It must not depend on "
            "the rank or on the number of replicas."
        )
    if not are_alike(one[_DATA], other[_DATA]):
        return (
            "the training data has changed. If the script splits, shuffles or generates it at "
            "random, give that a seed that is the same on every rank."
        )
    return None


def _described(optimizer: Any) -> str:
    optimizer = getattr(optimizer, "optimizer", optimizer)  # Frameworks wrap it.
    name = type(optimizer).__name__
    if name == "ZeroRedundancyOptimizer":
        raise unsupported(name, f"Use an optimizer that is not sharded. {FIXED_WIDTH}")
    chosen = {key: optimizer.defaults.get(key) for key in ("lr", "weight_decay")}
    # A tensor is left out, since a scheduler changes it in place.
    shown = (f"{key}={value}" for key, value in chosen.items() if isinstance(value, int | float))
    return f"{name}({', '.join(shown)})"


def _factors(scheduler: Any, total_steps: int) -> list[str]:
    """A LambdaLR's function at a few steps. Other schedulers are saved whole in a checkpoint."""
    factors = []
    for function in getattr(scheduler, "lr_lambdas", ())[:1]:
        for step in (1, total_steps // 2, total_steps - 1):
            with suppress(LookupError, ArithmeticError, ValueError):  # It may count in epochs.
                factors.append(f"{float(function(step)):.6g}")
    return factors
