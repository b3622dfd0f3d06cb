"""What every kind of trace is read into."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import accumulate
from sys import intern
from typing import NamedTuple

from hesrpt.model.durations import MAX_SECONDS
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.speedup import MAX_REPLICAS
from hesrpt.study.reading.source import MAX_NAME_LENGTH, AmbiguityError, Source, printable

MIN_RUN_TIME = 1e-3
# Keeps the size, which is the run time times a speedup, within a job's limits for most widths.
MAX_RUN_TIME = 1e9
# Slurm often makes a job eligible a second or two after it is submitted.
BRIEFEST_HOLD = 10.0
NO_TEAM = "(none)"


class RecordedJob(NamedTuple):
    line: int
    name: str
    submitted: float
    run_time: float
    width: int
    limit: float | None = None
    """The time that its user asked for."""
    user: str = ""
    wait: float | None = None
    team: str = ""


class UnusableRowError(Exception):
    """The row is left out. Rows are counted by `reason`; `detail` is about this one."""

    def __init__(self, reason: str, detail: str = "") -> None:
        self.reason = reason
        self.detail = detail


@dataclass(slots=True)
class Skipped:
    """The rows left out for one reason."""

    reason: str
    first_line: int
    first_detail: str
    rows: int = 0

    def __str__(self) -> str:
        rows = "1 row, on" if self.rows == 1 else f"{self.rows:,} rows, the first on"
        detail = f" ({self.first_detail})" if self.first_detail else ""
        if not self.first_line:
            return f"{self.reason}: {self.rows:,}{detail}"
        return f"{self.reason}: {rows} line {self.first_line}{detail}"


@dataclass(slots=True)
class Trace:
    """`slots` is the size of the machine, where the file says. `notes` say how it was read."""

    source: Source
    kind: str
    slots: int | None = None
    jobs: list[RecordedJob] = field(default_factory=list)
    skipped: dict[str, Skipped] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    other_widths: str = ""
    """The flags that count widths in another unit, in case jobs shared nodes."""

    @contextmanager
    def reading(self, line: int) -> Iterator[None]:
        """A row that cannot be used is counted, and reading goes on. An ambiguous one stops it."""
        try:
            yield
        except UnusableRowError as row:
            self.skip(line, row.reason, row.detail)
        except AmbiguityError as error:
            raise self.source.error(error, line) from None

    def skip(self, line: int, reason: str, detail: str = "") -> None:
        self.skipped.setdefault(reason, Skipped(reason, line, detail)).rows += 1

    def add(
        self,
        line: int,
        name: str,
        submitted: float,
        run_time: float,
        width: float,
        limit: float | None = None,
        user: str = "",
        wait: float | None = None,
        team: str | None = None,
    ) -> None:
        if not 0 <= submitted <= MAX_SECONDS:
            raise UnusableRowError(_out_of_range("submit time", submitted), f"{submitted:g}")
        if not MIN_RUN_TIME <= run_time <= MAX_RUN_TIME:
            raise UnusableRowError(_out_of_range("run time", run_time), f"{run_time:g} s")
        if not 1 <= width <= MAX_REPLICAS:
            raise UnusableRowError(_out_of_range("width", width), f"{width:g}")
        if width != int(width):
            raise UnusableRowError("width is not a whole number", f"{width:g}")
        name = printable(name)[:MAX_NAME_LENGTH] or f"line-{line}"
        # Logs write "no limit" as 0, as -1 or as a huge number.
        limit = limit if limit and MIN_RUN_TIME <= limit <= MAX_RUN_TIME else None
        wait = wait if wait is not None and 0 <= wait <= MAX_RUN_TIME / 10 else None
        user, team = label_of(user), "" if team is None else label_of(team) or NO_TEAM
        job = RecordedJob(line, name, submitted, run_time, int(width), limit, user, wait, team)
        self.jobs.append(job)

    def note_held(self, jobs: int, column: str) -> None:
        if jobs:
            self.notes.append(
                f"Jobs that were held, as by a dependency, and arrive when they became eligible: "
                f"{jobs:,}. To use their submit times, pass --columns submit={column}."
            )

    def most_held_at_once(self) -> int:
        """By the record, where that has waits."""
        changes = []
        for job in self.jobs:
            if job.wait is not None:
                start = job.submitted + job.wait
                changes += [(start, job.width), (start + job.run_time, -job.width)]
        return max(accumulate(change for _, change in sorted(changes)), default=0)

    def with_distinct_names(self) -> list[RecordedJob]:
        """Logs reuse names, so a repeat is kept, under its name and its line."""
        taken: set[str] = set()
        jobs = []
        repeats = []
        for job in self.jobs:
            name = job.name
            while name in taken:
                name = f"{name} (line {job.line})"
            if name != job.name:
                repeats.append(job)
            taken.add(name)
            jobs.append(job._replace(name=name))
        if repeats:
            self.notes.append(
                f"Duplicate names, each kept as a job of its own: {len(repeats):,}, the first on "
                f"line {repeats[0].line} ({quoted(repeats[0].name)})."
            )
        return jobs


def label_of(text: str) -> str:
    return intern(printable(text)[:MAX_NAME_LENGTH])


def _out_of_range(what: str, value: float) -> str:
    if value > 1:
        return f"{what} is too large"
    return f"{what} is {'negative' if value < 0 else 'zero' if value == 0 else 'too small'}"


@contextmanager
def skipping_unreadable(what: str, cell: str) -> Iterator[None]:
    try:
        yield
    except AmbiguityError:
        raise
    except InputError as error:
        if not cell:
            raise UnusableRowError(f"{what} is empty") from None
        raise UnusableRowError(f"{what} cannot be read", str(error)) from None
