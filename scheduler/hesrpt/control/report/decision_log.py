"""A listener that logs each arrival, refusal, decision, resize and finish."""

import logging

from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.listener import Listener
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.decide.bounds import Role
from hesrpt.control.report.conditions import why_resized

log = logging.getLogger("hesrpt")

_MOST_JOBS_LISTED = 50


class DecisionLog(Listener):
    def arrived(self, pool: TrackedPool, job: TrackedJob) -> None:
        log.debug("arrived", extra={"job": str(job.id), "pool": pool.name})

    def refused(self, pool: TrackedPool, job: TrackedJob) -> None:
        if problem := job.problem:
            log.warning(problem.message, extra={"job": str(job.id), "reason": problem.reason})

    def finished(self, pool: TrackedPool, job: TrackedJob) -> None:
        fields = {"job": str(job.id), "flow_seconds": round(job.flow_time, 1)}
        if job.final_slowdown:
            fields["slowdown"] = round(job.final_slowdown, 3)
        log.info("succeeded" if job.outcome and job.outcome.succeeded else "failed", extra=fields)

    def decided(self, pool: TrackedPool) -> None:
        jobs = [job for job in pool.jobs.values() if job.bounds.role is Role.COMPETING]
        fields = {"pool": pool.name, "slots": pool.view.slots, "jobs": len(jobs)}
        if pool.rental:
            fields["nodes_wanted"] = pool.rental.wanted
        if len(jobs) <= _MOST_JOBS_LISTED:
            fields["replicas"] = {str(job.id): job.desired for job in jobs}
        log.info("decided", extra=fields)

    def resized(self, pool: TrackedPool, job: TrackedJob, before: int, after: int) -> None:
        reason, _ = why_resized(pool, job, before, after)
        log.info(
            "would resize" if pool.view.spec.dry_run else "resized",
            extra={"job": str(job.id), "from": before, "to": after, "reason": reason},
        )
