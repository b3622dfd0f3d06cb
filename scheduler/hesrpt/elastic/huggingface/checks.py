"""What `elastic.train` refuses, before any training is done."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import transformers

from hesrpt.elastic.errors import FIXED_WIDTH, RefusedError, unsupported

_OLDEST = (4, 57)


def check_trainer(trainer: Any) -> None:
    if not isinstance(trainer, transformers.Trainer):
        raise RefusedError(
            f"elastic.train takes a Hugging Face Trainer, not a {type(trainer).__module__}."
            f"{type(trainer).__name__}. For Lightning use elastic.fit."
        )
    version = transformers.__version__
    if tuple(map(int, version.split(".")[:2])) < _OLDEST:
        raise unsupported(f"transformers {version}", "Install 4.57 or later.")
    args = trainer.args
    use_ddp = f"Train with a whole copy of the model on each rank. {FIXED_WIDTH}"
    if args.deepspeed or trainer.is_deepspeed_enabled:
        raise unsupported("DeepSpeed", use_ddp)
    if args.fsdp or trainer.is_fsdp_enabled:
        raise unsupported("FSDP", use_ddp)
    if getattr(args, "parallelism_config", None):
        raise unsupported("a parallelism_config", use_ddp)
    if args.auto_find_batch_size:
        raise unsupported("auto_find_batch_size", "Set per_device_train_batch_size yourself.")
    if args.n_gpu > 1:
        raise unsupported("DataParallel", "Run one process for each GPU, with torchrun.")
    optimizer = getattr(args.optim, "value", args.optim)
    if "lomo" in optimizer or "layerwise" in optimizer:
        raise unsupported(
            f"optim={optimizer}, which changes the weights after each micro-batch",
            "Choose an optimizer that allows gradient accumulation.",
        )


def check_resume_option(resume_from_checkpoint: Any, folder: Path) -> None:
    """Scripts often pass True, or the newest folder of output_dir. That is done for them."""
    if resume_from_checkpoint in (None, True, False):
        return
    if not Path(resume_from_checkpoint).resolve().is_relative_to(folder):
        raise RefusedError(
            f"elastic.train resumes by itself, from {folder}, and cannot also resume from "
            f"{resume_from_checkpoint}. To start from those weights, load them into the model."
        )
