"""Reads `--grid` and `--run`. Commas part their items, and `\\,` is a comma within one."""

import re
from collections.abc import Iterable, Sequence
from typing import TypeVar

from hesrpt.model.errors import InputError, quoted

_Value = TypeVar("_Value")


def grid_of(texts: Sequence[str]) -> dict[str, list[str]]:
    pairs = [_pair("--grid", text, "KEY=A,B") for text in texts]
    return _once("--grid", ((key, _items("--grid", values)) for key, values in pairs))


def run_of(text: str) -> dict[str, str]:
    pairs = (_pair("--run", item, "KEY=A,KEY=B") for item in _items("--run", text))
    return _once("--run", pairs)


def _items(flag: str, text: str) -> list[str]:
    items = [item.replace(r"\,", ",") for item in re.split(r"(?<!\\),", text)]
    if not all(items):
        raise InputError(f"{flag}: {quoted(text)} has an empty item")
    return items


def _pair(flag: str, text: str, form: str) -> tuple[str, str]:
    key, has_value, value = text.partition("=")
    if not has_value:
        raise InputError(f"{flag}: {quoted(text)} is not like {form}; write a value's comma as \\,")
    return key.strip(), value


def _once(flag: str, pairs: Iterable[tuple[str, _Value]]) -> dict[str, _Value]:
    found = {}
    for key, value in pairs:
        if key in found:
            raise InputError(f"{flag}: the parameter {quoted(key)} is given twice")
        found[key] = value
    return found
