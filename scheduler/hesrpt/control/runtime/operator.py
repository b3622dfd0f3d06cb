"""The cycle with all that an operator adds to it. Each step runs the cycle, starts any forecast
that is due, publishes statuses and Events, and leaves a summary for other threads to read."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hesrpt.compat.backends import full_backend
from hesrpt.control.backend import Backend
from hesrpt.control.cache.cache import JobError
from hesrpt.control.cache.listener import Listener
from hesrpt.control.cycle import Cycle
from hesrpt.control.report.expiry import Expiry
from hesrpt.control.report.forecasts import Forecasts
from hesrpt.control.report.pools import PoolPublisher, PoolReport
from hesrpt.control.report.publisher import JobReport, Publisher
from hesrpt.control.report.usage import UsageNotes
from hesrpt.control.runtime.culprits import Culprit, Rehearsal, find_culprits
from hesrpt.control.runtime.quarantine import Quarantine
from hesrpt.control.settings import FORECAST_STILLNESS, RETRY_AFTER_BUG
from hesrpt.control.snapshot import Snapshot

# If a step still raises after so many rounds of setting jobs aside, the fault is hardly a job's.
_MOST_ATTEMPTS = 4


class Overview(NamedTuple):
    """Immutable, and replaced whole after each cycle, so that any thread may read it."""

    pools: Sequence[PoolReport] = ()
    jobs: Sequence[JobReport] = ()


class Operator:
    def __init__(
        self,
        backend: Backend,
        listeners: Sequence[Listener] = (),
        on_forecast: Callable[[], None] | None = None,
    ) -> None:
        backend = full_backend(backend)
        self._quarantine = Quarantine(backend)
        self._forecasts = Forecasts(on_forecast)
        self._usage = UsageNotes(backend.note_usage)
        self._publisher = Publisher(backend, self._forecasts, self._usage)
        self._expiry = Expiry(backend.expire)
        self._pools = PoolPublisher(backend.store_pool)
        self.cycle = Cycle(self._quarantine, [self._publisher, self._expiry, *listeners])
        self.summary = Overview()
        self._next_search_at = -math.inf

    def step(self) -> float:
        """Returns the time at which to step again, even if nothing happens in the cluster.

        Jobs that make a step raise are set aside. The exception escapes only if no job is to blame.
        """
        for _ in range(_MOST_ATTEMPTS - 1):
            try:
                return min(self._step(), self._quarantine.retry_at)
            except Exception as error:
                if not (culprits := self._culprits_of(error)):
                    raise
            for view, cause in culprits:
                self._quarantine.add(view, cause)
            self.cycle.cache.evict(view.id.uid for view, _ in culprits)
        return min(self._step(), self._quarantine.retry_at)

    def _culprits_of(self, error: Exception) -> list[Culprit]:
        snapshot = self._quarantine.last_snapshot
        if snapshot is None:
            return []
        if snapshot.now >= self._next_search_at:
            if culprits := find_culprits(snapshot, _rehearse):
                return culprits
            # A search is costly, and while cycles fail each change in the cluster would start one.
            self._next_search_at = snapshot.now + RETRY_AFTER_BUG
        if isinstance(error, JobError):
            return [Culprit(view, error) for view in snapshot.jobs if view.id == error.job]
        return []

    def _step(self) -> float:
        wake_at = self.cycle.run_once()
        if wake_at <= self.cycle.cache.now:
            # The cycle has just written. Run it again, so that statuses tell of the result.
            wake_at = self.cycle.run_once()
        wake_at = min(wake_at, self._forecasts.refresh(self.cycle.cache))
        pools = self._pools.publish(self.cycle.cache)
        self.summary = Overview(pools, self._publisher.publish(self.cycle.cache))
        now = self.cycle.cache.now
        return min(wake_at, self._usage.run(now), self._expiry.run(now))


def _rehearse(snapshot: Snapshot) -> None:
    """Two steps of a new operator that writes nothing. The second makes the forecasts."""
    backend = Rehearsal(snapshot)
    operator = Operator(backend)
    operator._step()
    backend.wait(FORECAST_STILLNESS)
    operator._step()
