"""A listener that deletes each finished job once its ttlSecondsAfterFinished has run out."""

import math
from collections.abc import Callable

from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.listener import Listener
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.cache.timers import Timers
from hesrpt.control.settings import STALE_RETRY
from hesrpt.control.snapshot import JobId


class Expiry(Listener):
    def __init__(self, delete: Callable[[JobId], None]) -> None:
        self._delete = delete
        self._timers = Timers()
        self._jobs: dict[str, TrackedJob] = {}

    def changed(self, pool: TrackedPool, job: TrackedJob) -> None:
        ttl = job.view.spec.ttl_seconds_after_finished if job.view.spec else None
        if ttl is not None and job.is_let_go:
            self._jobs[job.id.uid] = job
            self._timers.set(job.id.uid, job.ended_at + ttl)
        else:
            self.deleted(pool, job)

    def deleted(self, pool: TrackedPool, job: TrackedJob) -> None:
        if self._jobs.pop(job.id.uid, None):
            self._timers.set(job.id.uid, math.inf)

    def run(self, now: float) -> float:
        """Returns when to be called again."""
        for uid in list(self._timers.take_due(now)):
            view = self._jobs[uid].view
            # Whoever is waiting for the job must first be able to see how it ended.
            if view.stored and view.stored.phase.is_final:
                self._delete(view.id)
            else:
                self._timers.set(uid, now + STALE_RETRY)
        return self._timers.earliest()
