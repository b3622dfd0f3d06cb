"""Finds the random generators that a script keeps for itself, so that they can be seeded too.

A collator that was given a seed has one, and so has an Albumentations pipeline. Left alone, each
would start again at every resize, and give a sample other numbers on another rank.

A generator is not found inside compiled code, or in a list or dict of more than 64 things.
"""

from __future__ import annotations

import random
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import FunctionType, MethodType, ModuleType
from typing import Any

import torch

from hesrpt.elastic.randomness import derive

# Enough for a Subset of a dataset, whose transform is a list of steps within another such list.
_DEPTH = 8
# A longer list or dict is data, and not a part of a pipeline.
_LONGEST = 64
_MOST_OBJECTS = 20_000
# From these a search would reach the whole of a framework, with its loggers' own generators.
_NOT_SEARCHED = ("trainer", "_trainer", "_fabric", "_modules", "_parameters", "_buffers")


class OwnGenerators:
    """Those that the `owners` hold, directly or not, and those at the top of their source files."""

    def __init__(self, owners: dict[str, Any]) -> None:
        self._owners = owners
        self._found = _search(owners)

    def search_again(self) -> bool:
        """Some are made on their first use. Returns whether there are any new ones."""
        before, self._found = self._found, _search(self._owners)
        return bool(self._found.keys() - before.keys())

    def reseed(self, seed: int) -> None:
        for path, generator in self._found.items():
            _reseed(generator, derive(seed, path))


def _search(owners: dict[str, Any]) -> dict[str, Any]:
    """Each generator, by the shortest path to it, which is the same on every rank."""
    found = {}
    seen: dict[int, Any] = {}
    script = _at_top_of("__main__")
    waiting = deque((path, each, 0) for path, each in (*owners.items(), *script))
    most = len(waiting) + _MOST_OBJECTS
    while waiting and len(seen) < most:
        path, value, depth = waiting.popleft()
        if id(value) in seen or type(value) in (str, int, float, bool, bytes, type(None)):
            continue
        seen[id(value)] = value
        if _is_generator(value):
            found[path] = value
        elif depth < _DEPTH:
            waiting.extend((f"{path}.{key}", each, depth + 1) for key, each in _parts_of(value))
    return found


def _parts_of(value: Any) -> Iterator[tuple[Any, Any]]:
    # By type, since isinstance would wake a lazy proxy.
    kind = type(value)
    if issubclass(kind, list | tuple | dict):
        if len(value) <= _LONGEST:
            yield from enumerate(dict.values(value) if issubclass(kind, dict) else value)
    elif kind is partial:
        yield from enumerate((value.func, value.args, value.keywords))
    elif kind is MethodType:
        yield "self", value.__self__
    elif kind is FunctionType:
        for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # The variable has no value yet.
                yield name, cell.cell_contents
        used = (name for name in value.__code__.co_names if name in value.__globals__)
        yield from ((name, value.__globals__[name]) for name in used)
    elif not issubclass(kind, type | ModuleType | torch.Tensor):
        with suppress(AttributeError):
            attributes = object.__getattribute__(value, "__dict__")
            yield from (each for each in list(attributes.items()) if each[0] not in _NOT_SEARCHED)
        yield from _at_top_of(kind.__module__)


def _at_top_of(module: str) -> list[tuple[str, Any]]:
    variables = list(getattr(sys.modules.get(module), "__dict__", {}).items())
    return [(name, each) for name, each in variables if _is_generator(each)]


def _is_generator(value: Any) -> bool:
    kind, numpy = type(value), sys.modules.get("numpy.random")
    is_numpys = numpy is not None and kind in (numpy.Generator, numpy.RandomState)
    return is_numpys or kind in (torch.Generator, random.Random)


def _reseed(generator: Any, seed: int) -> None:
    if hasattr(generator, "manual_seed"):
        generator.manual_seed(seed)
    elif hasattr(generator, "bit_generator"):
        generator.bit_generator.state = type(generator.bit_generator)(seed).state
    else:
        generator.seed(seed % 2**32)
