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
  (checkpoints.py).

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
    """
    from hesrpt.elastic.lightning.fitting import ElasticFit

    ElasticFit(trainer, model, global_batch, checkpoints, save_every).fit(*loaders, **options)


def __getattr__(name: str) -> Any:
    if name != "Loop":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from hesrpt.elastic.loop import Loop

    return Loop
