"""Workloads: jobs that declare their own size and speedup, as CSV or as MalleableJob YAML."""

from pathlib import Path

from hesrpt.model.workload import Submission
from hesrpt.study.reading.documents import looks_like_yaml
from hesrpt.study.reading.source import read_source
from hesrpt.study.reading.table import Table
from hesrpt.study.traces.columns import trace_score
from hesrpt.study.traces.formats import has_run_times, log_reader
from hesrpt.study.workloads.manifests import read_manifests
from hesrpt.study.workloads.rows import CURVE_COLUMNS, read_rows, workload_score

_A_TRACE = "this is a trace of jobs that have run, and not a workload: pass it to `hesrpt simulate`"


def read_workload(path: Path, teams: str | None = None) -> list[Submission]:
    """The jobs in the order of the file, with distinct names. There is at least one.

    `teams` is the column that gives each its team.
    """
    source = read_source(path)
    if log_reader(source):
        raise source.error(_A_TRACE)
    if looks_like_yaml(source):
        return read_manifests(source, teams)
    table = Table(source, lambda row: max(workload_score(row), trace_score(row, {})))
    if has_run_times(table) and not table.find(["size", "declaredsize", *CURVE_COLUMNS]):
        raise source.error(_A_TRACE)
    return read_rows(table, teams=teams)
