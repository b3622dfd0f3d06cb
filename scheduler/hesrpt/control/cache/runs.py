"""Tells when the cache must forget a job and admit it afresh: the job has a new target, its status
was restored from a backup, or a target that seemed deleted is there after all."""

from dataclasses import replace

from hesrpt.control.cache.job import TARGET_LOST, TrackedJob
from hesrpt.control.snapshot import JobView
from hesrpt.control.status import Phase


def must_start_over(job: TrackedJob, view: JobView) -> bool:
    if view.restored is not None and view.restored != job.view.restored:
        return True
    if view.target_uid is None or view.target_uid == job.target_uid:
        return bool(view.target_uid and job.outcome and job.outcome.cause == TARGET_LOST)
    return job.target_uid is not None or (job.outcome is not None and view.arrival > job.ended_at)


def as_it_starts(view: JobView, *, is_restored: bool = False) -> JobView:
    """The view, with only as much of the stored status as belongs to the present target."""
    stored = view.restored if is_restored else view.stored
    if stored and view.target_uid:
        if stored.target_uid is None:
            is_over = stored.phase.is_final and view.arrival > (stored.finish_time or view.arrival)
        else:
            is_over = stored.target_uid != view.target_uid
        if is_over:
            stored = None
        elif stored.cause == TARGET_LOST:
            # A watch was behind, and the target is there after all.
            stored = replace(stored, phase=Phase.PENDING, finish_time=None, cause="")
    return view if stored is view.stored else view._replace(stored=stored)
