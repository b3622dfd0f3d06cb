"""Decides when a job's usage is noted in the backend's record, which outlives the job.

A job is noted when it first holds slots, when it moves to another pool or team, when it ends and
when it is deleted. In between it is noted on the hour, so that its usage can be split between
periods, and so that little goes uncounted if it is deleted while no operator leads.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from hesrpt.control.backend import UsageNote
from hesrpt.control.settings import USAGE_INTERVAL
from hesrpt.control.snapshot import JobId
from hesrpt.control.status import JobStatus


class UsageNotes:
    def __init__(self, note: Callable[[UsageNote], None]) -> None:
        self._note = note
        self._under_way: dict[str, tuple[JobId, str, JobStatus]] = {}
        self._departed: list[tuple[JobId, str, JobStatus]] = []
        self._ended: set[str] = set()
        self._due_at = math.inf

    def published(
        self, job: JobId, pool: str, status: JobStatus, previous: JobStatus, now: float
    ) -> None:
        if status.phase.is_final:
            self._under_way.pop(job.uid, None)
            if not previous.phase.is_final:
                self._ended.add(job.uid)
                self._note(UsageNote(job, pool, status, now))
        elif status.meter.slots or status.meter.slot_seconds:
            if not previous.meter.since or self._note_any_move(job, pool, status, previous, now):
                self._note(UsageNote(job, pool, status, now))
            self._under_way[job.uid] = (job, pool, status)

    def _note_any_move(
        self, job: JobId, pool: str, status: JobStatus, previous: JobStatus, now: float
    ) -> bool:
        last_pool = previous.route.pool if previous.route else pool
        if job.uid in self._under_way:
            _, last_pool, previous = self._under_way[job.uid]
        if last_pool == pool and (previous.team == status.team or not previous.team):
            return False
        before = replace(status, team=previous.team)
        self._note(UsageNote(job, last_pool, before, now, has_moved=True))
        return True

    def deleted(self, job: JobId, pool: str, status: JobStatus) -> None:
        """A job that ended under another leader is noted too: that one may not have had time."""
        self._under_way.pop(job.uid, None)
        if not (job.uid in self._ended and status.phase.is_final):
            self._departed.append((job, pool, status))
        self._ended.discard(job.uid)

    def run(self, now: float) -> float:
        """Returns when to be called again."""
        for job in self._departed:
            self._note(UsageNote(*job, now, is_deleted=True))
        self._departed.clear()
        for job in self._under_way.values() if now >= self._due_at else ():
            self._note(UsageNote(*job, now))
        next_mark = (now // USAGE_INTERVAL + 1) * USAGE_INTERVAL
        self._due_at = next_mark if self._under_way else math.inf
        return self._due_at
