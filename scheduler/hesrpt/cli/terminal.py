"""Where results are printed.

Much of what a command prints was written into the cluster by somebody else, and a terminal obeys
the control characters in it. So every way out shows them as text: `console()` does, and so does
`print` after `guard_output()`. Only bytes written to `sys.stdout.buffer` pass unchanged.
"""

import io
import sys
from collections.abc import Iterable
from typing import Any, TextIO, cast

from rich.console import Console, ConsoleOptions, RenderableType
from rich.segment import Segment
from rich.table import Table
from rich.text import Text

from hesrpt.client.text import one_line as one_line
from hesrpt.client.text import printable as printable

_UNLIMITED = 1000


def console() -> Console:
    """Prints users' text as text, in any locale, and never cuts a pipe's lines to a width."""
    stream = _unguarded(sys.stdout)
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")
    screen = _GuardedConsole(file=stream, markup=False, highlight=False, emoji=False)
    if not screen.is_terminal:
        screen.width = _UNLIMITED
    return screen


def guard_output() -> None:
    """From here on, all text that is written to stdout or stderr is made printable."""
    sys.stdout = cast(TextIO, _GuardedStream(_unguarded(sys.stdout)))
    sys.stderr = cast(TextIO, _GuardedStream(_unguarded(sys.stderr)))


class LineTable(Table):
    """A table with one line to a row. A cell is escaped before its column is measured."""

    def add_row(self, *cells: RenderableType | None, **options: Any) -> None:
        super().add_row(*map(_as_one_line, cells), **options)


def _as_one_line(cell: RenderableType | None) -> RenderableType | None:
    if isinstance(cell, Text) and one_line(cell.plain) != cell.plain:
        return Text(one_line(cell.plain), cell.style)
    return one_line(cell) if isinstance(cell, str) else cell


class _GuardedConsole(Console):
    def render(
        self, renderable: RenderableType, options: ConsoleOptions | None = None
    ) -> Iterable[Segment]:
        for segment in super().render(renderable, options):
            # Rich keeps its own colours in a segment's style, and marks its own cursor movements.
            yield segment if segment.control else segment._replace(text=printable(segment.text))


class _GuardedStream:
    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        self.stream.write(printable(text))
        return len(text)

    def __getattr__(self, name: str) -> object:
        return getattr(self.stream, name)


def _unguarded(stream: object) -> TextIO:
    return stream.stream if isinstance(stream, _GuardedStream) else cast(TextIO, stream)
