"""The ranks that train together. With no process group, this process is the only one."""

from __future__ import annotations

import os
import pickle
import sys
from array import array
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
import torch.distributed as dist
from torch._utils import _flatten_dense_tensors, _take_tensors, _unflatten_dense_tensors

from hesrpt.elastic.errors import unsupported
from hesrpt.elastic.patching import replaced

_BUCKET_BYTES = 25 * 2**20
_SMALL_BYTES = 1024
_COLLECTIVES = (
    *("all_gather", "all_gather_into_tensor", "all_gather_object", "all_gather_single"),
    *("all_reduce", "all_to_all", "all_to_all_single", "barrier", "broadcast", "gather", "reduce"),
)


def is_joined() -> bool:
    return bool(dist.is_available() and dist.is_initialized())


def ranks_launched() -> int:
    """How many ranks torchrun started, whether or not they have joined a process group."""
    return int(os.environ.get("WORLD_SIZE", "1"))


def ranks_per_replica() -> int:
    return int(os.environ.get("LOCAL_WORLD_SIZE", "1"))


def say(message: str) -> None:
    """Prints on rank 0 alone."""
    if not is_joined() or dist.get_rank() == 0:
        print(f"hesrpt: {message}", file=sys.stderr, flush=True)


class Group:
    """Every rank must make the same calls, in the same order."""

    def __init__(self, device: Any) -> None:
        self.rank: int = dist.get_rank() if is_joined() else 0
        self.size: int = dist.get_world_size() if is_joined() else 1
        self.device = device

    def add_up(self, *values: float) -> list[float]:
        """Each value, summed over the ranks."""
        return self.begin_adding_up(*values)()

    def begin_adding_up(self, *values: float) -> Callable[[], list[float]]:
        """Returns at once, with a function that waits for the sums."""
        if self.size == 1:
            return lambda: list(values)
        totals = torch.tensor(values, dtype=torch.float64, device=self.device)
        exchange = dist.all_reduce(totals, async_op=True)

        def wait() -> list[float]:
            exchange.wait()
            return list(totals.tolist())

        return wait

    def wait_for_all(self) -> None:
        self.add_up(0)

    def gather(self, value: Any) -> list[Any]:
        """Every rank's value, in the order of the ranks."""
        values = [value] * self.size
        if self.size == 1:
            return values
        # PyTorch's own way takes two exchanges, and a small value needs only one.
        pickled = pickle.dumps(value)
        content = pickled if len(pickled) <= _SMALL_BYTES else b""
        own = torch.frombuffer(bytearray(content.ljust(_SMALL_BYTES, b"\0")), dtype=torch.int64)
        every_rank = list(torch.empty(self.size, len(own), dtype=own.dtype, device=self.device))
        dist.all_gather(every_rank, own.to(self.device))
        received = [array("q", each.tolist()).tobytes() for each in every_rank]
        if all(each[0] for each in received):
            return list(map(pickle.loads, received))
        dist.all_gather_object(values, value)
        return values

    def average(self, tensors: Sequence[Any]) -> None:
        self._in_buckets(tensors, lambda bucket: dist.all_reduce(bucket.div_(self.size)))

    def copy_from_rank_0(self, tensors: Sequence[Any]) -> None:
        self._in_buckets(tensors, lambda bucket: dist.broadcast(bucket, 0))

    def _in_buckets(self, tensors: Sequence[Any], exchange: Callable[[Any], None]) -> None:
        """Changes the tensors in place. Small ones travel together, which is far quicker."""
        if self.size == 1:
            return
        for alike in _take_tensors([each.detach() for each in tensors], _BUCKET_BYTES):
            bucket = _flatten_dense_tensors(alike).to(self.device)
            exchange(bucket)
            for tensor, result in zip(alike, _unflatten_dense_tensors(bucket, alike), strict=True):
                tensor.copy_(result)


def _refusing(name: str) -> Callable[..., Any]:
    collective = getattr(dist, name)

    def refuse(*args: Any, **kwargs: Any) -> Any:
        # DistributedDataParallel's own exchanges are made once a step, by every rank.
        caller = sys._getframe(1).f_globals.get("__name__", "")
        if caller.startswith(("torch.distributed.algorithms", "torch.nn.parallel")):
            return collective(*args, **kwargs)
        raise unsupported(
            f"a call of torch.distributed.{name} inside a micro-batch (from {caller})",
            "Its result would depend on the number of ranks, and ranks may run different numbers "
            "of micro-batches. Make the call between steps, or compute the loss without it.",
        )

    return refuse


_REFUSALS = {name: _refusing(name) for name in _COLLECTIVES if hasattr(dist, name)}


@contextmanager
def no_collectives() -> Iterator[None]:
    """Turns what would be a hang, or a result that depends on the width, into an error."""
    with replaced(dist, **_REFUSALS):
        yield
