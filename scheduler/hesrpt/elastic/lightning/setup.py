"""What `elastic.fit` refuses, and how it has a Trainer use the ranks that torchrun started."""

from __future__ import annotations

import inspect
import os
from importlib import import_module
from types import ModuleType
from typing import Any

from hesrpt.elastic.errors import FIXED_WIDTH, RefusedError, unsupported
from hesrpt.elastic.group import ranks_launched, ranks_per_replica

_OLDEST = (2, 6)
_BY_STEPS = "The number of steps would depend on the number of replicas. Count in steps or epochs."
_CALLBACKS = {
    "Timer": ("max_time", _BY_STEPS),
    "GradientAccumulationScheduler": ("GradientAccumulationScheduler", "Set only global_batch."),
    "StochasticWeightAveraging": ("StochasticWeightAveraging", "Use WeightAveraging."),
    "BatchSizeFinder": ("BatchSizeFinder", "Find the batch size once, and put it in the script."),
    "LearningRateFinder": ("LearningRateFinder", "Find the rate once, and put it in the script."),
}


def library_of(trainer: Any) -> ModuleType:
    """Lightning has two names, and a Trainer takes only the classes of its own."""
    for kind in type(trainer).__mro__:
        if kind.__module__.endswith(".trainer.trainer") and "lightning" in kind.__module__:
            return import_module(kind.__module__.removesuffix(".trainer.trainer"))
    raise RefusedError(
        f"elastic.fit takes a Lightning Trainer, not a {type(trainer).__module__}."
        f"{type(trainer).__name__}. For Hugging Face use elastic.train."
    )


def check_fit(library: ModuleType, trainer: Any, model: Any, ckpt_path: Any) -> None:
    if tuple(map(int, library.__version__.split(".")[:2])) < _OLDEST:
        raise unsupported(f"Lightning {library.__version__}", "Install 2.6 or later.")
    if ckpt_path not in (None, "last"):
        raise RefusedError(
            f"elastic.fit resumes by itself, and cannot also resume from {ckpt_path}. Leave out "
            "ckpt_path. To start from those weights, use load_from_checkpoint."
        )
    _check_strategy(library.strategies, trainer.strategy)
    if trainer._accelerator_connector._layer_sync:
        raise unsupported("sync_batchnorm, that is, SyncBatchNorm", "Leave it out.")
    if not model.automatic_optimization:
        raise unsupported(
            "manual optimization, where training_step steps the optimizers itself",
            f"Write the loop with elastic.Loop. {FIXED_WIDTH}",
        )
    if "dataloader_iter" in inspect.signature(model.training_step).parameters:
        raise unsupported("a training_step that takes dataloader_iter", "Have it take a batch.")
    if trainer.reload_dataloaders_every_n_epochs:
        raise unsupported(
            "reload_dataloaders_every_n_epochs", "Vary the data in a sampler's set_epoch instead."
        )
    if trainer._val_check_time_interval is not None:
        raise unsupported("a val_check_interval that is a time", _BY_STEPS)


def check_callbacks(trainer: Any) -> None:
    for kind in (kind for callback in trainer.callbacks for kind in type(callback).__mro__):
        if kind.__name__ in _CALLBACKS and "lightning" in kind.__module__:
            raise unsupported(*_CALLBACKS[kind.__name__])


def _check_strategy(strategies: ModuleType, strategy: Any) -> None:
    is_plain = type(strategy) is strategies.SingleDeviceStrategy
    is_ddp = isinstance(strategy, strategies.DDPStrategy)
    if not (is_plain or is_ddp) or isinstance(strategy, strategies.DeepSpeedStrategy):
        raise unsupported(type(strategy).__name__, f'Use strategy="ddp". {FIXED_WIDTH}')
    if is_ddp and strategy._start_method != "popen":
        raise unsupported(f"DDP that starts ranks by {strategy._start_method}", 'Use "ddp".')


def use_torchruns_ranks(library: ModuleType, trainer: Any) -> None:
    """Replaces `devices` and `num_nodes`, which a script cannot know, with what torchrun says."""
    if "TORCHELASTIC_RUN_ID" not in os.environ:
        return
    connector, strategy = trainer._accelerator_connector, trainer.strategy
    if not isinstance(strategy, library.strategies.DDPStrategy):
        if ranks_launched() == 1:
            return
        # A script that was written for one device may well leave some parameters unused.
        connector.strategy = library.strategies.DDPStrategy(find_unused_parameters=True)
    accelerator, per_replica = connector.accelerator, ranks_per_replica()
    if len(connector._parallel_devices) != per_replica:
        devices = accelerator.get_parallel_devices(accelerator.parse_devices(per_replica))
        connector._parallel_devices = connector.strategy.parallel_devices = devices
    connector._num_nodes_flag = ranks_launched() // per_replica
    connector._lazy_init_strategy()


def is_steered_by_a_metric(trainer: Any) -> bool:
    """Whether a logged value can stop the training, change its rate or choose its best model."""
    by_callback = any(getattr(each, "monitor", None) for each in trainer.callbacks)
    return by_callback or any(each.reduce_on_plateau for each in trainer.lr_scheduler_configs)
