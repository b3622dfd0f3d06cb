"""The MalleableJobs that a user can see, printed once or kept up to date."""

import sys
import time
from collections.abc import Sequence
from typing import Any

from rich.live import Live
from rich.table import Table

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.times import format_time
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.cli.cluster.options import Listing
from hesrpt.cli.job_table import JobRow, in_finishing_order, job_table, unmet_reason
from hesrpt.cli.options import Format, print_data
from hesrpt.cli.terminal import console
from hesrpt.client.selection import SelectedJobs, Selection
from hesrpt.control.settings import RANGE_COVERAGE
from hesrpt.control.status import JobStatus

_REFRESH = 1.0


def row_of(job: MalleableJob) -> JobRow:
    spec = job.declaration.spec
    row = JobRow(job.declaration.id, job.pool, job.status or JobStatus())
    return row._replace(target=str(spec.target), time_limit=spec.time_limit) if spec else row


def row_as_data(job: JobRow, now: float) -> dict[str, Any]:
    status = job.status
    return {
        "namespace": job.id.namespace,
        "name": job.id.name,
        "pool": job.pool,
        "team": status.team or None,
        "target": job.target,
        "phase": str(status.phase),
        "replicas": status.replicas,
        "desired_replicas": status.desired_replicas,
        "ready_replicas": status.ready_replicas,
        "share": status.share,
        "progress": status.progress_at(now),
        "estimated_finish_time": format_time(status.outlook.finish) if status.outlook else None,
        "finish_seconds": max(0.0, status.outlook.finish - now) if status.outlook else None,
        "slowdown": status.slowdown,
        "resizes": status.resizes,
        "reason": unmet_reason(status),
        "finish_range": _range_as_data(*status.finish_range) if status.finish_range else None,
        "estimate_basis": status.basis or None,
        "lost_work_seconds": status.losses.work,
        "checkpoint_interval_seconds": status.losses.interval,
        "failure_message": status.cause or None,
        "submitted_by": status.submitted_by or None,
        "submit_time": _time_as_data(status.start_time),
        "first_run_time": _time_as_data(status.meter.first_ran_at),
        "finish_time": _time_as_data(status.finish_time),
        "running_seconds": status.meter.running_seconds_at(now),
        "slot_seconds": status.meter.slot_seconds_at(now),
        "time_limit_seconds": job.time_limit,
        **({"parameters": dict(job.parameters)} if job.parameters else {}),
    }


def _time_as_data(time: float | None) -> str | None:
    return None if time is None else format_time(time)


def _range_as_data(earliest: float, latest: float) -> dict[str, Any]:
    times = {"earliest": format_time(earliest), "latest": format_time(latest)}
    return times | {"coverage": RANGE_COVERAGE}


class StatusBoard:
    def __init__(
        self,
        api: Api,
        namespace: str | None,
        names: Sequence[str],
        output: Listing,
        selector: str | None = None,
        family: str | None = None,
    ) -> None:
        self._namespace = namespace
        self._output = output
        selection = Selection.of(names, selector, family)
        self._selected = SelectedJobs(api, namespace, selection)
        self._with_labels = f" with {selection.selector}" if selection.selector else ""

    def show(self) -> None:
        rows, now = self._rows(), time.time()
        if self._output in (Listing.JSON, Listing.YAML):
            print_data({"jobs": [row_as_data(row, now) for row in rows]}, Format(self._output))
        elif not rows:
            print(f"No MalleableJobs {self._selected.where}{self._with_labels}.", file=sys.stderr)
        elif self._output is Listing.NAME:
            print("\n".join(f"malleablejob.hesrpt.io/{row.id.name}" for row in rows))
        else:
            console().print(self._table())
        sys.stdout.flush()

    def watch(self) -> None:
        """On a terminal, one table that counts down. Elsewhere, a new listing at each change."""
        self._selected.informer.start()
        screen = console()
        if screen.is_terminal and self._output in (Listing.TABLE, Listing.WIDE):
            with Live(console=screen, auto_refresh=False) as live:
                while True:
                    live.update(self._table(), refresh=True)
                    time.sleep(_REFRESH)
        while True:
            self._selected.changed.clear()
            self.show()
            print("---" if self._output is Listing.YAML else "", flush=True)
            time.sleep(_REFRESH)
            self._selected.changed.wait()

    def _rows(self) -> list[JobRow]:
        jobs = self._selected.jobs()
        return in_finishing_order(row_of(it.job)._replace(parameters=it.parameters) for it in jobs)

    def _table(self) -> Table:
        wide = self._output is Listing.WIDE
        return job_table(self._rows(), time.time(), namespaces=not self._namespace, wide=wide)
