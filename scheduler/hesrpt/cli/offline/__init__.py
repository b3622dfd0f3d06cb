"""The commands that need no cluster."""

import typer

commands = typer.Typer()
