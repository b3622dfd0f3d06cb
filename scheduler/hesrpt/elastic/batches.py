"""Which samples each step trains on, and which of them this rank loads.

Each epoch has one order of the data, which depends on the seed and the epoch alone. A step takes
the next `global_batch` samples of it, and cuts them into micro-batches of the user's batch size.
Micro-batch j goes to rank j modulo the number of ranks. So the width decides only who does the
work, and a position in the training is one step number.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import torch
from torch.utils import data

from hesrpt.elastic import randomness
from hesrpt.elastic.errors import FIXED_WIDTH, RefusedError, unsupported
from hesrpt.elastic.generators import OwnGenerators
from hesrpt.elastic.group import Group

_LOADER_OPTIONS = (
    *("num_workers", "pin_memory", "timeout", "worker_init_fn", "multiprocessing_context"),
    *("prefetch_factor", "persistent_workers"),
)


class MicroBatch(NamedTuple):
    data: Any
    samples: int
    seed: int


class Share(NamedTuple):
    """This rank's part of one step. It is empty if the step has fewer micro-batches than ranks."""

    micro_batches: Sequence[MicroBatch]
    samples_in_step: int
    every_rank_works: bool
    seed: int


class _Request(NamedTuple):
    indices: Sequence[Any]
    seed: int


def check_global_batch(global_batch: Any) -> None:
    if isinstance(global_batch, bool) or not isinstance(global_batch, int) or global_batch < 1:
        raise RefusedError(f"global_batch must be a whole number above 0, not {global_batch!r}.")


def check_loader(loader: Any) -> None:
    if not isinstance(loader, data.DataLoader):
        raise unsupported(
            f"training data that is a {type(loader).__name__}",
            "Pass one DataLoader; ConcatDataset joins several datasets.",
        )
    if isinstance(loader.dataset, data.IterableDataset) or not hasattr(loader.dataset, "__len__"):
        raise unsupported(
            f"a stream (the IterableDataset {type(loader.dataset).__name__})",
            f"Use a dataset that has a length and can be indexed. {FIXED_WIDTH}",
        )
    if loader.batch_size is None:
        raise unsupported(
            "a DataLoader that has a batch_sampler, or no batch_size",
            "Give it a batch_size, and put the order in its sampler.",
        )


class Batches:
    """Reads the dataset, sampler, collate function and workers from the user's own DataLoader."""

    def __init__(self, loader: Any, global_batch: int, seed: int, group: Group) -> None:
        check_loader(loader)
        self.dataset = loader.dataset
        self.global_batch = global_batch
        self.micro_batch: int = min(loader.batch_size, global_batch)
        self.drop_last: bool = loader.drop_last
        self._seed, self._group = seed, group
        self._sampler = _for_all_ranks(loader.sampler, loader.dataset)
        self.samples = len(self._sampler)
        rounded = math.floor if self.drop_last else math.ceil
        self.steps_per_epoch: int = rounded(self.samples / global_batch)
        if self.steps_per_epoch == 0:
            raise RefusedError(f"{self.samples} samples make no batch of {global_batch}.")
        self._check_sampler_repeats()
        self._requests = _Requests()
        self._loader = data.DataLoader(
            _MicroBatchReader(loader.dataset, loader.collate_fn),
            batch_size=None,
            sampler=self._requests,
            collate_fn=_as_it_is,
            **{option: getattr(loader, option) for option in _LOADER_OPTIONS},
        )
        self._loaded: Iterator[Any] = iter(())
        self._next_position: tuple[int, int] | None = None

    @property
    def most_micro_batches(self) -> int:
        """More ranks than this have nothing to do."""
        return math.ceil(min(self.global_batch, self.samples) / self.micro_batch)

    def order(self, epoch: int) -> Sequence[Any]:
        """The indices of one epoch's samples."""
        sampler, seed = self._sampler, randomness.derive(self._seed, "order", epoch)
        if type(sampler) is data.SequentialSampler:
            return range(self.samples)
        if type(sampler) is data.RandomSampler and _is_a_permutation(sampler):
            # A tensor, since a list of a large dataset's indices takes five times the memory.
            generator = torch.Generator().manual_seed(seed)
            return torch.randperm(self.samples, generator=generator)  # type: ignore[no-any-return]
        if isinstance(getattr(sampler, "generator", None), torch.Generator):
            sampler.generator.manual_seed(seed)
        if hasattr(sampler, "set_epoch"):
            sampler.set_epoch(epoch)
        with randomness.preserved():
            randomness.reseed(seed)
            return list(sampler)

    def share(self, epoch: int, index: int) -> Share:
        """Loads this rank's part of an epoch's step. Workers read ahead from there."""
        if (epoch, index) != self._next_position:
            self._requests.pending = self._requests_from(epoch, index, self.order(epoch))
            self._loaded = iter(self._loader)
        self._next_position = (epoch, index + 1)
        seed = self.seed_of(epoch, index)
        cuts = self._cut(index)
        own = [
            MicroBatch(next(self._loaded), len(cut), randomness.derive(seed, "model", cut.start))
            for cut in self._own(cuts)
        ]
        return Share(own, sum(map(len, cuts)), len(cuts) >= self._group.size, seed)

    def seed_of(self, epoch: int, index: int) -> int:
        """For what every rank draws after a step, as in an evaluation."""
        return randomness.derive(self._seed, epoch, index)

    def _cut(self, index: int) -> list[range]:
        """Where each micro-batch of a step lies in the epoch's order."""
        start = index * self.global_batch
        step = range(start, min(start + self.global_batch, self.samples))
        return [step[at : at + self.micro_batch] for at in range(0, len(step), self.micro_batch)]

    def _own(self, cuts: list[range]) -> list[range]:
        return cuts[self._group.rank :: self._group.size]

    def _requests_from(self, epoch: int, first: int, order: Sequence[Any]) -> Iterator[_Request]:
        for index in range(first, self.steps_per_epoch):
            for cut in self._own(self._cut(index)):
                indices: Any = order[cut.start : cut.stop]
                yield _Request(
                    indices.tolist() if torch.is_tensor(indices) else list(indices),
                    randomness.derive(self._seed, "data", epoch, cut.start),
                )

    def _check_sampler_repeats(self) -> None:
        if type(self._sampler) in (data.SequentialSampler, data.RandomSampler):
            return
        first, again = (randomness.derive(self.order(0)) for _ in range(2))
        if any(each != [first, first] for each in self._group.gather([first, again])):
            raise unsupported(
                f"the sampler {type(self._sampler).__name__}, whose order differs between ranks "
                "or from one draw to the next",
                "Have it list the whole epoch on every rank, and draw from PyTorch's, NumPy's or "
                "Python's global generator, or from the number that set_epoch gives it.",
            )


def _for_all_ranks(sampler: Any, dataset: Any) -> Any:
    """A DistributedSampler lists one rank's part. Here every rank needs the whole order."""
    if type(sampler) is not data.DistributedSampler:
        return sampler
    return data.RandomSampler(dataset) if sampler.shuffle else data.SequentialSampler(dataset)


def _is_a_permutation(sampler: Any) -> bool:
    return not sampler.replacement and len(sampler) == len(sampler.data_source)


class _Requests:
    """The DataLoader's sampler. It is one object throughout, so that workers can persist."""

    pending: Iterator[_Request] = iter(())

    def __iter__(self) -> Iterator[_Request]:
        return self.pending


class _MicroBatchReader:
    """The DataLoader's dataset, each of whose items is one collated micro-batch."""

    def __init__(self, dataset: Any, collate: Callable[[Any], Any]) -> None:
        self._dataset, self._collate = dataset, collate
        self._generators: OwnGenerators | None = None

    def __getitem__(self, request: _Request) -> Any:
        if self._generators:
            return self._read(request, self._generators)
        # Not sooner, since each worker has copies of its own, and worker_init_fn may add more.
        self._generators = OwnGenerators({"dataset": self._dataset, "collate": self._collate})
        micro_batch = self._read(request, self._generators)
        return self[request] if self._generators.search_again() else micro_batch

    def _read(self, request: _Request, generators: OwnGenerators) -> Any:
        randomness.reseed(request.seed)
        generators.reseed(request.seed)
        if read_many := getattr(self._dataset, "__getitems__", None):
            return self._collate(read_many(request.indices))
        return self._collate([self._dataset[index] for index in request.indices])


def _as_it_is(micro_batch: Any) -> Any:
    return micro_batch
