"""The commands that need no cluster."""

import typer

from hesrpt.cli.offline.fit import fit
from hesrpt.cli.offline.paper import paper
from hesrpt.cli.offline.simulate import simulate

commands = typer.Typer()
for _command in (simulate, fit, paper):
    commands.command()(_command)
