"""Connects a pool's jobs to its history. A job that has succeeded becomes a `Run` in the history,
and each unfinished job is given a prior: what the history says of its size, speedup and pauses."""

from collections.abc import Mapping
from itertools import islice

from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.settings import ACCURACY, BELIEFS_REVISED
from hesrpt.control.snapshot import JobView
from hesrpt.inference.history import Record, Run
from hesrpt.inference.pauses import Pauses
from hesrpt.inference.priors import Prior, Priors
from hesrpt.model.job import clamped_size
from hesrpt.model.pool import DEFAULT_POLICY, PoolSpec


class Lessons:
    """Gives one pool's jobs their priors, and knows whose are out of date."""

    def __init__(self) -> None:
        self._priors, self._updates = Priors(), 0
        # Each user's jobs whose priors are up to date, by uid, with the oldest prior first.
        self._taught: dict[str, dict[str, TrackedJob]] = {}

    def teach(self, job: TrackedJob, view: JobView, pool: PoolSpec, now: float) -> bool:
        """Gives the job a prior if it lacks one. Returns whether that may change its rank."""
        if job.outcome or view.spec is None or view.target is None:
            return False
        taught = self._taught.setdefault(view.id.namespace, {})
        if view.id.uid in taught and (job.view.spec, job.view.family) == (view.spec, view.family):
            return False
        taught[view.id.uid] = job
        prior = self._priors.of(view.id.namespace, view.family, view.spec)
        # The baselines are run as published, which is on declared sizes.
        if pool.policy != DEFAULT_POLICY or ends_at_size(view):
            prior = Prior(speedup=prior.speedup, pauses=prior.pauses)
        return job.estimator.assume(prior, now)

    def learn(self, records: Mapping[str, Record]) -> list[str]:
        """Returns the uids of the jobs to observe again, which gives each a fresh prior."""
        users = self._priors.update(records)
        self._updates += bool(users)
        # Others' runs matter less and less, so all jobs hear of them only as their number doubles.
        if users and self._updates.bit_count() == 1:
            outdated = [job for jobs in self._taught.values() for job in jobs.values()]
        else:
            queues = (self._taught.get(user, {}).values() for user in sorted(users))
            outdated = [job for jobs in queues for job in islice(jobs, BELIEFS_REVISED)]
        if all(_only_confirms(records[user].runs[0]) for user in users):
            outdated = [job for job in outdated if job.estimator.doubt]
        for job in outdated:
            self.forget(job)
        return [job.id.uid for job in outdated]

    def forget(self, job: TrackedJob) -> None:
        taught = self._taught.get(job.id.namespace, {})
        taught.pop(job.id.uid, None)
        if not taught:
            self._taught.pop(job.id.namespace, None)

    def forget_all(self) -> None:
        self._taught.clear()


def _only_confirms(run: Run) -> bool:
    """Whether the run has nothing to teach a job whose declared size is already believed."""
    return run.was_accurate and run.speedup is None and run.pauses == Pauses()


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
