"""Where results are printed."""

from rich.console import Console

_UNLIMITED = 1000


def console() -> Console:
    """Users' text is never taken as markup, and output to a pipe is never cut to a width."""
    screen = Console(markup=False, highlight=False, emoji=False)
    if not screen.is_terminal:
        screen.width = _UNLIMITED
    return screen
