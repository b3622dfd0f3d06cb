"""The accounting logs of PBS, LSF and Grid Engine, and Slurm's jobcomp log: a line for each job."""

import re
import zlib
from collections.abc import Callable
from typing import NamedTuple

from hesrpt.model.durations import MINUTE
from hesrpt.study.reading.instants import parse_date
from hesrpt.study.reading.numbers import clock_seconds, is_absent
from hesrpt.study.reading.source import Source
from hesrpt.study.traces.columns import ColumnNames
from hesrpt.study.traces.logged import LoggedJob, add_jobs, number, unit_asked_for
from hesrpt.study.traces.record import Trace, UnusableRowError
from hesrpt.study.traces.sacct import amounts_of

_PAIR = re.compile(r"(?:^|(?<=[ ;]))([\w.]+)=(\S*)")
_LSF_FIELD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_SGE_FIELDS = 45


def _pbs(line: str) -> LoggedJob | None:
    _, event, name, message = line.split(";", 3)
    if event != "E" or "[]" in name:
        return None
    fields = dict(_PAIR.findall(message))
    asked = {key.removeprefix("Resource_List."): value for key, value in fields.items()}
    nodes = number(asked.get("nodect", 1))
    # Torque says `nodes=2:ppn=8:gpus=4` where PBS Professional has totals.
    each = dict(re.findall(r"(ppn|gpus)=(\d+)", asked.get("nodes", "")))
    widths = {
        "node": nodes,
        "cpu": number(asked.get("ncpus") or nodes * number(each.get("ppn", 1))),
        "gpu": number(asked.get("ngpus") or nodes * number(each.get("gpus", 0))),
    }
    labels = {
        key: fields[key]
        for key in ("user", "group", "account", "project", "queue")
        if key in fields
    }
    return LoggedJob(
        name,
        number(fields.get("ctime") or fields["qtime"]),
        number(fields.get("start", 0)),
        number(fields["end"]),
        widths,
        labels,
        limit=clock_seconds(asked.get("walltime", ""), minutes_first=True),
        eligible=number(fields.get("etime", 0)),
    )


def _jobcomp(line: str) -> LoggedJob:
    # A job's name may hold what looks like a field, and the real ones follow it.
    pairs = _PAIR.findall(line)
    fields = dict(pairs) | dict(pairs[:2])

    def time(key: str) -> float | None:
        return None if is_absent(fields.get(key, "")) else parse_date(fields[key])

    gpus = sum(map(number, amounts_of("gpu", fields.get("Tres", ""))))
    cpus, limit = number(fields.get("ProcCnt", 0)), fields.get("TimeLimit", "")
    labels = {"user": "UserId", "group": "GroupId", "account": "Account", "partition": "Partition"}
    return LoggedJob(
        fields["JobId"],
        parse_date(fields["SubmitTime"]),
        time("StartTime"),
        time("EndTime"),
        {"node": number(fields["NodeCnt"]), "cpu": cpus, "gpu": gpus},
        {name: fields[key].partition("(")[0] for name, key in labels.items() if key in fields},
        limit=number(limit) * MINUTE if limit.isdecimal() else None,
        eligible=time("EligibleTime"),
    )


def _lsf(line: str) -> LoggedJob | None:
    fields = [quoted or bare for quoted, bare in _LSF_FIELD.findall(line[:2000])]
    if fields[0] != "JOB_FINISH":
        return None
    _, _, end, name, _, _, processors, submit, begin, _, start, user, queue = fields[:13]
    widths, labels = {"cpu": number(processors)}, {"user": user, "queue": queue}
    # The elements of an array share a number, and their index is far along the line.
    name = f"{name}-{zlib.crc32(line.encode(errors='replace')):08x}"
    times = number(submit), number(start), number(end)
    return LoggedJob(name, *times, widths, labels, eligible=number(begin))


def _grid_engine(line: str) -> LoggedJob:
    fields = line.split(":")
    if len(fields) < _SGE_FIELDS:
        raise UnusableRowError(f"fewer than {_SGE_FIELDS} fields", f"it has {len(fields)}")
    if fields[41] != "NONE":
        raise UnusableRowError("a task of a parallel job, not a job")
    # Newer versions count milliseconds.
    submit, start, end = (at / 1000 if at > 1e11 else at for at in map(number, fields[8:11]))
    limit = re.search(r"\bh_rt=(\d+)", fields[39])
    places = {"queue": 0, "group": 2, "user": 3, "account": 6, "project": 31, "department": 32}
    labels = {key: fields[at] for key, at in places.items()}
    name, widths = f"{fields[5]}.{fields[35]}", {"cpu": number(fields[34])}
    return LoggedJob(name, submit, start, end, widths, labels, number(limit[1]) if limit else None)


class LogFormat(NamedTuple):
    kind: str
    title: str
    mark: str
    read: Callable[[str], LoggedJob | None]
    units: tuple[str, ...]


_ALL = ("node", "cpu", "gpu")
_FORMATS = (
    LogFormat("pbs", "a PBS accounting log", r"[\d/]{10} [\d:.]+;[A-Z];\S*;\w+=", _pbs, _ALL),
    LogFormat("jobcomp", "Slurm's jobcomp log", r"JobId=\d+ UserId=", _jobcomp, _ALL),
    LogFormat("lsf", "LSF's lsb.acct", r'"JOB_FINISH" "', _lsf, ("cpu",)),
    LogFormat(
        "sge",
        "Grid Engine's accounting",
        r"(?:[^:\n]*:){5}\d+:[^:\n]*:-?\d+(?::\d+){3}:",
        _grid_engine,
        ("cpu",),
    ),
)
# What these systems' commands print is for the eye, and their logs have the same jobs.
_LISTINGS = {
    r"=+\nqname\s": "qacct's output: pass $SGE_ROOT/$SGE_CELL/common/accounting",
    r"Job Id: \S+\n\s+Job_Name|Job [Ii][Dd] +(?:Name +User|Username +Queue)": (
        "qstat's output: pass the logs, as from `cat $PBS_HOME/server_priv/accounting/*`"
    ),
    r"JOBID +USER +STAT +QUEUE|Job <\d+(?:\[\d+\])?>, ": (
        "the output of bjobs, bhist or bacct: pass $LSB_SHAREDIR/CLUSTER/logdir/lsb.acct"
    ),
    r"JobId=\d+ (?:JobName|Name|ArrayJobId)=": "scontrol's output: pass that of `sacct --json`",
    r"(?:NAMESPACE +)?NAME +(?:STATUS +)?COMPLETIONS +DURATION +AGE": (
        "kubectl's table, which has no times: pass the output of `kubectl get jobs -A -o json`"
    ),
}


def log_format(source: Source) -> LogFormat | None:
    start = source.text[:65536]
    for mark, advice in _LISTINGS.items():
        if re.search(f"(?m)^(?:{mark})", start):
            raise source.error(f"this is {advice}")
    return next((each for each in _FORMATS if re.search(f"(?m)^[ \t]*{each.mark}", start)), None)


def read_log(log: LogFormat, source: Source, names: ColumnNames) -> Trace:
    trace = Trace(source, log.kind)
    unit = unit_asked_for(trace, names, log.units) or log.units[0]
    if unit == "node":
        trace.other_widths = "--columns width=cpus or width=gpus, and --nodes in that unit"
    trace.notes.append(f"Read as {log.title}, counting widths and --nodes in {unit}s.")
    lines = ((at, line.strip()) for at, line in enumerate(source.lines(), start=1))
    records = ((at, line) for at, line in lines if line and not line.startswith("#"))
    add_jobs(trace, records, log.read, unit, names)
    return trace
