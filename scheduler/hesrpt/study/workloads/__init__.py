"""Workloads: jobs that declare their own size and speedup, as CSV or as MalleableJob YAML."""

from pathlib import Path

from hesrpt.model.workload import Submission
from hesrpt.study.reading.documents import looks_like_yaml
from hesrpt.study.reading.source import read_source
from hesrpt.study.reading.table import Table
from hesrpt.study.workloads.manifests import read_manifests
from hesrpt.study.workloads.rows import read_rows, workload_score


def read_workload(path: Path) -> list[Submission]:
    """The jobs in the order of the file, with distinct names. There is at least one."""
    source = read_source(path)
    if looks_like_yaml(source):
        return read_manifests(source)
    return read_rows(Table(source, workload_score))
