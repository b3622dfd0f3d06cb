"""The MalleableJobs that a user can see, printed once or kept up to date."""

import sys
import threading
import time
from collections.abc import Sequence
from typing import Any

from rich.live import Live
from rich.table import Table

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.informer import Informer
from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS
from hesrpt.backends.kube.client.times import format_time
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob, read_malleable_job
from hesrpt.cli.cluster.options import Listing
from hesrpt.cli.job_table import JobRow, in_finishing_order, job_table, unmet_reason
from hesrpt.cli.options import Format, print_data
from hesrpt.cli.terminal import console
from hesrpt.control.settings import RANGE_COVERAGE
from hesrpt.control.status import JobStatus
from hesrpt.model.errors import InputError, quoted

_REFRESH = 1.0


def row_of(job: MalleableJob) -> JobRow:
    spec = job.declaration.spec
    pool, target = (spec.pool, str(spec.target)) if spec else ("", "")
    return JobRow(job.declaration.id, pool, job.status or JobStatus(), target)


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
    }


def _range_as_data(earliest: float, latest: float) -> dict[str, Any]:
    times = {"earliest": format_time(earliest), "latest": format_time(latest)}
    return times | {"coverage": RANGE_COVERAGE}


class StatusBoard:
    def __init__(
        self, api: Api, namespace: str | None, names: Sequence[str], output: Listing
    ) -> None:
        self._namespace = namespace
        self._names = names
        self._output = output
        self._changed = threading.Event()
        self._jobs = Informer(
            api, MALLEABLE_JOBS, read_malleable_job, lambda *_: self._changed.set(), namespace
        )
        self._jobs.load()
        found = {name for _, name in self._jobs.records()}
        if missing := [name for name in names if name not in found]:
            raise InputError(f"there is no MalleableJob {quoted(missing[0])} {self._where()}")

    def show(self) -> None:
        rows, now = self._rows(), time.time()
        if self._output in (Listing.JSON, Listing.YAML):
            print_data({"jobs": [row_as_data(row, now) for row in rows]}, Format(self._output))
        elif not rows:
            print(f"No MalleableJobs {self._where()}.", file=sys.stderr)
        elif self._output is Listing.NAME:
            print("\n".join(f"malleablejob.hesrpt.io/{row.id.name}" for row in rows))
        else:
            console().print(self._table())
        sys.stdout.flush()

    def watch(self) -> None:
        """On a terminal, one table that counts down. Elsewhere, a new listing at each change."""
        self._jobs.start()
        screen = console()
        if screen.is_terminal and self._output in (Listing.TABLE, Listing.WIDE):
            with Live(console=screen, auto_refresh=False) as live:
                while True:
                    live.update(self._table(), refresh=True)
                    time.sleep(_REFRESH)
        while True:
            self._changed.clear()
            self.show()
            print("---" if self._output is Listing.YAML else "", flush=True)
            time.sleep(_REFRESH)
            self._changed.wait()

    def _rows(self) -> list[JobRow]:
        jobs = sorted(self._jobs.records().items())
        wanted = (job for (_, name), job in jobs if not self._names or name in self._names)
        return in_finishing_order(map(row_of, wanted))

    def _table(self) -> Table:
        wide = self._output is Listing.WIDE
        return job_table(self._rows(), time.time(), namespaces=not self._namespace, wide=wide)

    def _where(self) -> str:
        return f"in namespace {self._namespace}" if self._namespace else "in any namespace"
