"""What the readers of logs share. Unlike a table, a log names its fields in its own fixed way."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeVar

from hesrpt.model.errors import InputError, quoted
from hesrpt.study.reading.headings import key_of
from hesrpt.study.reading.source import Source
from hesrpt.study.traces.columns import ColumnNames
from hesrpt.study.traces.record import BRIEFEST_HOLD, Trace, UnusableRowError

KEY_AND_VALUE = re.compile(r"(?:^|(?<=[ ;]))([\w.]+)=(\S*)")

_Record = TypeVar("_Record")
_UNITS = {"gpu": "gpu", "cpu": "cpu|proc|core|slot", "node": "node", "pod": "pod|parallelism"}


class LoggedJob(NamedTuple):
    """Times are Unix times, and None or 0 where the log has none."""

    name: str
    submit: float
    start: float | None
    end: float | None
    widths: Mapping[str, float]
    """What it held, or else what it asked for, by unit: node, cpu, gpu or pod."""
    labels: Mapping[str, str]
    """Its user, and whatever else could name its team."""
    limit: float | None = None
    eligible: float | None = None
    run_time: float | None = None
    """If that is not all of the time from start to end."""


def unit_asked_for(trace: Trace, names: ColumnNames, units: Iterable[str]) -> str | None:
    if other := names.keys() - {"width", "team", "submit"}:
        raise trace.source.error(f"--columns: this log has no columns to choose {min(other)} from")
    asked, units = names.get("width"), list(units)
    unit = next((each for each in units if asked and re.search(_UNITS[each], asked.lower())), None)
    if asked and unit is None:
        known = " or ".join(f"{each}s" for each in units)
        raise trace.source.error(f"--columns: this log counts {known}, and not {quoted(asked)}")
    return unit


def record_lines(source: Source) -> Iterator[tuple[int, str]]:
    """Each line that is neither blank nor a comment, with its number."""
    lines = ((at, line.strip()) for at, line in enumerate(source.lines(), start=1))
    return ((at, line) for at, line in lines if line and not line.startswith("#"))


def add_jobs(
    trace: Trace,
    records: Iterable[tuple[int, _Record]],
    read: Callable[[_Record], LoggedJob | None],
    unit: str,
    names: ColumnNames,
) -> None:
    """`read` gives None for a record of anything but a job's end. Those are not counted."""
    team, held = names.get("team"), 0
    seen: set[tuple[object, ...]] = set()
    fields: dict[str, str] = {}
    for line, record in records:
        with trace.reading(line):
            if (job := _read(read, record)) is None:
                continue
            run_time = _run_time(job)
            assert job.start is not None
            if (identity := (job.name, job.submit, job.start)) in seen:
                raise UnusableRowError("repeats an earlier row")
            seen.add(identity)
            if not (width := job.widths.get(unit)):
                raise UnusableRowError(f"has no {unit}s", quoted(job.name))
            eligible = 0 if "submit" in names else job.eligible or 0
            arrival = eligible if job.submit < eligible <= job.start else job.submit
            labels = {key_of(key): value for key, value in job.labels.items()} if team else {}
            fields |= {key_of(key): key for key in job.labels} if team else {}
            chosen = labels.get(key_of(team), "") if team else None
            user, wait = job.labels.get("user", ""), job.start - arrival
            trace.add(line, job.name, arrival, run_time, width, job.limit, user, wait, chosen)
            held += arrival > job.submit + BRIEFEST_HOLD
    trace.note_held(held, "submit")
    if team and trace.jobs and key_of(team) not in fields:
        known = ", ".join(map(quoted, sorted(fields.values())[:20]))
        raise trace.source.error(f"--teams: no job has {quoted(team)}; they have {known}")


def number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"{quoted(value)} is not a number")
    try:
        if math.isfinite(read := float(value)):
            return read
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{quoted(value)} is not a number")


def _read(read: Callable[[_Record], LoggedJob | None], record: _Record) -> LoggedJob | None:
    try:
        return read(record)
    except InputError as error:
        raise UnusableRowError("a value cannot be read", str(error)) from None
    except KeyError as error:
        raise UnusableRowError("a field is missing", quoted(error.args[0])) from None
    except (TypeError, AttributeError, IndexError, ValueError, RecursionError):
        raise UnusableRowError("not a record of this log") from None


def _run_time(job: LoggedJob) -> float:
    if not job.start:
        raise UnusableRowError("never ran", quoted(job.name))
    if not job.end:
        raise UnusableRowError("still running", quoted(job.name))
    return job.end - job.start if job.run_time is None else job.run_time
