"""Makes `self.log` in a training_step log the value of the whole step, once and on every rank.

Left alone, each rank would log its own micro-batches. A value that steers the training, such as a
loss that a scheduler watches, would then depend on the width; and `sync_dist=True` would hang,
because ranks run different numbers of micro-batches.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch

from hesrpt.elastic.patching import replaced

_REDUCTIONS = ("sum", "max", "min")
_PASSED_ON = ("prog_bar", "logger", "on_step", "on_epoch", "add_dataloader_idx")


class Logged(NamedTuple):
    name: str
    value: Any
    """A number, or the path within the model of a torchmetrics Metric."""
    samples: int
    options: dict[str, Any]


def _combined(entries: Iterable[Logged]) -> list[Logged]:
    """One entry for each name."""
    totals: dict[str, Logged] = {}
    for new in entries:
        old = totals.setdefault(new.name, new)
        if old is new or isinstance(new.value, str):
            continue
        samples = old.samples + new.samples
        value = {
            "mean": (old.value * old.samples + new.value * new.samples) / max(samples, 1),
            "sum": old.value + new.value,
            "max": max(old.value, new.value),
            "min": min(old.value, new.value),
        }[new.options["reduce_fx"]]
        totals[new.name] = new._replace(value=value, samples=samples)
    return list(totals.values())


class StepMetrics:
    def __init__(self, model: Any) -> None:
        self._model = model
        self._signature = inspect.signature(model.log)
        self._pending: list[Logged] = []
        # Lightning's checkpoint lacks its running means for the epoch, so they are kept here too.
        self._earlier_in_epoch: list[Logged] = []
        self._last_step: list[Logged] = []

    @contextmanager
    def collecting(self, samples: int) -> Iterator[None]:
        """Around one micro-batch."""

        def log(*args: Any, **kwargs: Any) -> None:
            given = self._signature.bind(*args, **kwargs).arguments
            how = given.get("reduce_fx", "mean")
            how = getattr(how, "__name__", how).lower()
            options = {name: given[name] for name in _PASSED_ON if name in given}
            options["reduce_fx"] = how if how in _REDUCTIONS else "mean"
            weight = given.get("batch_size") or samples
            self._pending.append(
                Logged(given["name"], self._plain(given["value"]), weight, options)
            )

        with replaced(self._model, log=log):
            yield

    def publish(self, gather: Callable[[Any], list[Any]], own_loss: float) -> float:
        """Logs what all ranks have collected. Returns the sum of their losses."""
        every_rank = gather((own_loss, _combined(self._pending)))
        self._pending = []
        self._earlier_in_epoch = _combined([*self._earlier_in_epoch, *self._last_step])
        self._last_step = _combined(entry for _, entries in every_rank for entry in entries)
        self._log(self._last_step)
        return float(sum(loss for loss, _ in every_rank))

    def start_epoch(self) -> None:
        self._earlier_in_epoch, self._last_step = [], []

    def state(self) -> list[list[Logged]]:
        return [self._earlier_in_epoch, self._last_step]

    def restore(self, state: list[list[Any]]) -> None:
        self._earlier_in_epoch, self._last_step = (
            [Logged(*entry) for entry in entries] for entries in state
        )
        # At what it takes for an epoch's first batch, Lightning would start its means afresh.
        self._model.trainer._logger_connector._first_loop_iter = False
        self._log([*self._earlier_in_epoch, *self._last_step])

    def _plain(self, value: Any) -> Any:
        if isinstance(value, torch.nn.Module):
            return next(path for path, each in self._model.named_modules() if each is value)
        return float(value.detach() if torch.is_tensor(value) else value)

    def _log(self, entries: Iterable[Logged]) -> None:
        with replaced(self._model, _current_fx_name="training_step"):
            for name, value, samples, options in entries:
                if isinstance(value, str):
                    value = self._model.get_submodule(value)
                # Every rank has the same value, and `rank_zero_only` would forbid monitoring it.
                self._model.log(name, value, batch_size=samples, **options)
