"""`sacct --json`, in the forms that Slurm has printed since 21.08."""

import re
from typing import Any

from hesrpt.model.durations import MINUTE
from hesrpt.study.reading.json_records import json_records, looks_like_json
from hesrpt.study.reading.source import Source
from hesrpt.study.traces.columns import ColumnNames
from hesrpt.study.traces.logged import LoggedJob, add_jobs, number, unit_asked_for
from hesrpt.study.traces.record import Trace
from hesrpt.study.traces.sacct import OTHER_WIDTHS, SACCT_COMMAND, amounts_of

_UNFINISHED = {"RUNNING", "SUSPENDED"}
# Slurm's marks for "no value" and "infinite" are the largest 32-bit numbers.
_NO_VALUE = 2**32 - 2


def looks_like_sacct_json(source: Source) -> bool:
    if not (looks_like_json(source) and re.search(r'"job_id"\s*:', source.text)):
        return False
    if re.search(r'"job_state"\s*:', source.text):
        raise source.error(f"this is the queue, from squeue or scontrol; run: {SACCT_COMMAND}")
    return bool(re.search(r'"submission"\s*:', source.text))


def read_sacct_json(source: Source, names: ColumnNames) -> Trace:
    trace = Trace(source, "sacct", other_widths=OTHER_WIDTHS)
    unit = unit_asked_for(trace, names, ("node", "cpu", "gpu")) or "node"
    trace.notes.append(
        f"Read as the output of sacct --json, counting widths and --nodes in {unit}s."
    )
    add_jobs(trace, json_records(source, ["jobs"]), _job, unit, names)
    return trace


def _job(job: dict[str, Any]) -> LoggedJob:
    times, state = job["time"], (job.get("state") or {}).get("current") or ()
    listed = ",".join(
        f"{each.get('name') or each['type']}={each['count']}"
        for each in (job.get("tres") or {}).get("allocated") or ()
    )
    widths = {unit: sum(map(number, amounts_of(unit, listed))) for unit in ("node", "cpu", "gpu")}
    widths["node"] = _set(job.get("allocation_nodes")) or widths["node"]
    is_running = _UNFINISHED.intersection([state] if isinstance(state, str) else state)
    limit = _set(times.get("limit"))
    fields = ("user", "group", "account", "partition", "qos")
    return LoggedJob(
        str(job["job_id"]),
        _set(times["submission"]) or number(times["submission"]),
        _set(times["start"]),
        None if is_running else _set(times["end"]),
        widths,
        {key: str(job[key]) for key in fields if job.get(key)},
        limit=limit and limit * MINUTE,
        eligible=_set(times.get("eligible")),
        run_time=_set(times.get("elapsed")),
    )


def _set(value: object) -> float | None:
    """Newer versions wrap a number that may be unset or infinite."""
    if isinstance(value, dict):
        is_set = value.get("set", True) and not value.get("infinite")
        value = value.get("number") if is_set else None
    return None if value is None or number(value) >= _NO_VALUE else number(value)
