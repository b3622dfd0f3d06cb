"""Trainer(..., callbacks=[ProgressCallback()])"""

from __future__ import annotations

from typing import Any

from transformers import TrainerCallback

from hesrpt.progress import Reporter


class ProgressCallback(TrainerCallback):  # type: ignore[misc]
    """Reports a Hugging Face Trainer's progress from its main process, once in `interval`."""

    def __init__(self, interval: float = 30.0) -> None:
        self._interval, self._reporter = interval, Reporter()

    def on_step_end(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        if state.is_world_process_zero and state.max_steps > 0:
            # A resize changes the steps in an epoch, so a run that is set in epochs counts those.
            in_steps = args.max_steps > 0
            done = (
                state.global_step / state.max_steps
                if in_steps
                else state.epoch / args.num_train_epochs
            )
            self._reporter.report(done, interval=self._interval)
