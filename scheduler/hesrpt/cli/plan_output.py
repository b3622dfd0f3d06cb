"""A plan, as a table or as data."""

import math
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any

from rich.text import Text

from hesrpt.cli.job_table import kubectl_table
from hesrpt.cli.options import Format, print_data
from hesrpt.cli.planning import Planned
from hesrpt.cli.terminal import console
from hesrpt.model.durations import format_duration

_MOST_NAMED = 5


def show(planned: Sequence[Planned], before: Sequence[Planned] | None, output: Format) -> None:
    """`before` is the plan without the jobs that were added, if any were."""
    jobs = [_as_data(job) for job in planned]
    if before is not None:
        earlier = {job.id: job.finish_seconds for job in before}
        for entry, job in zip(jobs, planned, strict=True):
            was, now = earlier.get(job.id), job.finish_seconds
            entry["added"] = job.id not in earlier
            entry["delay_seconds"] = None if was is None or now is None else now - was
    slowdowns = [job.slowdown for job in planned if job.slowdown is not None]
    mean_slowdown = fmean(slowdowns) if slowdowns else None
    if output is not Format.TABLE:
        print_data({"jobs": jobs, "mean_slowdown": mean_slowdown}, output)
    elif jobs:
        _print_table(jobs, mean_slowdown)
    else:
        console().print("There are no unfinished MalleableJobs.")


def _as_data(job: Planned) -> dict[str, Any]:
    fields = job._asdict()
    del fields["id"]
    return {"name": job.id.name, "namespace": job.id.namespace} | fields | {"note": str(job.note)}


def _print_table(jobs: list[dict[str, Any]], mean_slowdown: float | None) -> None:
    several_pools = len({job["pool"] for job in jobs}) > 1
    shown: dict[str, Callable[[dict[str, Any]], str]] = {
        "namespace": lambda job: job["namespace"],
        "name": lambda job: job["name"],
        "pool": lambda job: job["pool"] if several_pools else "",
        "replicas": lambda job: f"{round(job['replicas'], 3):.12g}",
        "share": lambda job: f"{job['share']:.1%}",
        "finish in": lambda job: format_duration(_finish(job)),
        "slowdown": lambda job: f"{job['slowdown']:.2f}" if job["slowdown"] else "-",
        "delay": lambda job: "(added)" if job.get("added") else _signed(job.get("delay_seconds")),
        "note": lambda job: job["note"],
    }
    jobs = sorted(jobs, key=_finish)
    columns = {title: [cell(job) for job in jobs] for title, cell in shown.items()}
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    table = kubectl_table(columns)
    for row in zip(*columns.values(), strict=True):
        table.add_row(*map(Text, row))
    screen = console()
    screen.print(table)
    if mean_slowdown:
        screen.print(f"\nMean slowdown {mean_slowdown:.3f}, if no other job arrives.")
    if "added" in jobs[0]:
        screen.print(_verdict(jobs))


def _finish(job: dict[str, Any]) -> float:
    return math.inf if job["finish_seconds"] is None else float(job["finish_seconds"])


def _signed(seconds: float | None) -> str:
    if seconds is None or abs(seconds) < 0.5:
        return ""
    return ("+" if seconds > 0 else "-") + format_duration(round(abs(seconds)))


def _verdict(jobs: list[dict[str, Any]]) -> str:
    lines = [
        f"{job['name']} would finish in {format_duration(_finish(job))}."
        if job["finish_seconds"] is not None
        else f"{job['name']} would not run ({job['note']})."
        for job in jobs
        if job["added"]
    ]
    delays = [
        (job["delay_seconds"], job["name"]) for job in jobs if (job["delay_seconds"] or 0) >= 1
    ]
    worst = sorted(delays, reverse=True)[:_MOST_NAMED]
    named = ", ".join(f"{name} by {format_duration(round(delay))}" for delay, name in worst)
    others = f", and {len(delays) - len(worst)} more by less" if len(delays) > len(worst) else ""
    return "\n".join([*lines, f"That delays {named or 'nobody'}{others}."])
