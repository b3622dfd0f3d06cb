"""Trainer(..., callbacks=[ProgressCallback()])"""

from __future__ import annotations

import math
import sys
from typing import Any

from hesrpt.progress import Reporter

# Lightning has two names, and a Trainer takes only the callbacks of its own.
if "pytorch_lightning" in sys.modules and "lightning.pytorch" not in sys.modules:
    from pytorch_lightning import Callback
else:
    try:
        from lightning.pytorch import Callback
    except ImportError:
        from pytorch_lightning import Callback


class ProgressCallback(Callback):  # type: ignore[misc]
    """Reports a Lightning Trainer's progress from its main process, once in `interval`."""

    def __init__(self, interval: float = 30.0) -> None:
        self._interval, self._reporter = interval, Reporter()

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
