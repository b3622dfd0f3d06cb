"""Makes a PyTorch training come through any resize unchanged, and lose no work.

    from hesrpt import elastic

    elastic.train(trainer, global_batch=256)                # Hugging Face's trainer.train()
    elastic.fit(trainer, model, loader, global_batch=256)   # Lightning's trainer.fit()
    elastic.Loop(model, loader, global_batch=256, ...)      # a loop of your own

All three work in the same way:

- A step is a fixed list of micro-batches, dealt among however many ranks there are (batches.py).
  Each is weighted, and draws its random numbers, as if it were alone (gradients.py).
- SIGTERM to any rank sets a flag. Between steps the ranks combine their flags, so they all save on
  the same step and exit 143 (run.py).
- A checkpoint counts only once it is sealed, and the next start resumes from the newest sealed one
  (checkpoints.py). The last two saves are kept, and at the end only the last.

A stop during an evaluation saves at once, and the evaluation is done again after the resume. An
evaluation of other weights, such as a moving average, runs to its end first. Outside `submit`,
torchrun allows 30 s for a save, or in recent versions TORCH_ELASTIC_SHUTDOWN_TIMEOUT.

`submit --torchrun` mounts this package into users' images, so it imports nothing from the rest of
hesrpt but `progress`. It needs Python 3.10 or later, and imports a framework only when called.
"""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING, Any

from hesrpt.elastic.errors import RefusedError

if TYPE_CHECKING:
    from hesrpt.elastic.loop import Loop

__all__ = ["Loop", "RefusedError", "fit", "train"]

SAVE_EVERY = 1800.0


def train(
    trainer: Any, *, global_batch: int, save_every: float | None = SAVE_EVERY, **options: Any
) -> Any:
    """Runs a Hugging Face Trainer in place of `trainer.train(**options)`, and returns its result.

    Each step trains on `global_batch` samples, in micro-batches of `per_device_train_batch_size`.
    Checkpoints go under `output_dir`: when the training is told to stop, when it ends, and every
    `save_every` seconds in case it is killed with no warning.

    - `global_batch` replaces `gradient_accumulation_steps`.
    - The Trainer's own saves go on as they were set, and are resumed from too. So
      `resume_from_checkpoint` is not needed, and `enable_jit_checkpoint` is turned off.
    - With a `metric_for_best_model`, every rank evaluates all of the evaluation data. That is
      slower, but the metric is then the same at every width. Any other metric is computed by the
      ranks together, whose padded last batches move it a little.
    - After a resume, the first logged loss is the mean of fewer steps.
    """
    from hesrpt.elastic.huggingface.training import ElasticTrainer

    return ElasticTrainer(trainer, global_batch, save_every).train(**options)


def fit(
    trainer: Any,
    model: Any,
    *loaders: Any,
    global_batch: int,
    checkpoints: str | PathLike[str] | None = None,
    save_every: float | None = SAVE_EVERY,
    **options: Any,
) -> None:
    """Runs a Lightning Trainer in place of `trainer.fit(model, *loaders, **options)`.

    Each step trains on `global_batch` samples, in micro-batches of the loader's `batch_size`.
    Checkpoints go under `checkpoints`, or else the trainer's `default_root_dir`: when the training
    is told to stop, when it ends, and every `save_every` seconds.

    - `global_batch` replaces `accumulate_grad_batches`. Under torchrun, `devices` and `num_nodes`
      are set here.
    - The Trainer counts each step as one batch, in `batch_idx`, `limit_train_batches` and
      `val_check_interval`. `self.log` in `training_step` logs the value of the whole step.
    - If a callback or a scheduler monitors a metric, every rank validates on all of the validation
      data. That is slower, but the metric is then the same at every width.
    - A `ModelCheckpoint` stays in the folder that it began in, and its files are not resumed from.
    - A torchmetrics metric in the middle of an epoch starts afresh at a resize, and so does a
      callback that does not export its state.
    """
    from hesrpt.elastic.lightning.fitting import ElasticFit

    ElasticFit(trainer, model, global_batch, checkpoints, save_every).fit(*loaders, **options)


def __getattr__(name: str) -> Any:
    if name != "Loop":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from hesrpt.elastic.loop import Loop

    return Loop
