"""Says what stands in for a size or a curve that a file leaves out, as it may by mistake."""

from collections.abc import Sequence

from hesrpt.model.durations import format_duration
from hesrpt.model.job import DEFAULT_SIZE, DEFAULT_SPEEDUP, JobSpec
from hesrpt.study.reading.source import Source


def warn_of_defaults(source: Source, jobs: Sequence[tuple[int, JobSpec]]) -> None:
    """Each job comes with its line."""
    for what, default, lines in (
        ("size", format_duration(DEFAULT_SIZE), [at for at, job in jobs if not job.has_size]),
        ("speedup", DEFAULT_SPEEDUP, [at for at, job in jobs if not job.has_speedup]),
    ):
        if lines:
            who = (
                "this job has" if len(lines) == 1 else f"this job and {len(lines) - 1:,} more have"
            )
            source.warn(f"{who} no {what}, so it is taken to be {default}", lines[0])
