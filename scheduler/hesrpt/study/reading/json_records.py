"""The records of a JSON file, one at a time and each with its line, however large the file."""

import json
import re
from collections.abc import Container, Generator, Iterator
from typing import Any, TypeAlias

from hesrpt.study.reading.source import Source

_Records: TypeAlias = Generator[tuple[int, Any], None, None]
_SPACE = re.compile(r"[\s,]*")
_COLON = re.compile(r"\s*:\s*")


def looks_like_json(source: Source) -> bool:
    return bool(re.match(r'\s*(?:\[\s*)?\{\s*"', source.text))


def json_records(source: Source, holder: Container[str]) -> Iterator[tuple[int, Any]]:
    """The items of the lists under the keys in `holder`. An object without one is itself a record,
    and so is each item of a bare list. Several may follow each other, as `jq` prints them."""
    reader = _Reader(source.text.replace("\xa0", " "))
    try:
        while reader.peek():
            yield from reader.items() if reader.peek() == "[" else reader.held(holder)
    except json.JSONDecodeError as error:
        is_cut = error.pos >= len(source.text.rstrip())
        cause = "it is cut short" if is_cut else error.msg.lower()
        raise source.error(f"not valid JSON: {cause}", error.lineno) from None
    except (RecursionError, ValueError):
        raise source.error("this is nested too deeply, or has too long a number") from None


class _Reader:
    def __init__(self, text: str) -> None:
        self._text, self._at, self._decode = text, 0, json.JSONDecoder().raw_decode
        self._line, self._counted_to = 1, 0

    def peek(self) -> str:
        self._skip(_SPACE)
        return self._text[self._at : self._at + 1]

    def items(self) -> _Records:
        self._at += 1
        while self.peek() != "]":
            yield self._here(), self._value()
        self._at += 1

    def held(self, holder: Container[str]) -> _Records:
        if self.peek() != "{":
            raise json.JSONDecodeError("Expecting an object", self._text, self._at)
        line, fields, is_holder = self._here(), {}, False
        self._at += 1
        while self.peek() != "}":
            key = str(self._value())
            self._skip(_COLON)
            if key in holder and self.peek() == "[":
                is_holder = True
                yield from self.items()
            else:
                fields[key] = self._value()
        self._at += 1
        if not is_holder:
            yield line, fields

    def _skip(self, pattern: re.Pattern[str]) -> None:
        if (found := pattern.match(self._text, self._at)) is None:
            raise json.JSONDecodeError("Expecting a colon", self._text, self._at)
        self._at = found.end()

    def _value(self) -> Any:
        value, self._at = self._decode(self._text, self._at)
        return value

    def _here(self) -> int:
        self._line += self._text.count("\n", self._counted_to, self._at)
        self._counted_to = self._at
        return self._line
