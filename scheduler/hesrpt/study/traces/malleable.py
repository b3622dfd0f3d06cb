"""From a job that ran at one width to a job that could have run at many."""

import math
import random
from collections.abc import Sequence
from dataclasses import replace

from hesrpt.model.durations import MAX_SECONDS
from hesrpt.model.job import MIN_SIZE, JobSpec, clamped_size
from hesrpt.model.speedup import MAX_REPLICAS, PowerLaw, Speedup
from hesrpt.model.workload import Recorded, Submission
from hesrpt.study.traces.record import Trace

# The paper's fits to three PARSEC benchmarks.
DEFAULT_CURVES = (PowerLaw(0.69), PowerLaw(0.82), PowerLaw(0.89))
DEFAULT_GROWTH = 8
DEFAULT_LEAST_MAXIMUM = 16


def make_malleable(
    trace: Trace,
    slots: int,
    curves: Sequence[Speedup],
    growth: float | None,
    seed: int,
    total: int = 0,
) -> list[Submission]:
    """Each job keeps its recorded run time at its recorded width, even one wider than the pool.

    Where there are several pools, `slots` is the largest, and `total` is the slots of all.
    """
    draw = random.Random(f"curves {seed}")
    submissions = []
    limited = sum(job.limit is not None for job in trace.jobs)
    for job in trace.with_distinct_names():
        curve = draw.choice(curves)
        size = job.run_time * curve(job.width)
        if not MIN_SIZE <= size <= MAX_SECONDS:
            trace.skip(job.line, "run time on one node is out of range", f"{size:g} s")
            continue
        maximum = _maximum(job.width, growth)
        spec = JobSpec(size, curve, max_replicas=maximum, requested=min(job.width, slots))
        declared = spec.without_size() if limited else None
        if job.limit:
            declared = replace(spec, size=clamped_size(job.limit * curve(job.width)))
        recorded = None if job.wait is None else Recorded(job.wait, job.run_time, job.width)
        submissions.append(
            Submission(job.name, job.submitted, spec, declared, job.user, "", job.team, recorded)
        )

    rule = f"{growth or DEFAULT_GROWTH:g} times its recorded width"
    floor = "" if growth else f", or {DEFAULT_LEAST_MAXIMUM} nodes if that is more"
    trace.notes.append(f"A job may grow to {rule}{floor}.")
    if 0 < limited < len(trace.jobs):
        trace.notes.append(
            f"Jobs with no time limit, which declare no size: {len(trace.jobs) - limited:,}."
        )
    if too_wide := sum(job.width > slots for job in trace.jobs):
        trace.notes.append(
            f"Jobs recorded wider than the pool: {too_wide:,}. "
            "They keep their work, and ask for the whole pool."
        )
    # A little over is usual: logs round their times, and a job's end may lag its nodes' release.
    slots = total or slots
    if (held := trace.most_held_at_once()) > max(1.1 * slots, *(job.width for job in trace.jobs)):
        shared = f" If jobs shared nodes, pass {trace.other_widths}." * bool(trace.other_widths)
        trace.notes.append(
            f"Warning: the record has {held:,} nodes held at once, and the pool has {slots:,}, so "
            f"the replay has queues that the site did not. Check --nodes.{shared}"
        )
    return submissions


def _maximum(width: int, growth: float | None) -> int:
    if growth is None:
        return min(max(DEFAULT_GROWTH * width, DEFAULT_LEAST_MAXIMUM), MAX_REPLICAS)
    return math.floor(min(growth * width, MAX_REPLICAS))
