"""Connects a pool's jobs to its history. A job that has succeeded becomes a `Run` in the history,
and each unfinished job is given a prior: what the history says of its size, speedup and pauses."""

from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.settings import ACCURACY, BELIEFS_REVISED
from hesrpt.control.snapshot import JobView
from hesrpt.inference.batches import Batches, Likeness
from hesrpt.inference.history import Run
from hesrpt.model.job import clamped_size
from hesrpt.model.pool import DEFAULT_POLICY, PoolSpec


class Lessons(Batches[TrackedJob]):
    """Gives one pool's jobs their priors. A job whose prior is outdated must be observed again."""

    def __init__(self) -> None:
        super().__init__(lambda job, now: job.estimator.work_survived(now), BELIEFS_REVISED)

    def teach(self, job: TrackedJob, view: JobView, pool: PoolSpec, now: float) -> bool:
        """Gives the job its batch's prior. Returns whether that may change its rank."""
        spec, uid, estimator = view.spec, view.id.uid, job.estimator
        if job.outcome or spec is None or view.target is None:
            return False
        is_new = uid not in self.of_job or (job.view.spec, job.view.family) != (spec, view.family)
        if is_new:
            # The baselines are run as published, which is on declared sizes.
            is_exact = pool.policy != DEFAULT_POLICY or ends_at_size(view)
            likeness = Likeness.of(view.id.namespace, view.family, spec, is_exact=is_exact)
            estimator.first_patience = self.add(uid, job, likeness, spec, view.arrival)
        batch, doubt = self.of_job[uid], estimator.doubt
        if job.grant.is_turn and job.wait.patience < pool.max_wait:
            self.note_check(batch)
        has_news = is_new or bool(doubt and estimator.work_counted(now) >= doubt.trial_end)
        prior = self.prior_of(batch, job, now, has_news=has_news)
        siblings_work = batch.reach if len(batch.jobs) > 1 else None
        return prior is not estimator.prior and estimator.assume(prior, now, siblings_work)

    def forget(self, job: TrackedJob) -> None:
        self.remove(job.id.uid)

    def forget_all(self) -> None:
        for uid in list(self.of_job):
            self.remove(uid)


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
        or job.view.is_a_rerun
        or not estimator.has_counted_it_all
    ):
        return None
    # Some of a pause may have been work, so the count can be off by that much.
    slack = estimator.current.pause * job.best_speedup(pool_slots)
    size = estimator.ledger.work or min(slack, spec.size) / 2
    is_close = abs(size - spec.size) <= max(ACCURACY * spec.size, min(slack, size))
    learned, route = estimator.learned, job.view.route
    # A size that was scaled by a guessed speed says nothing of how well its user declares.
    has_size = spec.has_size and not (route and route.is_guess)
    shows_speed = route is not None and spec.has_size and not route.is_split
    return Run(
        uid=target.uid,
        finished_at=job.outcome.time or 0.0,
        family=job.view.family,
        max_replicas=spec.max_replicas,
        size=clamped_size(size),
        declared_size=spec.size if has_size else None,
        was_accurate=has_size and is_close,
        speedup=learned.speedup if learned and len(learned.measurements) > 1 else None,
        pauses=estimator.pause_timer.timed,
        size_at_speed_one=clamped_size(spec.size * route.speed) if route and shows_speed else None,
    )
