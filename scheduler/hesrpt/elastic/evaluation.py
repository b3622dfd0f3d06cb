"""Whether a training may be saved in the middle of an evaluation."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import torch


class TrainingWeights:
    """Made just before an evaluation, and asked during it.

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
        """A few values of every parameter."""
        parameters = self._model.parameters()
        return torch.cat([each.detach().flatten()[:8].cpu().double() for each in parameters])
