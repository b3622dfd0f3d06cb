"""hyperfine's exports, as JSON, CSV or Markdown, rewritten as a plain scaling table.

JSON and CSV are read by their parameters. Markdown has none, so it needs `--width Command`, and the
width must be the one number in which the commands differ.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from hesrpt.model.errors import quoted
from hesrpt.study.reading.headings import key_of
from hesrpt.study.reading.json_records import json_records
from hesrpt.study.reading.source import Source, printable
from hesrpt.study.reading.table import Table

_NUMBER = re.compile(r"(\d+)")
_ITS_WIDTHS = ("j", "jobs", "t")


class _Result(NamedTuple):
    command: str
    mean: str
    parameters: dict[str, str]


def from_json(source: Source, width: str | None) -> Source:
    results = []
    for line, item in json_records(source, ["results"]):
        if not (isinstance(item, dict) and "command" in item and "mean" in item):
            cause = "JSON is not read, but for hyperfine's: save the measurements as CSV"
            raise source.error(cause, line)
        given = item.get("parameters") if isinstance(item.get("parameters"), dict) else {}
        parameters = {str(name): str(value) for name, value in (given or {}).items()}
        results.append(_Result(str(item["command"]), str(item["mean"]), parameters))
    if not results:
        raise source.error("it has no results")
    return _as_table(source, results, width)


def is_export(table: Table) -> bool:
    return {"command", "mean", "min", "max"} <= {heading.stem for heading in table.headings}


def from_table(table: Table, width: str | None) -> Source:
    command, mean = table.find(["command"]), table.find(["mean"])
    named = [each for each in table.headings if each.words[:1] == ("parameter",)]
    if not (named or width):
        raise table.header_error(
            "found no column of widths: pass --width Command, if the number by which the commands "
            f"differ is one; {table.listing}"
        )
    results = [
        _Result(
            row.cell(command), row.cell(mean), {"_".join(p.words[1:]): row.cell(p) for p in named}
        )
        for row in table.rows()
    ]
    return _as_table(table.source, results, width and width.removeprefix("parameter_"))


def _as_table(source: Source, results: Sequence[_Result], width: str | None) -> Source:
    """hyperfine runs every command, in order, with each set of parameters. So the nth run with
    any set is of one program, which is named by its first command."""
    if width and key_of(width) == "command":
        return _by_command(source, results)
    names = list(results[0].parameters)
    titles = ["workers" if name in _ITS_WIDTHS and not width else name for name in names]
    rows = [["command", *titles, "seconds"]]
    programs: dict[int, str] = {}
    uses: Counter[tuple[str, ...]] = Counter()
    for command, mean, parameters in results:
        values = tuple(parameters.get(name, "") for name in names)
        rows.append([programs.setdefault(uses[values], command), *values, mean])
        uses[values] += 1
    return _written(source, rows)


def _by_command(source: Source, results: Sequence[_Result]) -> Source:
    parts = [_NUMBER.split(result.command) for result in results]
    differing = [at for at, it in enumerate(zip(*parts, strict=False)) if len(set(it)) > 1]
    numbers = {tuple(each[at] for each in parts) for at in differing if at % 2}
    if len(numbers) != 1 or len(set(map(len, parts))) > 1 or any(at % 2 == 0 for at in differing):
        raise source.error(
            f"--width: the commands, such as {quoted(results[0].command)}, do not differ by one "
            "number alone; use hyperfine's --parameter-scan and --export-json"
        )
    rows = zip(numbers.pop(), (result.mean for result in results), strict=True)
    return _written(source, [("command", "seconds"), *rows])


def _written(source: Source, rows: Sequence[Sequence[str]]) -> Source:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(printable, row) for row in rows)
    return Source(source.path, text.getvalue())
