"""Prints a usage report as a table, as CSV, or as data."""

import csv
import sys
from dataclasses import asdict, fields

from hesrpt.backends.kube.client.times import format_time
from hesrpt.cli.cluster.options import UsageFormat
from hesrpt.cli.job_table import kubectl_table
from hesrpt.cli.options import Format, print_data
from hesrpt.cli.terminal import console, one_line
from hesrpt.client.usage import Usage, UsageReport

_FIGURES = [each.name for each in fields(Usage) if each.name != "group"]
_TITLES = ("jobs", "succeeded", "failed", "cancelled", "slot-hours", "lost hours", "slowdown")
# A spreadsheet runs a cell that begins with one of these.
_FORMULA = ("=", "+", "-", "@")


def print_usage(report: UsageReport, output: UsageFormat) -> None:
    since, until = (format_time(each.timestamp()) for each in (report.since, report.until))
    if output is UsageFormat.CSV:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow([*report.by, *_FIGURES])
        for row in report.rows:
            writer.writerow([*map(_as_text, row.group.values()), *_figures(row).values()])
    elif output is not UsageFormat.TABLE:
        rows = [{k: it or None for k, it in r.group.items()} | _figures(r) for r in report.rows]
        data = {"since": since, "until": until, "namespace": report.namespace, "usage": rows}
        print_data(data | {"total": _figures(report.total)}, Format(output))
    elif report.rows:
        table = kubectl_table([*report.by, *_TITLES])
        for row in report.rows:
            table.add_row(*(each or "-" for each in row.group.values()), *_cells(row))
        if len(report.rows) > 1:
            table.add_row("(total)", *[""] * (len(report.by) - 1), *_cells(report.total))
        console().print(table)
    else:
        where = f"namespace {report.namespace}" if report.namespace else "any namespace"
        print(f"No job was in {where} from {since} to {until}.", file=sys.stderr)


def _figures(row: Usage) -> dict[str, float | None]:
    values = asdict(row)
    return {name: values[name] and round(values[name], 6) for name in _FIGURES}


def _cells(row: Usage) -> list[str]:
    counts = (row.jobs, row.succeeded, row.failed, row.cancelled)
    slowdown = "-" if row.mean_slowdown is None else f"{row.mean_slowdown:.2f}"
    return [*map(str, counts), _hours(row.slot_hours), _hours(row.lost_work_hours), slowdown]


def _hours(hours: float) -> str:
    """A short trial should not show as nothing."""
    return f"{hours:.3f}" if 0 < hours < 1 else f"{hours:.1f}"


def _as_text(name: str) -> str:
    text = one_line(name)
    return f"'{text}" if text.lstrip().startswith(_FORMULA) else text
