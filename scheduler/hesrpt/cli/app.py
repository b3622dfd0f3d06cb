"""The table of commands."""

from typing import Annotated

import typer

from hesrpt import __version__
from hesrpt.cli import offline
from hesrpt.cli.cluster.cancel import cancel
from hesrpt.cli.cluster.changes import edit, pause, rerun, resume
from hesrpt.cli.cluster.doctor import doctor
from hesrpt.cli.cluster.exec_ import exec_
from hesrpt.cli.cluster.explain import explain
from hesrpt.cli.cluster.logs import logs
from hesrpt.cli.cluster.release import release
from hesrpt.cli.cluster.run import run
from hesrpt.cli.cluster.status import status
from hesrpt.cli.cluster.submit import submit
from hesrpt.cli.cluster.usage import usage
from hesrpt.cli.cluster.wait import wait
from hesrpt.cli.demo import demo
from hesrpt.cli.plan import plan

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(demo)
app.add_typer(offline.commands)
_OF_JOBS = (submit, status, explain, logs, exec_, wait, pause, resume, edit, rerun, cancel, plan)
for command in (*_OF_JOBS, usage):
    app.command(command.__name__.rstrip("_"), rich_help_panel="Your jobs on a cluster")(command)
for administering in (run, doctor, release):
    app.command(rich_help_panel="The operator")(administering)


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
