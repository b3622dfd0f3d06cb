"""The one level-triggered cycle: snapshot, account for work, decide, apply."""

import math
from collections.abc import Sequence

from hesrpt.control.backend import Backend, Resize, Verdict, WriteResult
from hesrpt.control.job import TrackedJob
from hesrpt.control.listener import Listener
from hesrpt.control.moves import next_moves
from hesrpt.control.pool import TrackedPool
from hesrpt.control.state import NO_POOL, State

_STALE_RETRY = 1.0


class Cycle:
    """Running it again on an unchanged cluster decides nothing and writes nothing."""

    def __init__(self, backend: Backend, listeners: Sequence[Listener] = ()) -> None:
        self.state = State(listeners)
        self._backend = backend
        self._listeners = listeners

    def run_once(self) -> float:
        """Returns the time at which to run again, even if nothing happens in the cluster."""
        snapshot = self._backend.snapshot()
        self.state.account(snapshot)
        self._decide()
        retry_at = self._apply()
        return min(retry_at, self.state.review_at())

    def _decide(self) -> None:
        for pool in self.state.pools.values():
            if self.state.now >= pool.decide_at:
                pool.decide(self.state.now)
                if pool.name != NO_POOL:
                    for listener in self._listeners:
                        listener.decided(pool)

    def _apply(self) -> float:
        retry_at = math.inf
        movers, requests = [], []
        for pool in self.state.pools.values():
            moves = next_moves(pool, self.state.now)
            retry_at = min(retry_at, moves.retry_at)
            for job, replicas in moves.resizes:
                assert job.target_uid is not None
                movers.append((pool, job))
                requests.append(Resize(job.id, job.target_uid, job.holding.replicas, replicas))
        if requests:
            results = self._backend.resize(requests)
            for (pool, job), request, result in zip(movers, requests, results, strict=True):
                self._note_result(pool, job, request, result)
        return retry_at

    def _note_result(
        self, pool: TrackedPool, job: TrackedJob, request: Resize, result: WriteResult
    ) -> None:
        # Look at it again at once, even if its next view is the same as its last.
        job.review_at = self.state.now
        now = max(self.state.now, result.time)
        match result.verdict:
            case Verdict.APPLIED:
                job.note_write(now, request.after, certain=True)
                pool.resizes += 1
                for listener in self._listeners:
                    listener.resized(pool, job, request.before, request.after)
            case Verdict.STALE:
                job.retry_at = now + _STALE_RETRY
            case Verdict.UNKNOWN:
                job.note_write(now, request.after, certain=False)
                job.setbacks.note_rejection(now, result.detail, pool.resizes)
            case Verdict.REJECTED:
                job.setbacks.note_rejection(now, result.detail, pool.resizes)
