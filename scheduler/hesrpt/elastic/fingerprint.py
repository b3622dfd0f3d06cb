"""Notices a dataset that is not the same at each start, as after a random split with no seed.

Only containers that are known are looked into. Reading from a user's own Dataset might open files
that its workers must not inherit, or draw random numbers, so of that only the length is known.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import torch
from torch.utils import data

_SAMPLES = 8


def fingerprint(dataset: Any) -> list[float]:
    """One number for each of a few samples, spread over the dataset."""
    indices = range(0, len(dataset), max(1, len(dataset) // _SAMPLES))
    return [_number(_peek(dataset, index)) for index in indices]


def are_alike(one: Sequence[float], other: Sequence[float]) -> bool:
    """To rounding, since two kinds of CPU may prepare the same data a little differently."""
    return len(one) == len(other) and all(
        math.isclose(a, b, rel_tol=1e-5, abs_tol=1e-4) for a, b in zip(one, other, strict=True)
    )


def _peek(dataset: Any, index: int) -> Any:
    if isinstance(dataset, data.Subset):
        inner = int(dataset.indices[index])
        return [_peek(dataset.dataset, inner), math.sin(inner)]
    if type(dataset) in (list, tuple, data.TensorDataset):
        return dataset[index]
    if type(dataset).__module__ == "datasets.arrow_dataset":
        # As Arrow, a row comes as it is stored: no transform runs, and no image is decoded.
        return dataset.with_format("arrow")[index].to_pydict()
    return None


def _number(value: Any) -> float:
    if isinstance(value, Mapping):
        return sum(map(_number, value.values()))
    if isinstance(value, list | tuple):
        return sum(map(_number, value))
    if isinstance(value, str):
        return zlib.crc32(value.encode(errors="replace")) % 1000
    if torch.is_tensor(value):
        return _number(value.double().abs().nansum().item())
    if isinstance(value, Real):
        return float(value) if math.isfinite(value) else 0.0
    return _number(value.tolist()) if hasattr(value, "tolist") else 0.0
