"""Has a Trainer's accelerator act as it would on one rank."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from hesrpt.elastic.patching import replaced

_EXCHANGES = ("gather", "gather_for_metrics", "pad_across_processes", "reduce")


def unchanged(value: Any, *_: Any, **__: Any) -> Any:
    return value


def alone(accelerator: Any) -> AbstractContextManager[None]:
    """It then neither splits a loader among the ranks, nor gathers anything from them."""
    methods = (*_EXCHANGES, "prepare", "prepare_data_loader")
    return replaced(accelerator, **dict.fromkeys(methods, unchanged))


@contextmanager
def evaluation_at_any_width(trainer: Any) -> Iterator[None]:
    """The Trainer weights an evaluation's batches by the ranks that share them, and pads the last.

    The weighting is turned off. If a metric steers the training, as for early stopping, even a
    small difference could change the result, so then every rank evaluates all of the data.
    """
    with ExitStack() as stack:
        stack.enter_context(replaced(trainer.args, average_tokens_across_devices=False))
        if trainer.args.metric_for_best_model is not None:
            stack.enter_context(alone(trainer.accelerator))
            # It caches loaders that have persistent workers, and these are not for later use.
            stack.enter_context(replaced(trainer, gather_function=unchanged, _eval_dataloaders={}))
        yield
