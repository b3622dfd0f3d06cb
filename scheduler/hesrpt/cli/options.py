"""Options and output that several commands share."""

import json
import math
from enum import StrEnum
from typing import Annotated

import typer

from hesrpt.client.durations import duration_flag as duration_flag
from hesrpt.model.errors import InputError
from hesrpt.model.pool import DEFAULT_MAX_LAG


class Format(StrEnum):
    TABLE = "table"
    JSON = "json"
    YAML = "yaml"


Output = Annotated[Format, typer.Option("--output", "-o", help="How to print the result.")]
MetricsAddress = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Where to serve metrics and probes.")
]
TeamsColumn = Annotated[
    str | None,
    typer.Option(metavar="COLUMN", help="Share the pool between equal teams, by this column."),
]
MaxLag = Annotated[
    str | None,
    typer.Option(metavar="D|off", help="How long a team may lend its share (default 1h)."),
]


def max_lag_flag(teams: str | None, text: str | None) -> float | None:
    """None if there are no teams."""
    if teams is None and text is not None:
        raise InputError("--max-lag needs --teams COLUMN")
    if text is None:
        return None if teams is None else DEFAULT_MAX_LAG
    return math.inf if text.lower() == "off" else duration_flag("--max-lag", text)


def print_data(data: object, output: Format) -> None:
    """Print plain data for a program to read."""
    if output is Format.YAML:
        import yaml

        from hesrpt.cli.terminal import printable

        text = yaml.safe_dump(data, sort_keys=False, allow_unicode=True)
        # Only YAML's own escapes read back as the characters that they stand for.
        print(text if printable(text) == text else yaml.safe_dump(data, sort_keys=False), end="")
    else:
        print(json.dumps(data, indent=2, allow_nan=False))
