"""Makes a Hugging Face Trainer elastic, for the length of one call of its `train`.

The Trainer is shown one batch for each step, with no gradient accumulation. So its count of steps,
its schedule and its place in an epoch are the same at every width. That batch is a stand-in: when
the Trainer trains on it, this rank's real micro-batches go through its own `training_step`.
"""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch.utils.data import DataLoader
from transformers import TrainerCallback
from transformers.trainer_callback import ExportableState

from hesrpt.elastic.batches import Batches, Share, check_global_batch
from hesrpt.elastic.checkpoints import SEAL
from hesrpt.elastic.gradients import Gradients, unwrapped
from hesrpt.elastic.huggingface.accelerator import alone, evaluation_at_any_width, unchanged
from hesrpt.elastic.huggingface.checks import check_resume_option, check_trainer
from hesrpt.elastic.patching import replaced
from hesrpt.elastic.run import Run
from hesrpt.elastic.weights import TrainingWeights

_AFTER_PYTORCHS_OWN = 1000


@cache
def allow_numbered_cpus() -> None:
    """On several CPU ranks transformers 4 loads onto the device "cpu:0", which PyTorch refuses."""

    def restore(storage: Any, device: str) -> Any:
        return storage if device.startswith("cpu:") else None

    torch.serialization.register_package(_AFTER_PYTORCHS_OWN, lambda _: None, restore)


class ElasticTrainer(TrainerCallback):  # type: ignore[misc]
    _batches: Batches
    _gradients: Gradients
    _share: Share

    def __init__(self, trainer: Any, global_batch: int, save_every: float | None) -> None:
        check_global_batch(global_batch)
        check_trainer(trainer)
        self._trainer, self._global_batch = trainer, global_batch
        self._run = Run(trainer.args.output_dir, save_every)
        self._seed = trainer.args.seed if trainer.args.data_seed is None else trainer.args.data_seed
        self._own: dict[str, Callable[..., Any]] = {}
        self._ignore_keys_for_eval = None
        self._epoch_has_ended = True
        self._is_over = False
        self._position_before_evaluation: dict[str, Any] | None = None
        self._weights: TrainingWeights | None = None

    def train(self, resume_from_checkpoint: Any = None, **options: Any) -> Any:
        trainer, args = self._trainer, self._trainer.args
        check_resume_option(resume_from_checkpoint, self._run.checkpoints.folder)
        allow_numbered_cpus()
        self._ignore_keys_for_eval = options.get("ignore_keys_for_eval")
        methods = {
            "get_train_dataloader": self._stand_in_loader,
            "get_total_train_batch_size": lambda *_: self._global_batch,
            "get_batch_samples": self._next_step,
            "training_step": self._training_step,
            "floating_point_ops": self._floating_point_ops,
            "_evaluate": self._evaluate,
            "_save_checkpoint": self._save_as_asked,
            # Every micro-batch is seeded, so a rank's own generators do not matter.
            "_save_rng_state": unchanged,
            "_load_rng_state": unchanged,
        }
        self._own = {name: getattr(trainer, name) for name in methods}
        with self._run as run, ExitStack() as stack:
            run.open(args.device, self._seed)
            self._batches = Batches(self._users_loader(), self._global_batch, run.seed, run.group)
            settings = {
                "gradient_accumulation_steps": 1,
                "ignore_data_skip": False,
                "save_on_each_node": False,
                "eval_on_start": args.eval_on_start and not run.resumed,
            }
            stack.enter_context(replaced(args, **settings))
            stack.enter_context(replaced(trainer, **methods))
            self._join_callbacks(stack)
            return trainer.train(resume_from_checkpoint=self._folder_to_resume(), **options)

    def _users_loader(self) -> Any:
        """As the Trainer makes it, before the accelerator would split it among the ranks."""
        trainer = self._trainer
        # A sampler that groups by length reads the size of a step from this.
        in_a_step = max(1, self._global_batch // trainer.args.per_device_train_batch_size)
        with (
            alone(trainer.accelerator),
            replaced(trainer.args, gradient_accumulation_steps=in_a_step),
        ):
            return trainer.get_train_dataloader()

    def _join_callbacks(self, stack: ExitStack) -> None:
        for callback in list(self._trainer.callback_handler.callbacks):
            # It would take SIGTERM for itself, and have each rank act alone.
            if type(callback).__name__ == "JITCheckpointCallback":
                self._trainer.remove_callback(callback)
        self._trainer.add_callback(self)
        stack.callback(self._trainer.remove_callback, self)

    def _folder_to_resume(self) -> str | None:
        if self._run.resumed is None:
            return None
        path = self._run.resumed.path
        return str(next(path.glob("checkpoint-*"), path))

    # Steps

    def _stand_in_loader(self) -> Any:
        """It has the right length, and is never read."""
        batches = self._batches
        return DataLoader(range(batches.samples), self._global_batch, drop_last=batches.drop_last)

    def _next_step(self, _iterator: Iterator[Any], _count: int, device: Any) -> tuple[Any, Any]:
        step = self._trainer.state.global_step
        # After a resume, transformers 4 asks for a whole epoch's steps, and expects to run out.
        epoch_is_done = step % self._batches.steps_per_epoch == 0 and not self._epoch_has_ended
        if self._is_over or epoch_is_done:
            return [], None
        self._run.between_steps(step, self._save_to_resume)
        self._share = self._batches.share(*divmod(step, self._batches.steps_per_epoch))
        self._gradients.reseed(self._share.seed, "before")
        inputs = [each.data for each in self._share.micro_batches]
        with replaced(self._trainer.args, average_tokens_across_devices=False):
            _, labels = self._own["get_batch_samples"](iter(inputs), len(inputs), device)
        # A language model's loss is the mean over the labels of the whole step.
        if labels is not None or not self._share.every_rank_works:
            counted, total = self._run.group.add_up(labels is not None, float(labels or 0))
            labels = torch.tensor(int(total), device=device) if counted else None
        return [self._tokens_of(inputs)], labels

    def _tokens_of(self, inputs: list[Any]) -> dict[str, Any]:
        """The stand-in batch. The Trainer reads it only to count the tokens that it has seen."""
        if self._trainer.args.include_num_input_tokens_seen in ("no", False):
            return {}
        main = getattr(self._trainer.model, "main_input_name", "input_ids")
        names = [name for name in (main, "attention_mask") if all(name in each for each in inputs)]
        nothing = torch.zeros(0, dtype=torch.long)
        return {
            name: torch.cat([nothing, *(each[name].flatten() for each in inputs)]) for name in names
        }

    def _training_step(self, model: Any, _stand_in: Any, labels: Any = None) -> Any:
        trainer, accelerator, ranks = self._trainer, self._trainer.accelerator, self._run.group.size
        own_backward = accelerator.backward

        def backward(loss: Any, **options: Any) -> None:
            own_backward(loss * ranks, **options)

        loss = torch.zeros((), device=trainer.args.device)
        if accelerator.scaler:
            # It starts on its first use, which a rank with no micro-batch would never make.
            accelerator.scaler.scale(loss)
        for micro_batch in self._gradients.accumulate(self._share):
            # The Trainer divides by this a loss that is a mean over the micro-batch alone.
            divisor = self._share.samples_in_step / micro_batch.samples
            settings = {"gradient_accumulation_steps": divisor}
            with (
                replaced(trainer.args, average_tokens_across_devices=False, **settings),
                replaced(trainer, current_gradient_accumulation_steps=divisor),
                replaced(accelerator, backward=backward),
                alone(accelerator),
            ):
                loss += self._own["training_step"](model, micro_batch.data, labels)
        return loss * ranks  # The Trainer logs the mean over the ranks.

    def _floating_point_ops(self, _stand_in: Any) -> Any:
        return sum(self._own["floating_point_ops"](each.data) for each in self._share.micro_batches)

    # Saving and resuming

    def _position(self) -> dict[str, Any]:
        """What the Trainer still has to do after its last step, which its checkpoint omits."""
        control = self._trainer.control
        return {
            "should_evaluate": control.should_evaluate,
            "should_save": control.should_evaluate and control.should_save,
            "should_training_stop": control.should_training_stop,
            "epoch_has_ended": self._epoch_has_ended,
            "callbacks": [copy.deepcopy(each.state()["attributes"]) for each in self._stateful()],
        }

    def _stateful(self) -> list[Any]:
        """Such as early stopping, with its count of evaluations that brought no gain."""
        callbacks = self._trainer.callback_handler.callbacks
        stateful = (each for each in callbacks if isinstance(each, ExportableState))
        return sorted(stateful, key=lambda each: type(each).__name__)

    def _save_to_resume(self, folder: Path) -> dict[str, Any]:
        """A save that the user did not ask for is not pushed, rotated or taken for the best."""
        trainer = self._trainer
        quiet = {"push_to_hub": False, "save_total_limit": None, "save_strategy": "no"}
        with (
            replaced(trainer.args, save_only_model=False, **quiet),
            replaced(trainer, _get_output_dir=lambda trial: str(folder)),
        ):
            self._own["_save_checkpoint"](trainer.model_wrapped, None)
        return self._position_before_evaluation or self._position()

    def _save_as_asked(self, *args: Any, **kwargs: Any) -> None:
        """Seals the Trainer's own checkpoint, before it removes older ones."""
        trainer, state = self._trainer, self._trainer.state
        if trainer.args.save_only_model:  # With no optimizer in it, it cannot be resumed from.
            self._own["_save_checkpoint"](*args, **kwargs)
            return
        write_state = state.save_to_json

        def write_state_and_seal(file: str) -> None:
            write_state(file)
            self._run.seal(Path(file).parent, state.global_step, self._position())

        if self._run.group.rank == 0:
            folder = self._run.checkpoints.folder / f"checkpoint-{state.global_step}"
            (folder / SEAL).unlink(missing_ok=True)
        with replaced(state, save_to_json=write_state_and_seal):
            self._own["_save_checkpoint"](*args, **kwargs)
        self._run.count_save()

    def _evaluate(self, *args: Any, **kwargs: Any) -> Any:
        self._position_before_evaluation = self._position()
        self._weights = TrainingWeights(self._trainer.model)
        try:
            with evaluation_at_any_width(self._trainer):
                return self._own["_evaluate"](*args, **kwargs)
        finally:
            self._position_before_evaluation = self._weights = None

    def _catch_up(self, position: dict[str, Any]) -> None:
        """Does the evaluation, the save and the end of an epoch that a stop interrupted."""
        trainer, control, state = self._trainer, self._trainer.control, self._trainer.state
        for callback, attributes in zip(self._stateful(), position["callbacks"], strict=False):
            vars(callback).update(attributes)
        for flag in ("should_evaluate", "should_save", "should_training_stop"):
            setattr(control, flag, position[flag])
        control.should_log = False
        last_step = divmod(state.global_step - 1, self._batches.steps_per_epoch)
        self._gradients.reseed(self._batches.seed_of(*last_step))
        self._epoch_has_ended = position["epoch_has_ended"]
        self._evaluate_and_save()
        is_last_of_epoch = state.global_step % self._batches.steps_per_epoch == 0
        if not self._epoch_has_ended and (is_last_of_epoch or control.should_training_stop):
            trainer.callback_handler.on_epoch_end(trainer.args, state, control)
            self._evaluate_and_save()
        self._is_over = control.should_training_stop

    def _evaluate_and_save(self) -> None:
        trainer = self._trainer
        epoch = (trainer.state.global_step - 1) // self._batches.steps_per_epoch
        trainer._maybe_log_save_evaluate(
            *(torch.zeros(()), None, trainer.model_wrapped, None, epoch),
            *(self._ignore_keys_for_eval, time.time()),
        )

    # The Trainer's events

    def on_train_begin(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        trainer = self._trainer
        self._gradients = Gradients(trainer.model_wrapped, self._run.group)
        models = {"model": unwrapped(trainer.model_wrapped)}
        optimization = (models, [trainer.optimizer], [trainer.lr_scheduler])
        self._run.begin(self._batches, state.max_steps, *optimization, seed=self._seed)
        self._run.check_frozen_weights()
        if self._run.had_finished:
            self._is_over = control.should_training_stop = True
        elif self._run.resumed:
            self._catch_up(self._run.position)

    def on_step_end(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        self._epoch_has_ended = False
        self._run.after_step(state.global_step)

    def on_epoch_end(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        self._epoch_has_ended = True
        if self._is_over:  # The Trainer enters an epoch even when no step is left.
            control.should_evaluate = control.should_save = control.should_log = False

    def on_prediction_step(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        """An evaluation may outlast the time to save, so it is given up and done again."""
        if self._weights and self._weights.are_in_place:
            self._run.between_steps(state.global_step, self._save_to_resume, evaluating=True)

    def on_train_end(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        self._run.finish(state.global_step, self._save_to_resume)
