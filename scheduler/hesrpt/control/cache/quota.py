"""Finds by bisection how many replicas Kueue has quota for, since Kueue does not say, and admits a
count whole or not at all. The search's `limit` caps the job's grant."""

import math

from hesrpt.control import settings
from hesrpt.control.cache.backoff import Backoff
from hesrpt.control.decide.bounds import retry_limit
from hesrpt.control.snapshot import TargetView
from hesrpt.model.job import JobSpec
from hesrpt.model.reasons import Problem, Reason

_WAITING = Problem(
    Reason.WAITING_FOR_QUOTA,
    "Kueue has no quota for more of its pods. `kubectl describe workloads` says what is lacking.",
)


class QuotaSearch:
    """Halves the gap between the highest count admitted and the lowest refused. The search then
    keeps asking for one step more, and starts afresh once that step is admitted."""

    def __init__(self) -> None:
        self.limit: int | None = None
        self.is_at_the_edge = False
        """The target's count is the least that Kueue has refused, so it is worth leaving there."""
        self.problem: Problem | None = None
        self.review_at = math.inf
        self._admitted, self._asked, self._asked_at = 0, 0, math.inf
        self._refused: int | None = None
        self._lent = Backoff(*settings.STALL_BACKOFF)

    def watch(self, now: float, spec: JobSpec, target: TargetView) -> None:
        pods, count, admitted = target.pods, target.replicas, admitted_count(target)
        if count != self._asked:
            self._asked, self._asked_at = count, math.inf
        self._asked_at = min(self._asked_at, now) if pods.gated else math.inf
        if admitted == count > self._admitted:
            self._admitted = count
            if self._refused is not None and count >= self._refused:
                self._refused = None
                self._lent.clear()
        if now >= self._asked_at + settings.QUOTA_TIMEOUT:
            self._asked_at = now
            if count > admitted:
                self._admitted, self._refused = admitted, count
            if admitted < count <= retry_limit(spec, target, admitted) and now >= self._lent.until:
                self._lent.fail(now, _WAITING)

        one_more = retry_limit(spec, target, self._admitted)
        self.is_at_the_edge = count == one_more == self._refused
        self.problem = _WAITING if self._refused is not None or pods.gated > count else None
        if self._refused is None:
            self.limit = None
        elif admitted < self._admitted or now < self._lent.until:
            self.limit = self._admitted
        else:
            self.limit = max(one_more, (self._admitted + self._refused) // 2)
        if pods.gated:
            # If a count grows just as Kueue admits it, the new pods run beyond the quota.
            self.limit = count if self.limit is None else min(self.limit, count)
        is_lent = now < self._lent.until
        self.review_at = self._lent.until if is_lent else self._asked_at + settings.QUOTA_TIMEOUT


def admitted_count(target: TargetView) -> int:
    return max(0, min(target.replicas, target.pods.live - target.pods.gated))
