"""A line of the accounting log of PBS Professional, OpenPBS or Torque.

A record says both what the job asked for (`Resource_List.*`) and where it ran (`exec_*`). The two
differ, since a queue fills in defaults and the scheduler may pack several chunks onto one host. So
the request gives a width only where the record does not say what the job held.

The width is the distinct hosts in `exec_host`. CPUs and GPUs are from `exec_vnode`, or else from
`exec_host` and `exec_gpus`.
"""

import re
from collections.abc import Mapping

from hesrpt.study.reading.numbers import clock_seconds
from hesrpt.study.traces.logged import KEY_AND_VALUE, LoggedJob, number

_LABELS = ("user", "group", "account", "project", "queue")
_CPU_NAMES = "ncpus|ppn"
_GPU_NAMES = "ngpus|gpus|gpu"


def pbs_job(line: str) -> LoggedJob | None:
    _, event, name, message = line.split(";", 3)
    if event != "E" or "[]" in name:
        return None
    fields = dict(KEY_AND_VALUE.findall(message))
    asked = {
        key.removeprefix("Resource_List."): value
        for key, value in fields.items()
        if key.startswith("Resource_List.")
    }
    requested, held = _requested(asked), _held(fields)
    # For a bare `-l ncpus=8`, Torque lists one slot however many CPUs it has set aside.
    is_one_slot = re.fullmatch(r"[^+/]+/\d+", fields.get("exec_host", ""))
    if is_one_slot and "exec_vnode" not in fields and "ppn=" not in asked.get("nodes", ""):
        held["cpu"] = number(asked.get("ncpus", 1))
    return LoggedJob(
        name,
        number(fields.get("ctime") or fields["qtime"]),
        number(fields.get("start", 0)),
        number(fields["end"]),
        {unit: held[unit] or requested[unit] for unit in requested},
        {key: fields[key] for key in _LABELS if key in fields},
        limit=clock_seconds(asked.get("walltime", ""), minutes_first=True),
        eligible=number(fields.get("etime", 0)),
    )


def _held(fields: Mapping[str, str]) -> dict[str, float]:
    """By unit, and 0 where the record does not say."""
    hosts, vnodes = fields.get("exec_host", ""), fields.get("exec_vnode", "")
    names = {re.split(r"[/:\[*]", each.strip("()"))[0] for each in (hosts or vnodes).split("+")}
    return {
        "node": len(names - {""}),
        "cpu": _total(_CPU_NAMES, vnodes) or _slots(hosts),
        "gpu": _total(_GPU_NAMES, vnodes) or _slots(fields.get("exec_gpus", "")),
    }


def _slots(places: str) -> float:
    """Count Torque's `a/0+a/1` and `a/0-3,8`, and PBS Professional's `a/0*8`."""
    total = 0.0
    for place in filter(None, places.split("+")):
        if "*" in place:
            total += number(place.rpartition("*")[2])
            continue
        for span in (place.partition("/")[2] or "0").split(","):
            first, _, last = span.partition("-")
            total += number(last or first) - number(first) + 1
    return total


def _requested(asked: Mapping[str, str]) -> dict[str, float]:
    """The chunks overrule the totals beside them, which may only be the queue's defaults."""
    chunks = asked.get("select") or asked.get("nodes", "")
    nodes = cpus = gpus = 0.0
    # Torque says `2:ppn=8:gpus=4+big:ppn=2`, and PBS Professional `2:ncpus=8:ngpus=4+1:ncpus=2`.
    for chunk in filter(None, chunks.split("+")):
        first = chunk.partition(":")[0]
        count = number(first) if first.isdecimal() else 1
        nodes += count
        cpus += count * (_total(_CPU_NAMES, chunk) or 1)
        gpus += count * _total(_GPU_NAMES, chunk)
    nodes = number(asked.get("nodect", 0)) or nodes or 1
    if not _total(_CPU_NAMES, chunks):
        cpus = max(nodes, *(number(asked.get(name, 0)) for name in ("ncpus", "procs")))
    totals = (number(asked.get(name, 0)) for name in _GPU_NAMES.split("|"))
    return {"node": nodes, "cpu": cpus, "gpu": gpus or max(totals)}


def _total(names: str, chunks: str) -> float:
    return sum(map(number, re.findall(rf"\b(?:{names})=(\d+)", chunks)))
