"""Trainer(..., callbacks=[ProgressCallback()])"""

from __future__ import annotations

import math
from typing import Any

from transformers import TrainerCallback

from hesrpt.callbacks.changes import changed
from hesrpt.progress import Reporter

_LINE = "elastic.train(trainer, global_batch=N)"
# Its key in the part of the Trainer's checkpoint that is for callbacks.
_SAVED_AS = "hesrpt"


class ProgressCallback(TrainerCallback):  # type: ignore[misc]
    """Reports a Hugging Face Trainer's progress from its main process, once in `interval`.

    It also stops a run that resumes with other steps than it had, unless `allow_changes` is set.
    """

    def __init__(self, interval: float = 30.0, *, allow_changes: bool = False) -> None:
        self._interval, self._reporter = interval, Reporter()
        self._allow_changes = allow_changes

    def on_train_begin(
        self, args: Any, state: Any, control: Any, train_dataloader: Any = None, **_: Any
    ) -> None:
        what, now = _size_of_a_step(args, train_dataloader)
        before = state.stateful_callbacks.get(_SAVED_AS, {}).get(what)
        if before is None and what == "steps per epoch" and state.global_step and state.epoch:
            # The checkpoint was saved without this callback, but implies the figure.
            is_same = abs(state.epoch * now - state.global_step) < 1
            before = now if is_same else round(state.global_step / state.epoch)
        if before not in (None, now) and not self._allow_changes:
            raise changed(what, before, now, _LINE)
        state.stateful_callbacks[_SAVED_AS] = {what: now}

    def on_step_end(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        if state.is_world_process_zero and state.max_steps > 0:
            # With allow_changes the steps in an epoch may vary, so a run in epochs counts those.
            in_steps = args.max_steps > 0
            done = (
                state.global_step / state.max_steps
                if in_steps
                else state.epoch / args.num_train_epochs
            )
            self._reporter.report(done, interval=self._interval)


def _size_of_a_step(args: Any, loader: Any) -> tuple[str, int]:
    accumulated = args.gradient_accumulation_steps
    try:
        return "steps per epoch", math.ceil(len(loader) / accumulated)
    except TypeError:  # A stream has no epochs.
        return "global batch", args.train_batch_size * accumulated * args.world_size
