"""The Standard Workload Format of the Parallel Workloads Archive.

The width is the allocated processors, or else the requested ones, and the limit is the requested
time. Fields after the 18th are ignored. The header's `MaxProcs` or `MaxNodes` sizes the pool.
"""

import re
from itertools import islice

from hesrpt.model.errors import quoted
from hesrpt.study.reading.source import Source
from hesrpt.study.reading.table import HEADER_SEARCH_LINES
from hesrpt.study.traces.record import Trace, UnusableRowError

_FIELDS = 18
_ID, _SUBMIT, _RUN_TIME, _PROCESSORS, _REQUESTED_PROCESSORS, _STATUS = 0, 1, 3, 4, 7, 10
_WAIT, _REQUESTED_TIME, _USER = 2, 8, 11
_TEAMS = {"user": _USER, "group": 12, "executable": 13, "queue": 14, "partition": 15}
_UNKNOWN = -1
# A job that was checkpointed has a line for each stretch, besides its line for the whole.
_STRETCH_STATUSES = ("2", "3", "4")
_NUMBER = re.compile(r"-?[0-9]{1,30}(?:\.[0-9]{0,30})?(?:[eE][+-]?[0-9]{1,3})?")
_HEADER_FIELD = r"(?im)^[ \t]*;[ \t]*(?:{})[ \t]*:[ \t]*([0-9]{{1,9}})"


def looks_like_swf(source: Source) -> bool:
    if re.search(_HEADER_FIELD.format("Version|MaxProcs|MaxNodes|MaxJobs"), source.text[:65536]):
        return True
    records = (line.split() for line in source.lines() if not line.lstrip().startswith(";"))
    # Sites add fields of their own. Under a header, though, longer rows are some other table's.
    return any(
        (len(fields) == _FIELDS or (len(fields) > _FIELDS and at == 0))
        and all(map(_NUMBER.fullmatch, fields[:_FIELDS]))
        for at, fields in enumerate(islice(filter(None, records), HEADER_SEARCH_LINES))
    )


def read_swf(source: Source, team: str | None = None) -> Trace:
    if team is not None and team.lower() not in _TEAMS:
        raise source.error(f"--teams: SWF has no field {quoted(team)}; it has {', '.join(_TEAMS)}")
    trace = Trace(source, "swf", _machine_size(source))
    trace.notes.append("Read as Standard Workload Format: a node here is one of its processors.")
    for line, text in enumerate(source.lines(), start=1):
        if fields := text.partition(";")[0].split():
            with trace.reading(line):
                _add_job(trace, line, fields, _TEAMS[team.lower()] if team else None)
    return trace


def _machine_size(source: Source) -> int | None:
    for name in ("MaxProcs", "MaxNodes"):
        if (found := re.search(_HEADER_FIELD.format(name), source.text)) and int(found[1]):
            return int(found[1])
    return None


def _add_job(trace: Trace, line: int, fields: list[str], team: int | None) -> None:
    if len(fields) < _FIELDS:
        raise UnusableRowError(f"fewer than {_FIELDS} fields", f"it has {len(fields)}")
    if fields[_STATUS] in _STRETCH_STATUSES:
        raise UnusableRowError("a stretch of a job that has a line of its own")
    width = _PROCESSORS if fields[_PROCESSORS] != str(_UNKNOWN) else _REQUESTED_PROCESSORS
    limit, user = fields[_REQUESTED_TIME], fields[_USER]
    trace.add(
        line,
        f"job-{fields[_ID]}",
        _known("submit time", fields[_SUBMIT]),
        _known("run time", fields[_RUN_TIME]),
        _known("width", fields[width]),
        float(limit) if _NUMBER.fullmatch(limit) else None,
        "" if user == str(_UNKNOWN) else user,
        float(fields[_WAIT]) if _NUMBER.fullmatch(fields[_WAIT]) else None,
        None if team is None else fields[team].replace(str(_UNKNOWN), ""),
    )


def _known(what: str, field: str) -> float:
    if not _NUMBER.fullmatch(field):
        raise UnusableRowError(f"{what} cannot be read", f"{quoted(field)} is not a number")
    if float(field) == _UNKNOWN:
        raise UnusableRowError(f"{what} is unknown")
    return float(field)
