"""Results go to stdout, notes and progress to stderr, and the report to its file."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from hesrpt.model.errors import InputError

Report = Annotated[
    Path | None,
    typer.Option(metavar="FILE.html", help="Also draw the results, as one self-contained page."),
]
Seed = Annotated[int, typer.Option(min=0, help="Seed of everything that is drawn at random.")]
Workers = Annotated[
    int | None,
    typer.Option(
        min=1, help="The most processes to run at once. Default: the cores, or 2 for a huge trace."
    ),
]


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(note, file=sys.stderr)


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function to tell how much is done. Draws only on a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    if not sys.stderr.isatty():
        yield lambda _done: None
        return
    with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task(title, total=total)
        yield lambda done: bar.update(task, completed=done)


def check_report_path(report: Path | None, *inputs: Path | None) -> None:
    """Fail before the work rather than after it."""
    if report is None:
        return
    try:
        exists = report.exists()
        if report.is_dir() or not report.parent.is_dir():
            raise InputError(f"--report: {report} is not a file in an existing folder")
        if exists and any(each and each.exists() and report.samefile(each) for each in inputs):
            raise InputError(f"--report: {report} is the input; choose another name")
    except OSError as error:
        raise InputError(f"--report: cannot write {report}: {error.strerror}") from None
    if not os.access(report if exists else report.parent, os.W_OK):
        raise InputError(f"--report: cannot write {report}: permission denied")


def write_report(report: Path, page: str) -> None:
    try:
        report.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"--report: cannot write {report}: {error.strerror}") from None
    print_notes([f"Wrote {report}"])
