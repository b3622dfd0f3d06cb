"""How much of hesrpt's gain over a batch queue rests on what was only assumed of the jobs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from hesrpt.model.job import JobSpec, clamped_size
from hesrpt.model.pool import DEFAULT_POLICY, Objective
from hesrpt.model.speedup import Floats, PowerLaw
from hesrpt.model.workload import Replayer, Submission
from hesrpt.study.comparison.runs import PolicyRun, replay_once, sensible_workers
from hesrpt.study.parallel import Progress, run_tasks

EXPONENTS = (0.5, 0.7, 0.9)
MOST_JOBS_UNASKED = 20_000
"""Each part of a breakdown is another replay, which for more jobs than this takes minutes."""
_BATCH_QUEUES = ("backfill", "rigid")


class Breakdown(NamedTuple):
    """Each gain is the queue's figure over hesrpt's. `ordering` times `growth` is the whole."""

    against: str
    ordering: float
    growth: float
    by_p: Mapping[float, float]


def batch_queue(outcomes: Mapping[str, object]) -> str | None:
    return next((name for name in _BATCH_QUEUES if name in outcomes), None)


def can_break_down(jobs: Sequence[Submission], policies: Mapping[str, object]) -> bool:
    has_both = DEFAULT_POLICY in policies and batch_queue(policies) is not None
    return has_both and all(job.spec.requested for job in jobs)


def break_down(
    replayer: Replayer,
    jobs: Sequence[Submission],
    outcomes: Mapping[str, PolicyRun],
    exponents: Sequence[float],
    workers: int | None = None,
    on_progress: Progress | None = None,
) -> Breakdown:
    """The queue need not be replayed: no variant changes how long a job takes at its own width."""
    against = batch_queue(outcomes)
    assert against is not None
    ours, queue = outcomes[DEFAULT_POLICY], outcomes[against]
    settings = replace(ours.settings, keep_timeline=False)
    changes: list[Callable[[JobSpec], JobSpec]] = [_without_growth]
    changes += [partial(_with_exponent, p) for p in exponents]
    tasks = [partial(replay_once, replayer, _changed(jobs, each), settings) for each in changes]
    narrow, *others = run_tasks(tasks, workers or sensible_workers(len(jobs)), on_progress)

    def gain(theirs: Floats, mine: Floats, alone: Floats) -> float:
        weights = 1.0 if settings.objective is Objective.FLOW_TIME else 1 / alone
        return float((theirs * weights).sum() / (mine * weights).sum())

    return Breakdown(
        against,
        ordering=gain(queue.flow_times, narrow.flow_times, ours.solo_times),
        growth=gain(narrow.flow_times, ours.flow_times, ours.solo_times),
        by_p={
            p: gain(queue.flow_times, run.flow_times, run.solo_times)
            for p, run in zip(exponents, others, strict=True)
        },
    )


def _changed(jobs: Sequence[Submission], change: Callable[[JobSpec], JobSpec]) -> list[Submission]:
    return [
        replace(job, spec=change(job.spec), declared=job.declared and change(job.declared))
        for job in jobs
    ]


def _without_growth(spec: JobSpec) -> JobSpec:
    width = min(spec.requested or spec.max_replicas, spec.max_replicas)
    return replace(spec, max_replicas=max(width, spec.min_replicas))


def _with_exponent(p: float, spec: JobSpec) -> JobSpec:
    curve, width = PowerLaw(p), spec.requested or 1
    size = spec.size * curve(width) / spec.speedup(width) if spec.has_size else spec.size
    return replace(spec, size=clamped_size(size), speedup=curve)
