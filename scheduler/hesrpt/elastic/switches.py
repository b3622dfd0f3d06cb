"""What a training changes in a model that the model's state_dict does not hold.

Fine-tuning often unfreezes layers part of the way through. So a checkpoint lists the parameters
that are frozen and the layers that are in evaluation mode. A layer's plain numbers are not put
back, since many describe a cache that is gone. A warning names any that a resume has lost.
"""

from __future__ import annotations

import math
from typing import Any

import torch

from hesrpt.elastic.errors import RefusedError
from hesrpt.elastic.group import say
from hesrpt.elastic.weights import digest

_MOST_NAMED = 3


class Switches:
    """`models` are those that a checkpoint holds, by name. Make it before their first step."""

    def __init__(self, models: dict[str, Any]) -> None:
        self._layers, self._parameters = {}, {}
        for name, model in models.items():
            self._layers.update(model.named_modules(prefix=name))
            self._parameters.update(model.named_parameters(prefix=name))
        self._numbers_at_start = self._numbers()
        self._evaluating: list[str] = []
        self.note_modes()

    def note_modes(self) -> None:
        """Call it after each step, since an evaluation changes every layer's mode for a while."""
        self._evaluating = [name for name, layer in self._layers.items() if not layer.training]

    def record(self, *, evaluating: bool) -> dict[str, Any]:
        if not evaluating:
            self.note_modes()
        numbers = self._numbers().items() - self._numbers_at_start.items()
        frozen = (name for name, each in self._parameters.items() if not each.requires_grad)
        return {
            "frozen": {name: self._digest_of(name) for name in frozen},
            "in evaluation mode": self._evaluating,
            "changed numbers": dict(sorted(numbers)),
        }

    def restore(self, record: dict[str, Any]) -> None:
        frozen, evaluating = set(record["frozen"]), set(record["in evaluation mode"])
        for name, parameter in self._parameters.items():
            parameter.requires_grad = name not in frozen
        for name, layer in self._layers.items():
            layer.training = name not in evaluating
        self.note_modes()

    def check_frozen_weights(self, record: dict[str, Any]) -> None:
        """A checkpoint of LoRA holds no frozen weights, so the script must make the same ones."""
        for name, saved in record["frozen"].items():
            if name in self._parameters and self._digest_of(name) != saved:
                raise RefusedError(
                    f"The frozen {name} is not in the checkpoint, and has changed since that was "
                    "saved. If it starts at random, as rows added to an embedding do, set a seed "
                    "before the model is made, and train afresh in another folder."
                )

    def warn_of_lost_numbers(self, record: dict[str, Any]) -> None:
        now = self._numbers()
        lost = [
            f"{name} was {value} and is {now.get(name)}"
            for name, value in record["changed numbers"].items()
            if now.get(name) != value
        ]
        if lost:
            say(
                f"warning: since the save, {'; '.join(lost[:_MOST_NAMED])}. No checkpoint holds a "
                "plain attribute. If the training depends on one, make it a buffer"
            )

    def _digest_of(self, name: str) -> int | None:
        parameter = self._parameters[name]
        # PEFT keeps the original of a layer that it trains a copy of, but never uses it.
        is_idle = ".original_module." in name or torch.nn.parameter.is_lazy(parameter)
        return None if is_idle or parameter.is_meta else digest(parameter)

    def _numbers(self) -> dict[str, float]:
        return {
            f"{name}.{key}": value
            for name, layer in self._layers.items()
            for key, value in vars(layer).items()
            if type(value) in (int, float) and math.isfinite(value) and not key.startswith("_")
        }
