"""One budget for all the retries in a pool, since each may cost a healthy job two resizes.

Stalled jobs are retried together, in rounds. A round takes at most a part of the pool, and rounds
come ever more seldom until some retry succeeds. Room that no other job wants is outside the budget.
"""

import math

from hesrpt.control.cache.backoff import delay_after
from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.setbacks import Setback, Stage
from hesrpt.control.decide.bounds import Role
from hesrpt.control.settings import RETRY_SHARE, STALL_BACKOFF, STOPS_BETWEEN_RETRIES

# A job that has failed less often than this goes first, since its fault may well have passed.
_HABITUAL = 3


class Retries:
    def __init__(self) -> None:
        self._stalled: dict[str, tuple[TrackedJob, Setback]] = {}
        self._rounds, self._next_round_at = 0, -math.inf

    def note(self, job: TrackedJob) -> None:
        if job.setback and job.setback.is_a_stall:
            self._stalled[job.id.uid] = (job, job.setback)
            return
        was_stalled = self._stalled.pop(job.id.uid, None) is not None
        if was_stalled and job.bounds.role is Role.COMPETING and not job.setback:
            # The job has recovered, and whatever cured it may have cured the other stalled jobs.
            self._rounds, self._next_round_at = 0, -math.inf

    def forget(self, job: TrackedJob) -> None:
        self._stalled.pop(job.id.uid, None)

    def due_at(self) -> float:
        if not self._stalled:
            self._rounds = 0
            return math.inf
        waits = (each.until for _, each in self._stalled.values() if each.stage is Stage.LENT)
        return max(self._next_round_at, min(waits, default=math.inf))

    def begin_round(self, now: float, slots: int, time_to_stop: float) -> list[str]:
        """Starts the retries that are due, and returns the uids of the jobs whose setbacks changed.
        Where pods are slow to stop, a round costs more, and so rounds become rarer still."""
        first, longest = STALL_BACKOFF
        longest = max(longest, STOPS_BETWEEN_RETRIES * time_to_stop)
        self._rounds += 1
        self._next_round_at = now + delay_after(self._rounds + 1, first, longest)
        used, due, changed = 0, [], []
        # Two jobs that each got part of their minimum would only split the same room again.
        has_a_partial_one = False
        for job, setback in self._stalled.values():
            if setback.stage is Stage.LENT and now >= setback.until:
                due.append(
                    (min(setback.failures, _HABITUAL), setback.until, job.sequence, job, setback)
                )
            elif setback.stage is Stage.RETRYING and job.expectations.replicas > setback.keeps:
                used += _slots_for_a_retry(job, setback)
                has_a_partial_one |= setback.is_partial
            elif setback.stage is Stage.RETRYING:
                # This job was outranked all through the last round, so it goes to the back.
                job.setback_tracker.current = setback._replace(
                    stage=Stage.LENT, until=now, failures=setback.failures + 1
                )
                changed.append(job.id.uid)
        for *_, job, setback in sorted(due):
            needed = _slots_for_a_retry(job, setback)
            if used and used + needed > slots * RETRY_SHARE:
                break
            if not (setback.is_partial and has_a_partial_one):
                used, has_a_partial_one = used + needed, has_a_partial_one or setback.is_partial
                job.setback_tracker.current = setback._replace(stage=Stage.RETRYING)
                changed.append(job.id.uid)
        return changed


def _slots_for_a_retry(job: TrackedJob, setback: Setback) -> int:
    bounds = job.bounds
    return (bounds.step if setback.keeps else bounds.minimum) * bounds.slots_per_replica
