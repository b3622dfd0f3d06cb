"""Where a Lightning Trainer stands, and how a new one is put in the same place.

Lightning's own record of its loops resumes differently depending on the hook that saved it, and
may skip or repeat a validation. So that record is dropped. The new Trainer runs as if it had never
stopped, with its counters set from a position of one of two kinds: before a batch, or after a
batch whose validation is still to be done.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any

import torch

from hesrpt.elastic.gradients import Buffers


def position_of(trainer: Any) -> dict[str, Any]:
    loop = trainer.fit_loop.epoch_loop
    return {
        "epoch": trainer.current_epoch,
        "batches_in_epoch": loop.batch_progress.current.completed,
        "batches": loop.batch_progress.total.completed,
        "logger_step": loop._batches_that_stepped,
        "validating": trainer.validating,
        "checkpoint_folders": checkpoint_folders(trainer),
        "should_stop": bool(trainer.should_stop),
        "metrics": {name: float(value) for name, value in trainer.callback_metrics.items()},
    }


def go_to_epoch(trainer: Any, step: int, position: dict[str, Any]) -> None:
    """Before training starts."""
    fit_loop, loop = trainer.fit_loop, trainer.fit_loop.epoch_loop
    _set(fit_loop.epoch_progress.total, position["epoch"])
    _set(fit_loop.epoch_progress.current, position["epoch"])
    _set(loop.batch_progress.total, position["batches"])
    loop._batches_that_stepped = position["logger_step"]
    # At max_steps the Trainer would end without entering the epoch, and so without validating.
    _set_step(trainer, step - (position["validating"] and step == trainer.max_steps))


def go_to_batch(trainer: Any, step: int, position: dict[str, Any]) -> None:
    """Once the epoch has started."""
    progress = trainer.fit_loop.epoch_loop.batch_progress
    _set(progress.current, position["batches_in_epoch"])
    progress.is_last_batch = position["batches_in_epoch"] == trainer.num_training_batches
    _set_step(trainer, step)
    trainer.should_stop = position["should_stop"]
    trainer.callback_metrics.update(
        {name: torch.tensor(value) for name, value in position["metrics"].items()}
    )


def checkpoint_folders(trainer: Any) -> dict[str, str]:
    callbacks = (each for each in trainer.checkpoint_callbacks if getattr(each, "dirpath", None))
    return {each.state_key: str(each.dirpath) for each in callbacks}


def keep_checkpoint_folders(trainer: Any, position: dict[str, Any]) -> None:
    """A ModelCheckpoint's default folder is new at each start, and there it forgets its best."""
    for callback in trainer.checkpoint_callbacks:
        folder = position["checkpoint_folders"].get(callback.state_key)
        if folder and Path(folder).is_dir():
            callback.dirpath = folder


@contextmanager
def saved_state_kept(trainer: Any) -> Iterator[None]:
    """Around the hooks that start an epoch, when they run again for one that had begun.

    They must run, to set what no checkpoint holds. But what they do to buffers, to the learning
    rate or to a callback's state is in the checkpoint already, and must not be done twice.
    """
    buffers = Buffers(trainer.lightning_module)
    copies = buffers.copy()
    groups = [(group, dict(group)) for each in trainer.optimizers for group in each.param_groups]
    states = [(each, deepcopy(state)) for each in trainer.callbacks if (state := each.state_dict())]
    yield
    buffers.restore(copies)
    for callback, state in states:
        callback.load_state_dict(state)
    for group, settings in groups:
        group.update(settings)


def _set_step(trainer: Any, step: int) -> None:
    optimization = trainer.fit_loop.epoch_loop.automatic_optimization
    _set(optimization.optim_progress.optimizer.step.total, step)


def _set(counters: Any, count: int) -> None:
    for stage in vars(counters):
        setattr(counters, stage, count)
