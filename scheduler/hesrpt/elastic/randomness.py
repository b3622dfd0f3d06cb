"""Random numbers that depend on a place in the training, and not on the rank that gets there.

Dropout, masking and augmentation draw from the global generators of Python, NumPy and PyTorch.
Those are seeded afresh for each micro-batch, so a checkpoint need not hold their state.
"""

from __future__ import annotations

import hashlib
import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import torch


def derive(*place: object) -> int:
    """A seed for one place, such as (the run's seed, "order", the epoch)."""
    return int.from_bytes(hashlib.sha256(repr(place).encode()).digest()[:7], "big")


def reseed(seed: int) -> None:
    random.seed(seed)
    if numpy := sys.modules.get("numpy"):
        numpy.random.seed(seed % 2**32)
    # Not torch.manual_seed, which spends a millisecond on kinds of device that are not there.
    torch.default_generator.manual_seed(seed)
    if torch.cuda.is_initialized():
        torch.cuda.manual_seed(seed)


@contextmanager
def preserved() -> Iterator[None]:
    """Leaves the generators as they were, so what a script draws later depends on no resize."""
    numpy = sys.modules.get("numpy")
    python_state, numpy_state = random.getstate(), numpy and numpy.random.get_state()
    gpus = [torch.cuda.current_device()] if torch.cuda.is_initialized() else []
    try:
        with torch.random.fork_rng(devices=gpus):
            yield
    finally:
        random.setstate(python_state)
        if numpy:
            numpy.random.set_state(numpy_state)
