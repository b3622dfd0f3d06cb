"""Options and output that several commands share."""

import json
from enum import StrEnum
from typing import Annotated

import typer

from hesrpt.model.durations import parse_duration
from hesrpt.model.errors import InputError


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    YAML = "yaml"


Output = Annotated[Format, typer.Option("--output", "-o", help="How to print the result.")]
MetricsAddress = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Where to serve metrics and probes.")
]


def duration_flag(flag: str, value: str) -> float:
    try:
        return parse_duration(value)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None


def print_data(data: object, output: Format) -> None:
    """Print plain data for a program to read."""
    if output is Format.YAML:
        import yaml

        print(yaml.safe_dump(data, sort_keys=False, allow_unicode=True), end="")
    else:
        print(json.dumps(data, indent=2, allow_nan=False))
