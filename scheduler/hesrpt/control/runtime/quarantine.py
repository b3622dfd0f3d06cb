"""Keeps the jobs that made a cycle raise out of the cycle's sight, until they change.

Such a job is not resized, and the room of its pods comes off its pool. When it is let back in, the
cycle takes it up from its stored status, as after a restart.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from hesrpt.control.backend import Event, FullBackend, Resize, WriteResult
from hesrpt.control.cache.backoff import Backoff
from hesrpt.control.cache.cache import JobError
from hesrpt.control.settings import SET_ASIDE_BACKOFF
from hesrpt.control.snapshot import (
    JobId,
    JobView,
    PoolView,
    Snapshot,
    TargetView,
)
from hesrpt.control.status import Condition, JobStatus
from hesrpt.model.reasons import ConditionType, Problem, set_aside_for

log = logging.getLogger(__name__)


class _State(NamedTuple):
    """All that is known of a job but its status, which the operator writes itself."""

    edits: object
    """What people change: its spec, its pool's spec, and which workload it has."""
    view: JobView


class Quarantine(FullBackend):
    """A backend that is the real one, less the jobs that are set aside."""

    def __init__(self, real: FullBackend) -> None:
        self.history = real.history
        self.last_snapshot: Snapshot | None = None
        """The snapshot that the cycle was last given. None if the real backend has since failed."""
        self.retry_at = math.inf
        """When a job that has changed will be let back in."""
        self._real = real
        self._set_aside: dict[str, _State] = {}
        # Kept after a job is let back in, so that a job that fails again waits longer.
        self._backoffs: dict[str, Backoff] = {}

    def add(self, view: JobView, error: Exception) -> None:
        """`view` is from `last_snapshot`."""
        snapshot, uid = self.last_snapshot, view.id.uid
        assert snapshot is not None
        cause = error.__cause__ if isinstance(error, JobError) and error.__cause__ else error
        problem = set_aside_for(cause)
        log.error("set aside", exc_info=cause, extra={"job": str(view.id)})
        self._set_aside[uid] = _state_of(view, snapshot)
        present = {each.id.uid for each in snapshot.jobs} | self._set_aside.keys()
        self._backoffs = {key: each for key, each in self._backoffs.items() if key in present}
        self._backoffs.setdefault(uid, Backoff(*SET_ASIDE_BACKOFF)).fail(snapshot.now, problem)
        self.store(view.id, _status_of(view, problem, snapshot.now))
        self.announce(Event(view.id, problem.reason, problem.message, warning=True))

    def snapshot(self) -> Snapshot:
        self.last_snapshot, self.retry_at = None, math.inf
        real = self._real.snapshot()
        self.last_snapshot = self._without_those_set_aside(real) if self._set_aside else real
        return self.last_snapshot

    def resize(self, requests: Sequence[Resize]) -> Sequence[WriteResult]:
        return self._real.resize(requests)

    def store(self, job: JobId, status: JobStatus) -> None:
        self._real.store(job, status)

    def announce(self, event: Event) -> None:
        self._real.announce(event)

    def rent(self, pool: str, nodes: int) -> None:
        self._real.rent(pool, nodes)

    def _without_those_set_aside(self, real: Snapshot) -> Snapshot:
        pools, jobs, still_aside = dict(real.pools), [], {}
        for view in real.jobs:
            if view.id.uid not in self._set_aside or self._is_due(view, real):
                jobs.append(view)
                continue
            still_aside[view.id.uid] = self._set_aside[view.id.uid]
            if view.spec and view.target and view.spec.pool in pools:
                pools[view.spec.pool] = _less_the_pods_of(view.target, pools[view.spec.pool])
        self._set_aside = still_aside
        return real._replace(pools=pools).with_jobs(jobs)

    def _is_due(self, view: JobView, snapshot: Snapshot) -> bool:
        before, state = self._set_aside[view.id.uid], _state_of(view, snapshot)
        if state == before:
            return False
        allowed_at = self._backoffs[view.id.uid].until
        if state.edits != before.edits or snapshot.now >= allowed_at:
            return True
        self.retry_at = min(self.retry_at, allowed_at)
        return False


def _state_of(view: JobView, snapshot: Snapshot) -> _State:
    pool = snapshot.pools.get(view.spec.pool) if view.spec else None
    edits = (view.generation, view.spec, view.target_uid, pool.spec if pool else None)
    return _State(edits, view._replace(stored=None))


def _less_the_pods_of(target: TargetView, pool: PoolView) -> PoolView:
    shape, live, stopping, leader, leader_node = target.footprint
    taken = (target.pods.placed + target.pods.terminating) * target.slots_per_replica
    pods = [(node, shape) for node in (*live, *stopping)]
    if leader and leader_node >= 0:
        taken += leader.slots
        pods.append((leader_node, leader))
    return pool.without(taken, pods)


def _status_of(view: JobView, problem: Problem, now: float) -> JobStatus:
    """The stored status, so that no work is forgotten, without what is no longer kept fresh."""
    stored = view.stored or JobStatus()
    earlier = stored.condition(ConditionType.ACCEPTED)
    since = earlier.since if earlier and not earlier.holds else now
    refusal = Condition(ConditionType.ACCEPTED, False, *problem, since)
    kept = (each for each in stored.conditions if stored.phase.is_final and each is not earlier)
    return replace(
        stored,
        observed_generation=view.generation,
        outlook=None,
        finish_range=None,
        conditions=(refusal, *kept),
    )
