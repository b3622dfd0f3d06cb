"""Where a trace's names allow two readings, its own data often tells which is right.

Each `settle` changes the columns to the right reading, and returns what the user should be told.

- If a duration disagrees with start and end, those two win where it includes the wait or is in
  another unit. Otherwise the duration wins, with a warning.
- A duration that is longer than from start to end in a quarter of the rows or more, as a `walltime`
  often is, is the time limit.
- Workers and GPUs are multiplied if the GPUs are named as each worker's, or if some job has fewer
  GPUs than workers.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

from hesrpt.model.durations import MINUTE
from hesrpt.model.errors import InputError, quoted
from hesrpt.study.reading.headings import Heading
from hesrpt.study.reading.table import Table
from hesrpt.study.traces.columns import USUAL_NAMES
from hesrpt.study.traces.held_widths import any_held_column, held_column

_WORKERS = re.compile(
    r"(?:num|n|nb|numberof|total)?(?:worker|node|replica|pod|instance|inst|machine)"
    r"(?:s|num|count|cnt)|num(?:worker|node|replica)"
)
_GPUS = re.compile(
    r"(?:num|n|nb|numberof|total|req|request|requested|alloc|allocated)?gpus?"
    r"(?:num|count|req|request|requests|requested|alloc|allocated|used)?"
    r"(?P<each>each|per[a-z]+)?|(?P<its>worker|node|replica|pod)gpus?"
)
_UNIT_RATIOS = (1e-6, 1e-3, 60.0, 3600.0, 86400.0)
_NEARLY_ALL = 0.9
# Jobs that are killed at their limit agree with it, so a column of limits need not always differ.
_MANY = 0.25
# A batch system takes up to this many seconds to kill a job that has reached its limit.
_KILL_DELAY = 5 * MINUTE
# These are the usual names of a limit as much as of a run time.
_WALL_TIMES = ("walltime", "wallclock")


def settle_width(table: Table, columns: dict[str, Heading]) -> list[str]:
    """A width is what jobs held, and not what they asked for. It may take two columns to say."""
    notes = []
    if (named := columns.get("width")) and (held := held_column(table, named)) != named:
        columns["width"] = held
        notes.append(
            f"{quoted(held.text)} is what jobs held, so {quoted(named.text)} is not used. To use "
            f"it all the same, pass --columns width={named.label}."
        )
    elif not named and (only := any_held_column(table)):
        columns["width"] = only
    return notes + _settle_gpus(table, columns)


def _settle_gpus(table: Table, columns: dict[str, Heading]) -> list[str]:
    """Beside a count of workers, a count of GPUs is either of all of them or of each."""
    workers = next((each for each in table.headings if _WORKERS.fullmatch(each.key)), None)
    found = [(each, name) for each in table.headings if (name := _GPUS.fullmatch(each.key))]
    if not (workers and found) or table.find(["width"]):
        return []
    # A total, where there is one too, needs no multiplying.
    gpus, name = min(found, key=lambda pair: bool(pair[1]["each"] or pair[1]["its"]))
    workers, gpus = held_column(table, workers), held_column(table, gpus)
    pairs = []
    for row in table.raw_rows():
        with suppress(InputError):
            pairs.append([table.numbers.number(row.cell(each)) for each in (workers, gpus)])
    if not any(count > 0 for _, count in pairs):
        return []
    is_each = bool(name["each"] or name["its"])
    too_few = sum(0 < count < many for many, count in pairs)
    if is_each or (too_few and "total" not in gpus.key):
        columns["width"], columns["each"] = workers, gpus
        why = f"{quoted(gpus.text)} is taken to be of each worker, since some jobs have fewer of "
        why += f"those than workers. Otherwise pass --columns width={gpus.label}."
        return [] if is_each else [why]
    used = columns.setdefault("width", gpus)
    if used == gpus and ("total" in gpus.key or all(many <= 1 for many, _ in pairs)):
        return []
    unused = workers if used == gpus else gpus
    flag = f"'width={workers.label}*{gpus.label}'"
    return [
        f"{quoted(unused.text)} is ignored. If the GPUs are each worker's, pass --columns {flag}."
    ]


def settle_run_time(columns: dict[str, Heading], samples: Iterable[Sequence[float]]) -> list[str]:
    """Each sample is a submit time, a start, an end and a duration."""
    rows = odd = with_queue = longer = within = within_minutes = 0
    in_unit = dict.fromkeys(_UNIT_RATIOS, 0)
    for submit, start, end, duration in samples:
        rows += end > start
        if end > start and not _is_close(duration, end - start):
            odd += 1
            longer += duration > end - start
            within += end - start <= duration + _KILL_DELAY
            within_minutes += end - start <= duration * MINUTE + _KILL_DELAY
            with_queue += _is_close(duration, end - submit)
            for ratio in in_unit:
                in_unit[ratio] += abs(duration * ratio - (end - start)) <= max(ratio, 2)
    if not odd:
        return []
    duration_name, end_name = quoted(columns["runtime"].text), columns["end"].label
    said = f"{duration_name} disagrees with start and end in {odd:,} of {rows:,} rows"
    is_too_long = longer >= _MANY * rows and within >= _NEARLY_ALL * odd
    is_in_minutes = (
        columns["runtime"].key in _WALL_TIMES
        and odd >= _NEARLY_ALL * rows
        and within_minutes >= _NEARLY_ALL * odd
    )
    if with_queue >= _NEARLY_ALL * odd:
        why = "it includes the wait"
    elif max(in_unit.values()) >= _NEARLY_ALL * rows:
        why = "it is not in seconds"
    elif is_too_long or is_in_minutes:
        why = "a job cannot run for longer than from its start to its end"
        why = why if is_too_long else "jobs end within that many minutes"
        if "limit" not in columns:
            limit = columns["limit"] = columns.pop("runtime")
            return [
                f"{said}: {why}, so it is read as the time limit. If it is the run time, pass "
                f"--columns runtime={limit.label}."
            ]
    else:
        return [f"Warning: {said}. It is used; to use those, pass --columns end={end_name}."]
    flag = f"--columns runtime={columns.pop('runtime').label}"
    return [f"{said}: {why}, so it is not used. To use it all the same, pass {flag}."]


def refuse_instants(table: Table, run_time: Heading, samples: Iterable[Sequence[float]]) -> None:
    """Each sample is a submit time, and what the user has said is a run time."""
    if run_time.is_one_of(USUAL_NAMES["end"]) and all(0 < at <= value for at, value in samples):
        raise table.header_error(
            f"{quoted(run_time.text)} holds the times at which jobs ended, not how long they ran: "
            f"pass --columns start=COLUMN,end={run_time.label}"
        )


def _is_close(duration: float, span: float) -> bool:
    """A spreadsheet drops the seconds from a date, and the rest are rounded."""
    slack = 60 if span % 60 == 0 else 2
    return abs(duration - span) < max(slack, 0.02 * span)
