"""The helper for a training loop in plain PyTorch."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import torch
import torch.distributed as dist

from hesrpt.elastic import SAVE_EVERY
from hesrpt.elastic.batches import Batches, MicroBatch, Share, check_global_batch, check_loader
from hesrpt.elastic.errors import RefusedError
from hesrpt.elastic.gradients import Gradients, unwrapped
from hesrpt.elastic.group import is_joined, ranks_launched
from hesrpt.elastic.run import Run

_FILE = "state.pt"


class Step:
    """One step of the optimizer. Iterating over it gives this rank's micro-batches, if any."""

    def __init__(
        self, number: int, batches: Batches, gradients: Gradients, run: Run, device: Any
    ) -> None:
        self.number = number
        """From 1 to the loop's `total_steps`."""
        self.epoch, index = divmod(number - 1, batches.steps_per_epoch)
        self.ends_epoch = index == batches.steps_per_epoch - 1
        self._total_loss: Callable[[], float] | None = None
        self._share: Share = batches.share(self.epoch, index)
        gradients.reseed(self._share.seed, "before")
        self._gradients, self._run = gradients, run
        self._current: MicroBatch | None = None
        self._own_loss = torch.zeros((), device=device)

    @property
    def loss(self) -> float | None:
        """The mean loss of the whole step, on every rank, once its micro-batches are done."""
        return self._total_loss() if self._total_loss else None

    def __iter__(self) -> Iterator[Any]:
        for micro_batch in self._gradients.accumulate(self._share):
            self._current = micro_batch
            yield micro_batch.data
            if self._current is not None:
                raise RefusedError("Call step.backward(loss) once for each micro-batch.")
        self._total_loss = self._run.add_up_in_step(self._own_loss.item())

    def backward(self, loss: Any, scaler: Any = None) -> None:
        """In place of `loss.backward()`. `loss` is the mean over the micro-batch's samples."""
        if self._current is None:
            raise RefusedError("Call step.backward(loss) once for each micro-batch.")
        weight, self._current = self._current.samples / self._share.samples_in_step, None
        self._own_loss.add_(loss.detach().to(self._own_loss).sum(), alpha=weight)
        weighted = loss * (weight * self._run.group.size)
        (scaler.scale(weighted) if scaler else weighted).backward()


class Loop:
    """Gives a loop of your own the same steps at any width, and saves and resumes it.

        loop = elastic.Loop(model, loader, global_batch=256, epochs=3, checkpoints=folder)
        for step in loop.steps(optimizer=optimizer, scheduler=scheduler):
            optimizer.zero_grad()
            for inputs, targets in step:
                step.backward(loss_function(model(inputs), targets))
            optimizer.step()
            scheduler.step()

    The loader's `batch_size` is the size of a micro-batch. Pass `epochs` or `steps`. Under torchrun
    the ranks join a process group here, unless the script has already had them do so.

    - The loop has `rank`, `world_size`, `total_steps` and `steps_per_epoch`. A step has `number`,
      `epoch` (from 0), `ends_epoch` and `loss`.
    - Put the model on its device first. For a large model, wrap it in DistributedDataParallel,
      which overlaps the averaging of gradients with the backward pass.
    - After the last micro-batch every rank has the whole step's gradient, ready to be clipped.
    - Pass a GradScaler both to `steps` and to `step.backward`.
    - A stop waits for the body of the loop to end, so keep any evaluation there shorter than the
      time to save.
    - If you leave the loop early on purpose, call `hesrpt.progress.report(1)`.
    """

    def __init__(
        self,
        model: Any,
        loader: Any,
        *,
        global_batch: int,
        checkpoints: str | os.PathLike[str],
        epochs: int | None = None,
        steps: int | None = None,
        save_every: float | None = SAVE_EVERY,
    ) -> None:
        check_global_batch(global_batch)
        check_loader(loader)
        length = epochs if steps is None else steps
        if [epochs, steps].count(None) != 1 or not isinstance(length, int) or length < 1:
            raise RefusedError("Pass either epochs or steps, as a whole number above 0.")
        self._model = model
        self._device = next(model.parameters()).device
        self._run = Run(checkpoints, save_every)
        _join(self._device)
        self._run.open(self._device, (loader.generator or torch.default_generator).initial_seed())
        self._batches = Batches(loader, global_batch, self._run.seed, self._run.group)
        self.rank, self.world_size = self._run.group.rank, self._run.group.size
        self.steps_per_epoch = self._batches.steps_per_epoch
        self.total_steps = length * self.steps_per_epoch if steps is None else length

    def steps(self, **state: Any) -> Iterator[Step]:
        """Yields the steps that are left, having loaded the model and `state` if there was a save.

        `state` names all else that training changes, such as the optimizer and the scheduler. Each
        needs `state_dict` and `load_state_dict`.
        """
        optimizers = [each for each in state.values() if isinstance(each, torch.optim.Optimizer)]
        schedulers = [each for each in state.values() if hasattr(each, "optimizer")]
        _check_state(state, optimizers, schedulers)
        others = {name: each for name, each in state.items() if isinstance(each, torch.nn.Module)}
        models = {name: unwrapped(each) for name, each in (others | {"model": self._model}).items()}
        parts = state | models

        def save(folder: Path) -> dict[str, Any]:
            if self.rank == 0:
                torch.save({key: part.state_dict() for key, part in parts.items()}, folder / _FILE)
            return {}

        with self._run as run:
            gradients = Gradients(self._model, run.group, others)
            optimization = (models, optimizers, schedulers)
            run.begin(self._batches, self.total_steps, *optimization, state=sorted(parts))
            self._load(parts)
            for number in range(run.first_step + 1, self.total_steps + 1):
                run.between_steps(number - 1, save)
                step = Step(number, self._batches, gradients, run, self._device)
                yield step
                if step._total_loss is None:
                    raise RefusedError("Each step must go through all of its micro-batches.")
                run.after_step(number)
            run.finish(self.total_steps, save)

    def _load(self, parts: dict[str, Any]) -> None:
        if self._run.resumed:
            saved = torch.load(self._run.resumed.path / _FILE, "cpu", weights_only=False)
            for name, part in parts.items():
                part.load_state_dict(saved[name])
        for scaler in (each for each in parts.values() if isinstance(each, torch.amp.GradScaler)):
            # It starts on its first use, which a rank with no micro-batch would never make.
            scaler.scale(torch.zeros((), device=self._device))


def _check_state(state: dict[str, Any], optimizers: list[Any], schedulers: list[Any]) -> None:
    if not optimizers:
        raise RefusedError("Pass the optimizer to be saved, as in loop.steps(optimizer=optimizer).")
    for name, part in state.items():
        if not (hasattr(part, "state_dict") and hasattr(part, "load_state_dict")):
            raise RefusedError(f"{name} cannot be saved: it needs state_dict and load_state_dict.")
    # A scheduler leaves this mark on its optimizer.
    is_scheduled = any("initial_lr" in each.param_groups[0] for each in optimizers)
    if is_scheduled and not schedulers:
        raise RefusedError(
            "The optimizer has a scheduler, which would start again at each resize. Pass that to "
            "be saved too, as in loop.steps(optimizer=optimizer, scheduler=scheduler)."
        )


def _join(device: Any) -> None:
    if ranks_launched() > 1 and not is_joined():
        if device.type == "cuda":
            torch.cuda.set_device(device)
        dist.init_process_group("nccl" if device.type == "cuda" else "gloo")
