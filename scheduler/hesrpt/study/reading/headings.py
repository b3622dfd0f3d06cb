"""Column names, whatever their case, spacing or unit: `Run Time (min)` is `runtime` in minutes."""

import re
import unicodedata
from collections.abc import Container
from typing import NamedTuple

from hesrpt.model.durations import DAY, HOUR, MINUTE
from hesrpt.study.reading.source import printable

UNITS = {
    word: seconds
    for words, seconds in {
        "ns nanoseconds": 1e-9,
        "us \u03bcs usec microseconds": 1e-6,
        "ms msec millis milliseconds": 1e-3,
        "s sec secs second seconds": 1.0,
        "m min mins minute minutes": MINUTE,
        "h hr hrs hour hours": HOUR,
        "d day days": DAY,
    }.items()
    for word in words.split()
}

_SLOTS = "replica gpu node worker processor proc core cpu thread rank task device machine slot"
_COUNTS_OF = (
    "{}s num{}s num{} n{}s n{} {}num {}count numberof{}s nb{}s alloc{}s allocated{}s"
    " {}sallocated {}salloc {}sused total{}s req{}s requested{}s {}srequested {}sreq"
)
# The names of a column of widths, in order of preference.
WIDTH_KEYS = (
    "width",
    *(form.format(slot) for slot in _SLOTS.split() for form in _COUNTS_OF.split()),
    *("processes", "numprocesses", "parallelism", "worldsize", "np"),
    *("gpu", "cpu", "replica", "thread", "core"),
)


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W_]+", spaced.casefold())


def key_of(name: str) -> str:
    return "".join(_words(name))


class Heading(NamedTuple):
    """`stem` is `key` less any unit of time at its end, and `unit` is that unit in seconds."""

    position: int
    text: str
    words: tuple[str, ...]
    key: str
    stem: str
    unit: float | None

    @classmethod
    def at(cls, position: int, text: str) -> "Heading":
        words = _words(text)
        unit = UNITS.get(words[-1]) if len(words) > 1 else None
        stem = words if unit is None else [word for word in words[:-1] if word != "in"]
        return cls(position, text, tuple(words), "".join(words), "".join(stem), unit)

    @property
    def label(self) -> str:
        """How a message names the column."""
        return printable(self.text)[:64] or f"column {self.position + 1}"

    def is_one_of(self, keys: Container[str]) -> bool:
        return self.key in keys or self.stem in keys
