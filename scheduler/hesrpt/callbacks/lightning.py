"""Trainer(..., callbacks=[ProgressCallback()])"""

from __future__ import annotations

import math
import os
import sys
from typing import Any

from hesrpt.callbacks.changes import changed, remedy
from hesrpt.elastic.errors import RefusedError
from hesrpt.progress import Reporter

# Lightning has two names, and a Trainer takes only the callbacks of its own.
if "pytorch_lightning" in sys.modules and "lightning.pytorch" not in sys.modules:
    from pytorch_lightning import Callback
else:
    try:
        from lightning.pytorch import Callback
    except ImportError:
        from pytorch_lightning import Callback

_LINE = "elastic.fit(trainer, model, loader, global_batch=N)"


class ProgressCallback(Callback):  # type: ignore[misc]
    """Reports a Lightning Trainer's progress from its main process, once in `interval`.

    It also stops a run that resumes with other steps than it had, unless `allow_changes` is set.
    """

    def __init__(self, interval: float = 30.0, *, allow_changes: bool = False) -> None:
        self._interval, self._reporter = interval, Reporter()
        self._allow_changes = allow_changes
        self._steps: dict[str, int] = {}

    def state_dict(self) -> dict[str, int]:
        return self._steps

    def load_state_dict(self, state_dict: dict[str, int]) -> None:
        self._steps = state_dict

    def setup(self, trainer: Any, module: Any, stage: str) -> None:
        self._steps = {} if stage == "fit" else self._steps
        launched = int(os.environ.get("WORLD_SIZE", "1"))
        if stage == "fit" and trainer.world_size < launched and not self._allow_changes:
            raise RefusedError(
                f"torchrun started {launched} ranks, but this Trainer is set for "
                f"{trainer.world_size}, so each would train alone. {remedy(_LINE)}"
            )

    def on_train_start(self, trainer: Any, module: Any) -> None:
        batches, accumulated = trainer.num_training_batches, trainer.accumulate_grad_batches
        if batches < math.inf:
            what, now = "steps per epoch", math.ceil(batches / accumulated)
        else:  # A stream has no epochs.
            what, now = "batches in a step", trainer.world_size * accumulated
        if self._steps.get(what, now) != now and not self._allow_changes:
            raise changed(what, self._steps[what], now, _LINE)
        self._steps = {what: now}

    def on_train_batch_end(
        self, trainer: Any, module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        # It stops at whichever limit it reaches first. With neither, there is nothing to report.
        parts = [trainer.global_step / trainer.max_steps] if trainer.max_steps > 0 else []
        if (trainer.max_epochs or 0) > 0:
            batches = trainer.num_training_batches
            within = (batch_idx + 1) / batches if 0 < batches < math.inf else 0.0
            parts.append((trainer.current_epoch + within) / trainer.max_epochs)
        if parts and trainer.is_global_zero:
            self._reporter.report(max(parts), interval=self._interval)
