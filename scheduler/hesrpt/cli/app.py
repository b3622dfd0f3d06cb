"""The table of commands."""

from typing import Annotated

import typer

from hesrpt import __version__
from hesrpt.cli import offline
from hesrpt.cli.cluster.run import run

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(run)
app.add_typer(offline.commands)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"hesrpt {__version__}")
        raise typer.Exit


@app.callback()
def hesrpt(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Share a pool of nodes between resizable jobs so as to minimise mean slowdown."""
