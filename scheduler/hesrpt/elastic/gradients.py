"""Runs this rank's micro-batches, and leaves every rank with the gradient of the whole step.

The result is that of DistributedDataParallel with one rank for each micro-batch, whatever the real
number of ranks:

- Each micro-batch has random numbers of its own.
- Each starts from the buffers that the step began with, and only the first one's changes to them
  are kept. BatchNorm's running statistics are such buffers.
- Gradients are averaged over the ranks, so callers multiply each loss by the number of ranks.

DistributedDataParallel does the averaging where it can, since it overlaps that with the backward
pass. It cannot when a rank has no micro-batch, so then it is bypassed and the averaging done here.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

import torch
from torch import nn
from torch.nn.parallel import DistributedDataParallel

from hesrpt.elastic import randomness
from hesrpt.elastic.batches import MicroBatch, Share
from hesrpt.elastic.errors import FIXED_WIDTH, unsupported
from hesrpt.elastic.generators import OwnGenerators
from hesrpt.elastic.group import Group, no_collectives
from hesrpt.elastic.patching import replaced
from hesrpt.elastic.weights import WeightProbe


def unwrapped(model: Any) -> Any:
    """So that a checkpoint loads whether or not the script wraps its model at this width."""
    model = getattr(model, "_orig_mod", model)
    return unwrapped(model.module) if isinstance(model, DistributedDataParallel) else model


def check_model(model: Any) -> None:
    for module in model.modules():
        if isinstance(module, nn.SyncBatchNorm):
            raise unsupported(
                "SyncBatchNorm, which normalises over however many ranks there are",
                "Use BatchNorm or GroupNorm.",
            )
        if isinstance(module, nn.Embedding | nn.EmbeddingBag) and module.sparse:
            raise unsupported("sparse gradients", "Make the embedding with sparse=False.")
        if isinstance(module, nn.Embedding | nn.EmbeddingBag) and module.max_norm:
            raise unsupported(
                "an embedding that has a max_norm, and so changes the rows that each rank reads",
                "Limit the norms after the optimizer's step instead.",
            )
        if isinstance(module, nn.DataParallel):
            raise unsupported("DataParallel", "Run one process for each GPU, with torchrun.")
        is_sharded = any(type(each).__name__ == "DTensor" for each in module.parameters(False))
        if is_sharded or type(module).__name__ == "FullyShardedDataParallel":
            raise unsupported(
                "a model that is sharded over the ranks (FSDP or tensor parallelism)",
                f"Keep a whole copy on each rank. {FIXED_WIDTH}",
            )


class Buffers:
    """A model's persistent buffers: the state that a forward pass may change."""

    def __init__(self, model: Any) -> None:
        self._places = [
            (module, name)
            for module in model.modules()
            for name, _ in module.named_buffers(recurse=False)
            if name not in module._non_persistent_buffers_set
        ]

    def tensors(self) -> list[Any]:
        return [module._buffers[name] for module, name in self._places]

    def copy(self) -> list[Any]:
        return [each.detach().clone() for each in self.tensors()]

    def restore(self, copies: list[Any]) -> None:
        for tensor, copy in zip(self.tensors(), copies, strict=True):
            tensor.detach().copy_(copy)


class Gradients:
    """`model` may be wrapped in DistributedDataParallel, and that in torch.compile. `others` are
    any further models that the training changes, such as a moving average, by name."""

    def __init__(self, model: Any, group: Group, others: dict[str, Any] | None = None) -> None:
        check_model(model)
        self._probe = WeightProbe({"model": model, **(others or {})})
        self._generators = OwnGenerators(dict(unwrapped(model).named_modules()))
        self._group = group
        self._parameters = list(model.parameters())
        self._buffers = Buffers(model)
        wrappers = (each for each in model.modules() if isinstance(each, DistributedDataParallel))
        self._ddp: Any = next(wrappers, None)
        if self._ddp is None:
            group.copy_from_rank_0([*self._parameters, *self._buffers.tensors()])
        self._known_to_ddp = _known_to(self._ddp)
        self._bypassed_last_step = False

    def reseed(self, *place: object) -> None:
        """For what is drawn at that place in the training, by any generator."""
        seed = randomness.derive(*place)
        randomness.reseed(seed)
        self._generators.reseed(seed)

    def accumulate(self, share: Share) -> Iterator[MicroBatch]:
        """Yields each micro-batch, on which the caller must run a forward and a backward pass."""
        trainable = [each for each in self._parameters if each.requires_grad]
        by_ddp = share.every_rank_works and {id(each) for each in trainable} == self._known_to_ddp
        if by_ddp and self._bypassed_last_step and self._ddp.find_unused_parameters:
            self._clear_ddps_marks(trainable)
        is_bypassed = self._ddp is not None and not by_ddp
        bypass = replaced(self._ddp, forward=self._ddp.module.__call__) if is_bypassed else None
        with bypass or nullcontext(), self._probe.unchanged():
            yield from self._each_alone(share, by_ddp)
        if not by_ddp:
            self._average(trainable)
        self._bypassed_last_step = not by_ddp
        self._group.copy_from_rank_0(self._buffers.tensors())
        # What the optimizer or an evaluation draws next must be the same on every rank.
        self.reseed(share.seed)

    def _each_alone(self, share: Share, by_ddp: bool) -> Iterator[MicroBatch]:
        last = len(share.micro_batches) - 1
        at_start = self._buffers.copy() if last > 0 else []
        after_first = []
        for number, micro_batch in enumerate(share.micro_batches):
            if number == 1:
                after_first = self._buffers.copy()
            if number > 0:
                self._buffers.restore(at_start)
            self.reseed(micro_batch.seed)
            waits = by_ddp and number < last
            with self._ddp.no_sync() if waits else nullcontext(), no_collectives():
                yield micro_batch
        if last > 0:
            self._buffers.restore(after_first)

    def _average(self, trainable: list[Any]) -> None:
        """A parameter that no rank used keeps no gradient, so that the optimizer skips it."""
        if self._group.size == 1:
            return
        users = self._group.add_up(*(each.grad is not None for each in trainable))
        used = [each for each, count in zip(trainable, users, strict=True) if count]
        for parameter in used:
            if parameter.grad is None:
                parameter.grad = torch.zeros_like(parameter)
        self._group.average([each.grad for each in used])

    def _clear_ddps_marks(self, trainable: list[Any]) -> None:
        """DistributedDataParallel marks the parameters that a pass uses, even when it is bypassed.

        It would then fail on one that the next step does not use. Only an exchange of its own
        clears the marks, so it is given one, of gradients that are thrown away.
        """
        gradients = [each.grad for each in trainable]
        for parameter in trainable:
            parameter.grad = None
        with replaced(self._ddp.module, forward=lambda _: sum(each.sum() for each in trainable)):
            self._ddp(None).backward()
        for parameter, gradient in zip(trainable, gradients, strict=True):
            parameter.grad = gradient


def _known_to(ddp: Any) -> set[int] | None:
    """The parameters that were trainable when `ddp` was made. It averages no others."""
    if ddp is None or ddp.static_graph:  # A static graph cannot accumulate gradients.
        return None
    trainable = {id(each) for each in ddp.parameters() if each.requires_grad}
    count_at_creation = ddp._get_ddp_logging_data()["num_parameter_tensors"]
    return trainable if len(trainable) == count_at_creation else None
