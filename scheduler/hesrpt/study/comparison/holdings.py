"""Who held the pool, boiled down from a timeline of any length to what a picture can show."""

import math
from array import array
from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hesrpt.model.speedup import Floats
from hesrpt.model.workload import Replay

SIZE_CLASSES = 5
CLOSE_UP_ARRIVALS = 30
_PERIODS = 160
_MAX_STEPS = 240
_MAX_BANDS = 60


class Usage(NamedTuple):
    """`held[i, t]` is the mean nodes that row i held from `edges[t]` to `edges[t + 1]`."""

    edges: Floats
    held: Floats


class Holdings(NamedTuple):
    """The whole replay by class of size, and one stretch of it job by job.

    `by_job` has a row for each of `jobs`, and a last one for all the others together.
    """

    by_size: Usage
    by_job: Usage
    jobs: list[int]


def size_classes(solo_times: Floats, count: int) -> NDArray[np.intp]:
    """Number the jobs' classes from 0: at most `count`, about equal, never splitting a size."""
    first_rank = np.searchsorted(np.sort(solo_times), solo_times)
    return np.unique(first_rank * count // len(solo_times), return_inverse=True)[1]


def holdings_of(replay: Replay) -> Holdings:
    arrivals = np.array([job.arrival for job in replay.jobs])
    solo_times = np.array([job.solo_time for job in replay.jobs])
    end = max(job.finish for job in replay.jobs)
    times, jobs, steps = _changes(replay)

    def usage(edges: Floats, rows: Iterable[NDArray[np.bool_]]) -> Usage:
        return Usage(edges, np.array([_mean_held(times[row], steps[row], edges) for row in rows]))

    classes = size_classes(solo_times, SIZE_CLASSES).astype(np.int8)[jobs]
    periods = np.linspace(arrivals.min(), max(end, arrivals.min() + 1e-3), _PERIODS + 1)
    by_size = usage(periods, (classes == each for each in range(classes.max() + 1)))

    start, stop = close_up(arrivals, solo_times)
    stop = stop if math.isfinite(stop) else periods[-1]
    edges = np.union1d([start, stop], times[(start < times) & (times < stop)])
    if len(edges) > _MAX_STEPS:
        edges = np.linspace(start, stop, _MAX_STEPS)
    node_seconds = np.bincount(jobs, steps * (stop - np.clip(times, start, stop)))
    largest = np.argsort(-node_seconds, kind="stable")[:_MAX_BANDS]
    shown = sorted(int(job) for job in largest if node_seconds[job] > 1e-9 * (stop - start))
    by_job = usage(edges, chain((jobs == job for job in shown), [~np.isin(jobs, shown)]))
    return Holdings(by_size, by_job, shown)


def close_up(arrivals: Floats, solo_times: Floats) -> tuple[float, float]:
    """A stretch busier than three in four, the same for every policy; for few jobs, all of it."""
    ordered = np.sort(arrivals)
    spans = ordered[CLOSE_UP_ARRIVALS:] - ordered[:-CLOSE_UP_ARRIVALS]
    typical = float(np.median(solo_times))
    # A stretch shorter than a typical job would show nothing finishing.
    candidates = np.flatnonzero(spans >= 4 * typical)
    if not candidates.size:
        return float(ordered[0]), math.inf
    first = candidates[np.argsort(spans[candidates], kind="stable")[len(candidates) // 4]]
    return float(ordered[first]), float(ordered[first] + spans[first])


def _changes(replay: Replay) -> tuple[Floats, NDArray[np.intc], NDArray[np.intc]]:
    """When, which job, and by how many nodes. The first two share the timeline's memory."""
    timeline, widths = replay.timeline, [0] * len(replay.jobs)
    steps = array("i")
    for job, replicas in zip(timeline.jobs, timeline.replicas, strict=True):
        steps.append(replicas - widths[job])
        widths[job] = replicas
    return np.asarray(timeline.times), np.asarray(timeline.jobs), np.asarray(steps)


def _mean_held(times: Floats, steps: NDArray[np.intc], edges: Floats) -> Floats:
    knots = np.concatenate([edges[:1], np.clip(times, edges[0], edges[-1]), edges[-1:]])
    levels = np.concatenate([[0.0], np.cumsum(steps)])
    node_seconds = np.concatenate([[0.0], np.cumsum(levels * np.diff(knots))])
    held = np.diff(np.interp(edges, knots, node_seconds)) / np.maximum(np.diff(edges), 1e-300)
    return np.asarray(held.round(3))
