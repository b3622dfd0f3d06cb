"""Tells the kinds of trace apart, by their content."""

from collections.abc import Callable
from functools import partial

from hesrpt.study.reading.documents import looks_like_yaml
from hesrpt.study.reading.source import Source
from hesrpt.study.reading.table import Table
from hesrpt.study.traces.accounting import log_format, read_log
from hesrpt.study.traces.columns import USUAL_NAMES, ColumnNames
from hesrpt.study.traces.grid_engine import looks_like_grid_engine_json, read_grid_engine_json
from hesrpt.study.traces.kubernetes_jobs import jobs_in, read_jobs
from hesrpt.study.traces.record import Trace
from hesrpt.study.traces.sacct_json import looks_like_sacct_json, read_sacct_json
from hesrpt.study.traces.swf import looks_like_swf, read_swf


def log_reader(source: Source) -> Callable[[ColumnNames], Trace] | None:
    """For any trace that is not a table with a header."""
    if looks_like_sacct_json(source):
        return partial(read_sacct_json, source)
    if looks_like_grid_engine_json(source):
        return partial(read_grid_engine_json, source)
    if jobs := jobs_in(source):
        return partial(read_jobs, source, jobs)
    if looks_like_yaml(source):
        return None
    if log := log_format(source):
        return partial(read_log, log, source)
    if looks_like_swf(source):
        return lambda names: read_swf(source, names.get("team"))
    return None


def has_run_times(table: Table) -> bool:
    return bool(table.find([*USUAL_NAMES["runtime"], *USUAL_NAMES["end"]]))
