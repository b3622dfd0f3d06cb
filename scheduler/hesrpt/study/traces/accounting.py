"""The accounting logs of PBS, LSF and Grid Engine, and Slurm's jobcomp log: a line for each job."""

import re
from collections.abc import Callable
from typing import NamedTuple

from hesrpt.model.durations import MINUTE
from hesrpt.study.reading.instants import parse_date
from hesrpt.study.reading.numbers import is_absent
from hesrpt.study.reading.source import Source
from hesrpt.study.traces.columns import ColumnNames
from hesrpt.study.traces.grid_engine import grid_engine_job
from hesrpt.study.traces.logged import (
    KEY_AND_VALUE,
    LoggedJob,
    add_jobs,
    number,
    record_lines,
    unit_asked_for,
)
from hesrpt.study.traces.lsf import lsf_job
from hesrpt.study.traces.pbs import pbs_job
from hesrpt.study.traces.record import Trace
from hesrpt.study.traces.sacct import amounts_of


def _jobcomp(line: str) -> LoggedJob:
    # A job's name may hold what looks like a field, and the real ones follow it.
    pairs = KEY_AND_VALUE.findall(line)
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


class LogFormat(NamedTuple):
    kind: str
    title: str
    mark: str
    read: Callable[[str], LoggedJob | None]
    units: tuple[str, ...]


_ALL = ("node", "cpu", "gpu")
_FORMATS = (
    LogFormat("pbs", "a PBS accounting log", r"[\d/]{10} [\d:.]+;[A-Z];\S*;\w+=", pbs_job, _ALL),
    LogFormat("jobcomp", "Slurm's jobcomp log", r"JobId=\d+ UserId=", _jobcomp, _ALL),
    LogFormat("lsf", "LSF's lsb.acct", r'"JOB_FINISH" "', lsf_job, ("cpu",)),
    LogFormat(
        "sge",
        "Grid Engine's accounting",
        r"(?:[^:\n]*:){5}\d+:[^:\n]*:-?\d+(?::\d+){3}:",
        grid_engine_job,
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
    add_jobs(trace, record_lines(source), log.read, unit, names)
    return trace
