"""Where results are printed."""

import io
import sys

from rich.console import Console

_UNLIMITED = 1000


def console() -> Console:
    """Prints users' text as it is, in any locale, and never cuts a pipe's lines to a width."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    screen = Console(markup=False, highlight=False, emoji=False)
    if not screen.is_terminal:
        screen.width = _UNLIMITED
    return screen
