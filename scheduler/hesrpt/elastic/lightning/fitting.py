"""Makes a Lightning Trainer elastic, for the length of one call of its `fit`.

The Trainer is shown one batch for each step, with no gradient accumulation. So its count of steps,
its schedulers and its place in an epoch are the same at every width. That batch is a stand-in: when
the Trainer trains on it, this rank's real micro-batches go through the model's `training_step`.
"""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import torch

from hesrpt.elastic.batches import Batches, Share, check_global_batch
from hesrpt.elastic.errors import unsupported
from hesrpt.elastic.gradients import Gradients
from hesrpt.elastic.lightning import position, setup
from hesrpt.elastic.lightning.metrics import StepMetrics
from hesrpt.elastic.patching import replaced
from hesrpt.elastic.run import Run
from hesrpt.elastic.weights import TrainingWeights

_FILE = "model.ckpt"


class _StandIn:
    """The batch that the Trainer sees."""

    def __getitem__(self, _key: Any) -> NoReturn:
        raise unsupported(
            "a hook such as on_train_batch_start that reads the batch",
            "A step is several micro-batches. Move that code to on_after_batch_transfer or to "
            "training_step, which get each of them.",
        )


class _StandInLoader:
    def __init__(self, batches: Batches) -> None:
        self.dataset, self.batch_size = batches.dataset, batches.global_batch
        self._length = batches.steps_per_epoch

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[_StandIn]:
        return itertools.repeat(_StandIn(), self._length)


class ElasticFit:
    """Each method that takes `own` stands in for a method of Lightning's, which is `own`."""

    _batches: Batches
    _gradients: Gradients
    _share: Share

    def __init__(
        self,
        trainer: Any,
        model: Any,
        global_batch: int,
        folder: str | os.PathLike[str] | None,
        save_every: float | None,
    ) -> None:
        check_global_batch(global_batch)
        self._library = setup.library_of(trainer)
        self._trainer, self._model, self._global_batch = trainer, model, global_batch
        self._module = getattr(model, "_orig_mod", model)  # Within torch.compile.
        self._run = Run(trainer.default_root_dir if folder is None else folder, save_every)
        self._metrics = StepMetrics(self._module)
        self._patches = ExitStack()
        self._is_catching_up = False
        self._weights: TrainingWeights | None = None

    def fit(self, *loaders: Any, ckpt_path: Any = None, **options: Any) -> None:
        trainer = self._trainer
        setup.check_fit(self._library, trainer, self._module, ckpt_path)
        setup.use_torchruns_ranks(self._library, trainer)
        fit_loop, epoch_loop = trainer.fit_loop, trainer.fit_loop.epoch_loop
        with self._run, self._patches:
            self._set(trainer, accumulate_grad_batches=1)
            # Lightning's handler heeds rank 0 alone, and can hang.
            self._set(trainer._signal_connector, register_signal_handlers=lambda: None)
            self._set(epoch_loop, _broadcast_sigterm_tensor=lambda: None)
            self._set(epoch_loop.automatic_optimization, _skip_backward=True)
            self._wrap(trainer._checkpoint_connector, "_restore_modules_and_callbacks", self._open)
            self._wrap(fit_loop._data_source, "dataloader", self._stand_in_loader)
            self._wrap(trainer, "_run_stage", self._train)
            self._wrap(fit_loop, "on_advance_start", self._start_epoch)
            self._wrap(epoch_loop, "reset", self._catch_up)
            self._wrap(epoch_loop, "advance", self._advance)
            self._wrap(epoch_loop.automatic_optimization, "_training_step", self._training_step)
            self._wrap(epoch_loop.val_loop, "run", self._validate)
            self._wrap(epoch_loop.val_loop, "_evaluation_step", self._validation_step)
            self._wrap(trainer.strategy, "batch_to_device", _unless_stand_in)
            self._wrap(self._module, "_on_before_batch_transfer", _unless_stand_in)
            trainer.fit(self._model, *loaders, **options)

    def _set(self, target: Any, **attributes: Any) -> None:
        self._patches.enter_context(replaced(target, **attributes))

    def _wrap(self, target: Any, method: str, wrapper: Callable[..., Any]) -> None:
        self._set(target, **{method: partial(wrapper, getattr(target, method))})

    # Starting and ending

    def _open(self, own: Callable[..., None], *_: Any) -> None:
        """The ranks have joined, and the Trainer is about to load a checkpoint."""
        trainer, run = self._trainer, self._run
        setup.check_callbacks(trainer)
        run.open(trainer.strategy.root_device, torch.initial_seed())
        if run.resumed:
            position.keep_checkpoint_folders(trainer, run.position)
        own(run.resumed and run.resumed.path / _FILE, False)

    def _stand_in_loader(self, own: Callable[[], Any]) -> _StandInLoader:
        self._batches = Batches(own(), self._global_batch, self._run.seed, self._run.group)
        return _StandInLoader(self._batches)

    def _train(self, own: Callable[[], None]) -> None:
        trainer, run = self._trainer, self._run
        self._gradients = Gradients(trainer.strategy.model, run.group)
        trainer.fit_loop.setup_data()
        total = trainer.estimated_stepping_batches
        total_steps = int(total) if 0 < total < math.inf else None
        schedulers = [each.scheduler for each in trainer.lr_scheduler_configs]
        models = {"model": self._module}
        run.begin(self._batches, total_steps, models, trainer.optimizers, schedulers)
        run.check_frozen_weights()
        if setup.is_steered_by_a_metric(trainer):
            # Each rank validates on all of the data, or the metric would depend on the width.
            self._set(trainer._accelerator_connector, use_distributed_sampler=False)
        if run.resumed:
            self._is_catching_up = True
            self._set(trainer, num_sanity_val_steps=0)
            position.go_to_epoch(trainer, run.first_step, run.position)
        if run.had_finished:
            position.go_to_batch(trainer, run.first_step, run.position)
        else:
            own()
        run.finish(trainer.global_step, self._save)

    def _start_epoch(self, own: Callable[[], None]) -> None:
        self._metrics.start_epoch()
        self._gradients.reseed(self._run.seed, "epoch", self._trainer.current_epoch)
        with ExitStack() as stack:
            if self._is_catching_up:
                stack.callback(self._run.restore_switches)
                stack.enter_context(position.saved_state_kept(self._trainer))
            own()

    def _catch_up(self, own: Callable[[], None]) -> None:
        """Moves on to the batch that was next, and does any validation that was interrupted."""
        own()
        if not self._is_catching_up:
            return
        self._is_catching_up = False
        trainer, saved = self._trainer, self._run.position
        position.go_to_batch(trainer, self._run.first_step, saved)
        self._metrics.restore(saved["logged"])
        if saved["validating"]:
            last_step = (saved["epoch"], saved["batches_in_epoch"] - 1)
            self._gradients.reseed(self._batches.seed_of(*last_step))
            trainer.fit_loop.epoch_loop.on_advance_end(trainer.fit_loop._data_fetcher)

    def _save(self, folder: Path) -> dict[str, Any]:
        checkpoint = self._trainer._checkpoint_connector.dump_checkpoint(weights_only=False)
        del checkpoint["loops"]
        if self._run.group.rank == 0:
            torch.save(checkpoint, folder / _FILE)
        return position.position_of(self._trainer) | {"logged": self._metrics.state()}

    # Steps

    def _advance(self, own: Callable[[Any], None], fetcher: Any) -> None:
        trainer = self._trainer
        self._run.between_steps(trainer.global_step, self._save)
        done = trainer.fit_loop.epoch_loop.batch_progress.current.completed
        self._share = self._batches.share(trainer.current_epoch, done)
        self._gradients.reseed(self._share.seed, "before")
        own(fetcher)
        self._run.after_step(trainer.global_step)

    def _training_step(self, own: Callable[[Any], Any], arguments: dict[str, Any]) -> Any:
        trainer, share, group = self._trainer, self._share, self._run.group
        loop = trainer.fit_loop.epoch_loop.automatic_optimization
        optimizer, device = trainer.optimizers[0], trainer.strategy.root_device
        loop._on_before_zero_grad(optimizer)
        loop._optimizer_zero_grad(trainer.fit_loop.batch_idx, optimizer)
        loss, extra = torch.zeros((), device=device), {}
        if scaler := getattr(trainer.precision_plugin, "scaler", None):
            # It starts on its first use, which a rank with no micro-batch would never make.
            scaler.scale(loss)
        for micro_batch in self._gradients.accumulate(share):
            with self._metrics.collecting(micro_batch.samples):
                result = own(arguments | {"batch": self._on_device(micro_batch.data)})
                if result.closure_loss is None:
                    raise unsupported("a training_step that returns None", "Return a loss of 0.")
                weighted = result.closure_loss * (micro_batch.samples / share.samples_in_step)
                trainer.strategy.backward(weighted * group.size, optimizer)
            loss, extra = loss + weighted.detach().sum(), result.extra
        total = self._metrics.publish(self._run.gather_in_step, loss.item())
        return loop.output_result_cls(torch.tensor(total, device=device), extra=extra)

    def _on_device(self, batch: Any) -> Any:
        batch = self._trainer.precision_plugin.convert_input(batch)
        batch = self._module._on_before_batch_transfer(batch, dataloader_idx=0)
        return self._trainer.strategy.batch_to_device(batch, dataloader_idx=0)

    # Validation

    def _validate(self, own: Callable[[], Any]) -> Any:
        self._weights = None if self._trainer.sanity_checking else TrainingWeights(self._module)
        return own()

    def _validation_step(self, own: Callable[..., None], *args: Any, **kwargs: Any) -> None:
        """A validation may outlast the time to save, so it is given up and done again."""
        trainer = self._trainer
        # Ranks may get different numbers of batches from a stream, and so cannot meet at each.
        is_counted = all(each < math.inf for each in trainer.num_val_batches)
        if is_counted and self._weights and self._weights.are_in_place:
            self._run.between_steps(trainer.global_step, self._save, evaluating=True)
        own(*args, **kwargs)


def _unless_stand_in(own: Callable[..., Any], batch: Any, *args: Any, **kwargs: Any) -> Any:
    return batch if isinstance(batch, _StandIn) else own(batch, *args, **kwargs)
