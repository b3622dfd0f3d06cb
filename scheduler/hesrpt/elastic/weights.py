"""Notices when a script changes a model's weights by itself, from a few values of each."""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import torch

from hesrpt.elastic.errors import unsupported

_PROBED_IN_A_STEP = 4


def _corner(parameter: Any) -> Any:
    return parameter.detach().flatten()[:8].clone()


def digest(parameter: Any) -> int:
    """Of values from all over it, and from its end, where an embedding's added rows are."""
    values = parameter.detach().flatten()
    sample = torch.cat([values[:: max(1, len(values) // 16)], values[-8:]])
    return zlib.crc32(repr(sample.tolist()).encode())


class TrainingWeights:
    """Made just before an evaluation, and asked during it whether the training may be saved.

    Some scripts evaluate a moving average of the weights, which they swap into the model. A save
    would then store the wrong weights, so such an evaluation must run to its end.
    """

    def __init__(self, model: Any) -> None:
        self._model = model
        self._before = self._corners()

    @cached_property
    def are_in_place(self) -> bool:
        return bool(torch.equal(self._corners(), self._before))

    def _corners(self) -> Any:
        return torch.cat([_corner(each).cpu().double() for each in self._model.parameters()])


class WeightProbe:
    """Refuses a micro-batch that moves weights, as one that updates a moving average does.

    That would happen once for each of a rank's micro-batches, and so depend on the width. Each step
    looks at a few of the parameters, in turn, so that a large model is not slowed.
    """

    def __init__(self, models: dict[str, Any]) -> None:
        self._parameters = [
            (name, each)
            for prefix, model in models.items()
            for name, each in model.named_parameters(prefix)
            # A quantised one may be repacked on its first use.
            if each.is_floating_point() and not (each.is_meta or torch.nn.parameter.is_lazy(each))
        ]
        self._stride = math.ceil(len(self._parameters) / _PROBED_IN_A_STEP) or 1
        self._first = 0

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        probed = self._parameters[self._first :: self._stride]
        self._first = (self._first + 1) % self._stride
        corners = [_corner(each) for _, each in probed]
        yield
        for (name, parameter), before in zip(probed, corners, strict=True):
            # One that is being trained may be clamped there, which is the same however often.
            if parameter.grad is None and _differ(_corner(parameter), before):
                raise unsupported(
                    f"a change to {name} inside a micro-batch",
                    "A rank runs more of those when there are fewer ranks. Make the change once a "
                    "step: after optimizer.step(), in on_train_batch_end or in on_step_end.",
                )


def _differ(after: Any, before: Any) -> bool:
    return not torch.allclose(after.to(before), before, rtol=0, atol=0, equal_nan=True)
