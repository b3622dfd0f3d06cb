"""Turns a job that has succeeded into a `Run` in the history, from which later jobs' sizes,
speedups and pauses are predicted."""

from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.settings import ACCURACY
from hesrpt.control.snapshot import JobView
from hesrpt.inference.history import Run
from hesrpt.model.job import clamped_size


def ends_at_size(view: JobView) -> bool:
    """Whether endAtSize really ends the job, which makes its size exact by definition."""
    spec, target = view.spec, view.target
    is_real = target is not None and target.actual_replicas is None
    return bool(spec and spec.end_at_size and target and is_real and not target.ends_itself)


def run_of(job: TrackedJob, pool_slots: int) -> Run | None:
    """Call this after `record_slowdown`. Returns None if the job's true size is unknown: it failed,
    or its work was pretended, cut off at its size, left undone, or not all counted."""
    spec, target, estimator = job.view.spec, job.view.target, job.estimator
    if not (spec and target and job.outcome and job.outcome.succeeded):
        return None
    if (
        ends_at_size(job.view)
        or job.stopped_short_at is not None
        or target.actual_replicas is not None
        or not estimator.has_counted_it_all
    ):
        return None
    # Some of a pause may have been work, so the count can be off by that much.
    slack = estimator.current.pause * job.best_speedup(pool_slots)
    size = estimator.ledger.work or min(slack, spec.size) / 2
    is_close = abs(size - spec.size) <= max(ACCURACY * spec.size, min(slack, size))
    learned = estimator.learned
    return Run(
        uid=target.uid,
        finished_at=job.outcome.time or 0.0,
        family=job.view.family,
        max_replicas=spec.max_replicas,
        size=clamped_size(size),
        declared_size=spec.size if spec.has_size else None,
        was_accurate=spec.has_size and is_close,
        speedup=learned.speedup if learned and len(learned.measurements) > 1 else None,
        pauses=estimator.pause_timer.timed,
    )
