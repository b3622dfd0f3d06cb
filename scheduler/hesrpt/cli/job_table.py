"""Who holds what, as a table. `status` and `demo` both show it."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from rich.table import Table
from rich.text import Text

from hesrpt.cli.terminal import LineTable
from hesrpt.control.snapshot import JobId
from hesrpt.control.status import JobStatus, Phase
from hesrpt.model.durations import DAY, HOUR, MINUTE, format_duration

_PHASE_STYLES = {Phase.RUNNING: "green", Phase.PARKED: "yellow", Phase.FAILED: "red"}


class JobRow(NamedTuple):
    id: JobId
    pool: str
    status: JobStatus
    target: str = ""
    parameters: Mapping[str, str] | None = None
    """Its values in a sweep."""
    time_limit: float | None = None

    @property
    def ends_at(self) -> float:
        """When it is due to finish or to be stopped. Infinite if nothing is forecast."""
        finish = self.status.outlook.finish if self.status.outlook else math.inf
        return min(finish, early_stop(self.status, self.time_limit))


def early_stop(status: JobStatus, time_limit: float | None, now: float = 0.0) -> float:
    """When a time limit stops the job before its forecast finish. Infinite if none does, or if the
    job is to be parked first, since the forecast does not say for how long."""
    if not (time_limit and status.outlook):
        return math.inf
    (finish, resize), meter = status.outlook, status.meter
    if meter.is_running:
        stops_at = meter.time_of(time_limit)
    else:
        starts_at = resize[0] if resize and not status.replicas else status.resized_at or 0.0
        stops_at = max(starts_at, now) + time_limit - meter.running_seconds
    parked_at = resize[0] if resize and not resize[1] else math.inf
    return stops_at if stops_at < min(finish, parked_at) else math.inf


def kubectl_table(titles: Iterable[str]) -> Table:
    table = LineTable(box=None, pad_edge=False, padding=(0, 1))
    for title in titles:
        table.add_column(title.upper(), no_wrap=True)
    return table


def in_finishing_order(jobs: Iterable[JobRow]) -> list[JobRow]:
    return sorted(jobs, key=lambda job: (job.status.phase.is_final, job.pool, job.ends_at))


def unmet_reason(status: JobStatus) -> str:
    return status.obstacle[0]


def job_table(
    jobs: Iterable[JobRow], now: float, *, namespaces: bool = False, wide: bool = False
) -> Table:
    jobs = in_finishing_order(jobs)
    any_lost = any(job.status.losses.work >= 1 for job in jobs)
    in_several = len({job.pool for job in jobs if job.pool}) > 1
    # A wide table has the pool among its last columns.
    shows_pool = not wide and (in_several or any(job.status.route for job in jobs))
    titles = ["name", *["pool"] * shows_pool, "phase", "ready", "share", "progress"]
    any_swept = any(job.parameters for job in jobs)
    titles += [*["lost"] * any_lost, "finish", "slowdown", *["parameters"] * any_swept, "reason"]
    titles += ["pool", "target", "resizes", "user", "started", "slot-time", "rests on"] * wide
    table = kubectl_table(["namespace"] * namespaces + titles)
    for job in jobs:
        status = job.status
        cells: list[str | Text] = [
            *[job.id.namespace] * namespaces,
            job.id.name,
            *[job.pool] * shows_pool,
            Text(status.phase, _PHASE_STYLES.get(status.phase, "")),
            f"{status.ready_replicas}/{status.desired_replicas}",
            f"{status.share:.0%}",
            f"{int(status.progress_at(now) * 100)}%" if status.knows_progress else "?",
            *[format_duration(lost) if (lost := round(status.losses.work)) else "-"] * any_lost,
            _finish(job, now),
            "-" if status.slowdown is None else f"{status.slowdown:.2f}",
            *[" ".join(map("=".join, (job.parameters or {}).items())) or "-"] * any_swept,
            unmet_reason(status),
        ]
        if wide:
            cells += [
                job.pool,
                job.target,
                str(status.resizes),
                *_record(status, now),
                status.basis,
            ]
        table.add_row(*cells)
    return table


def _record(status: JobStatus, now: float) -> tuple[str, str, str]:
    started, held = status.meter.first_ran_at, round(status.meter.slot_seconds_at(now))
    return status.submitted_by or "-", _ago(started, now) if started else "-", format_duration(held)


def _ago(time: float, now: float) -> str:
    return f"{format_duration(round(max(0.0, now - time)))} ago"


def _finish(job: JobRow, now: float) -> str:
    status = job.status
    if status.finish_time is not None:
        return _ago(status.finish_time, now)
    if (stops_at := early_stop(status, job.time_limit, now)) < math.inf:
        return f"{from_now(stops_at, now)} (time limit)"
    if status.outlook and status.finish_range:
        return range_from_now(*status.finish_range, now)
    return from_now(status.outlook.finish, now) if status.outlook else "-"


def range_from_now(earliest: float, latest: float, now: float) -> str:
    first, last = (_roughly(time - now) for time in (earliest, latest))
    if first == last or latest - now < 1:
        return from_now(latest, now)
    return f"in {first} to {last}" if earliest - now >= 1 else f"within {last}"


def _roughly(seconds: float) -> str:
    """In one unit: the ends of a range are not known any better."""
    for unit, name, finer in ((DAY, "d", HOUR), (HOUR, "h", MINUTE), (MINUTE, "m", 1.0)):
        if round(seconds / finer) * finer >= 2 * unit:
            return f"{round(seconds / unit)}{name}"
    return f"{round(seconds)}s"


def from_now(time: float, now: float) -> str:
    return f"in {format_duration(round(time - now))}" if time - now >= 1 else "any moment"
