"""Keeps each job's forecast fresh without delaying decisions. A pool is forecast once it has been
still for a moment, from a copy of its state, and the publisher collects the result later."""

import logging
import math
import threading
from collections.abc import Callable

from hesrpt.control import settings
from hesrpt.control.cache.cache import Cache
from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.decide.forecast import forecast
from hesrpt.control.decide.state import PoolState
from hesrpt.control.status import Outlook

log = logging.getLogger(__name__)


class Forecasts:
    """With `on_ready`, forecasts run on a thread, one at a time. Without it, they run in place."""

    def __init__(self, on_ready: Callable[[], None] | None = None) -> None:
        self._on_ready = on_ready
        self._outlooks: dict[str, Outlook | None] = {}
        # Each result with its pool's name. Threads only append to this.
        self._finished: list[tuple[str, dict[str, Outlook | None]]] = []
        self._revisions: dict[str, int] = {}
        # For each pool: when its forecast is due, and the latest that this may be put off to.
        self._due: dict[str, tuple[float, float]] = {}
        # For each pool: when all its jobs were last forecast, and its revision then.
        self._last_whole: dict[str, tuple[float, int]] = {}
        self._busy = False

    def of(self, job: TrackedJob, otherwise: Outlook | None) -> Outlook | None:
        return self._outlooks.get(job.id.uid, otherwise)

    def forget(self, job: TrackedJob) -> None:
        self._outlooks.pop(job.id.uid, None)

    def refresh(self, state: Cache) -> float:
        """Start the forecast that is due, if any. Returns when to be called again."""
        now = state.now
        for name, pool in state.pools.items():
            if self._revisions.get(name) != pool.revision:
                self._revisions[name] = pool.revision
                _, latest = self._due.get(name, (now, math.inf))
                latest = min(latest, now + settings.LONGEST_FORECAST_DELAY)
                self._due[name] = (min(now + settings.FORECAST_STILLNESS, latest), latest)
        for name in sorted(self._due, key=self._due.__getitem__):
            if self._due[name][0] <= now and not self._busy:
                del self._due[name]
                if name in state.pools:
                    self._start(state.pools[name], now)
        if self._busy:
            return math.inf
        return min((due for due, _ in self._due.values()), default=math.inf)

    def collect(self, cache: Cache) -> list[tuple[TrackedPool, TrackedJob]]:
        """Takes in the forecasts that have finished, and returns the jobs that they cover."""
        updated = []
        while self._finished:
            name, outlooks = self._finished.pop(0)
            for uid, outlook in outlooks.items():
                if (pool := cache.pools.get(name)) and uid in pool.jobs:
                    self._outlooks[uid] = outlook
                    updated.append((pool, pool.jobs[uid]))
        return updated

    def _scope(self, pool: TrackedPool, now: float) -> PoolState:
        """The state to forecast. A backlog is costly and changes slowly, so is mostly left out."""
        front = pool.state(now)
        if front.backlog:
            time, revision = self._last_whole.get(pool.name, (-math.inf, 0))
            # Arrivals are stamped in whole seconds.
            has_newcomer = pool.arrivals.seen.latest > time - 1
            if not has_newcomer and pool.revision - revision <= front.backlog.jobs:
                return front
            if now < (allowed_at := time + settings.BACKLOG_FORECAST_GAP * front.backlog.jobs):
                self._due[pool.name] = (allowed_at, allowed_at)
                return front
        self._last_whole[pool.name] = (now, pool.revision)
        return pool.state(now, whole=True) if front.backlog else front

    def _start(self, pool: TrackedPool, now: float) -> None:
        scope, standing, active = self._scope(pool, now), pool.decision, set(pool.active)

        def work() -> None:
            found = {
                uid: outlook if outlook.finish - now < settings.MAX_FORECAST else None
                for uid, outlook in forecast(scope, standing, now).items()
                if uid in active or not scope.backlog
            }
            self._finished.append((pool.name, found))

        def work_aside(on_ready: Callable[[], None]) -> None:
            try:
                work()
            except Exception:
                log.exception("forecast failed; the last one stands")
            self._busy = False
            on_ready()

        if self._on_ready is None:
            work()
        else:
            self._busy = True
            threading.Thread(target=work_aside, args=[self._on_ready], daemon=True).start()
