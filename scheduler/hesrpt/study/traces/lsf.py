"""A line of LSF's lsb.acct.

The width is the slots on a job's execution hosts, or else the processors that it requested. Time
limits are not read.
"""

import re
import zlib
from collections.abc import Iterator
from itertools import islice

from hesrpt.study.traces.logged import LoggedJob, number

_FIELD = re.compile(r'"((?:[^"]++|"")*+)"|(\S+)')
# From the resource requirement to the job file, between the queue and the lists of hosts.
_FIELDS_BEFORE_HOSTS = 9


def lsf_job(line: str) -> LoggedJob | None:
    fields = (found[2] or found[1] for found in _FIELD.finditer(line))
    if next(fields) != "JOB_FINISH":
        return None
    _, end, name, _, _, requested, submit, begin, _, start, user, queue = islice(fields, 12)
    # A job that asks for a range, as in `bsub -n 4,16`, is recorded as having requested 4.
    widths = {"cpu": _slots_held(fields) or number(requested)}
    # The elements of an array share a number, and their index is far along the line.
    name = f"{name}-{zlib.crc32(line.encode(errors='replace')):08x}"
    times = number(submit), number(start), number(end)
    return LoggedJob(name, *times, widths, {"user": user, "queue": queue}, eligible=number(begin))


def _slots_held(after_queue: Iterator[str]) -> float:
    """The hosts that it ran on are listed once for each slot, or in short as `16*host`."""
    fields = islice(after_queue, _FIELDS_BEFORE_HOSTS, None)
    _asked_hosts, hosts = _counted_list(fields), _counted_list(fields)
    return sum(number(host.partition("*")[0]) if "*" in host else 1 for host in hosts)


def _counted_list(fields: Iterator[str]) -> list[str]:
    """A length, then that many fields. It is empty if the line ends before all of those."""
    length = next(fields, "")
    items = list(islice(fields, int(length))) if length.isdecimal() else []
    return items if items and len(items) == int(length) else []
