"""Grid Engine's accounting file: fields between colons, or from version 9 a JSON object a line."""

import json
import re
from collections.abc import Mapping
from typing import Any

from hesrpt.study.reading.json_records import json_records, looks_like_json
from hesrpt.study.reading.numbers import clock_seconds
from hesrpt.study.reading.source import Source
from hesrpt.study.traces.columns import ColumnNames
from hesrpt.study.traces.logged import LoggedJob, add_jobs, number, record_lines, unit_asked_for
from hesrpt.study.traces.record import Trace, UnusableRowError

# Where the fields that JSON names are in a line with colons.
_POSITIONS = {
    "qname": 0,
    "group": 2,
    "owner": 3,
    "job_number": 5,
    "account": 6,
    "submission_time": 8,
    "start_time": 9,
    "end_time": 10,
    "project": 31,
    "department": 32,
    "slots": 34,
    "task_number": 35,
}
_CATEGORY = 39
# Every version has these. Later ones add fields at the end, starting with advance reservations.
_FEWEST_FIELDS = 43
# The category may hold colons. After it come a time and the id of a parallel task, as in `1.host`.
_FROM_CATEGORY = re.compile(r"(.*?):[\d.]+:(NONE|\d+\.[^:]*[A-Za-z][^:]*):")
_JSON_LINE = re.compile(r'(?m)^\{.*"job_number".*\}[ \t]*$')
_LABELS = {"qname": "queue", "owner": "user"} | {
    name: name for name in ("group", "account", "project", "department")
}
# As seconds this is the year 5138, so a larger time is in milliseconds or microseconds.
_LATEST_TIME = 1e11


def grid_engine_job(line: str) -> LoggedJob | None:
    fields = line.split(":")
    if len(fields) < _FEWEST_FIELDS:
        raise UnusableRowError(f"fewer than {_FEWEST_FIELDS} fields", f"it has {len(fields)}")
    found = _FROM_CATEGORY.match(":".join(fields[_CATEGORY:]))
    category, task = found.groups() if found else (fields[_CATEGORY], fields[_CATEGORY + 2])
    record = {name: fields[position] for name, position in _POSITIONS.items()}
    return _job(record | {"category": category, "pe_taskid": task})


def looks_like_grid_engine_json(source: Source) -> bool:
    start, names = source.text[:65536], ("job_number", "qname", "submission_time")
    is_json = looks_like_json(source) or bool(_JSON_LINE.search(start))
    return is_json and all(re.search(rf'"{name}"\s*:', start) for name in names)


def read_grid_engine_json(source: Source, names: ColumnNames) -> Trace:
    trace = Trace(source, "sge")
    unit = unit_asked_for(trace, names, ["cpu"]) or "cpu"
    trace.notes.append(f"Read as Grid Engine's accounting, counting widths and --nodes in {unit}s.")
    if _JSON_LINE.search(source.text):
        # A line at a time, so that one which is cut short does not spoil the rest.
        add_jobs(trace, record_lines(source), lambda line: _job(json.loads(line)), unit, names)
    else:
        add_jobs(trace, json_records(source, ()), _job, unit, names)
    return trace


def _job(record: Mapping[str, Any]) -> LoggedJob | None:
    # The reporting file has the same records, among those of other events.
    if record.get("type", "acct") != "acct":
        return None
    if (record.get("pe_taskid") or "NONE") != "NONE":
        raise UnusableRowError("a task of a parallel job, not a job")
    limit = re.search(r"\bh_rt=(\d+(?::\d+:\d+)?)", record.get("category") or "")
    return LoggedJob(
        f"{record['job_number']}.{record.get('task_number', 0)}",
        _seconds(record["submission_time"]),
        _seconds(record["start_time"]),
        _seconds(record["end_time"]),
        {"cpu": number(record["slots"])},
        {label: str(record[name]) for name, label in _LABELS.items() if name in record},
        limit=(clock_seconds if ":" in limit[1] else number)(limit[1]) if limit else None,
    )


def _seconds(time: object) -> float:
    value = number(time)
    return next((value / unit for unit in (1, 1e3) if value / unit < _LATEST_TIME), value / 1e6)
