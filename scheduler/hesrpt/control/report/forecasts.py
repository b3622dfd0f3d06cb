"""Keeps each job's forecast fresh, away from the path of decisions."""

import logging
import math
import threading
from collections.abc import Callable
from functools import partial

from hesrpt.control.cache.cache import Cache
from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.decide.forecast import forecast
from hesrpt.control.settings import FORECAST_STILLNESS, LONGEST_FORECAST_DELAY, MAX_FORECAST
from hesrpt.control.status import Outlook

log = logging.getLogger(__name__)


class Forecasts:
    """With `on_ready`, they run on a thread, one at a time. Without, they run in place."""

    def __init__(self, on_ready: Callable[[], None] | None = None) -> None:
        self._on_ready = on_ready
        self._outlooks: dict[str, Outlook | None] = {}
        # Each result with its pool's name. Threads only append to this.
        self._finished: list[tuple[str, dict[str, Outlook | None]]] = []
        self._revisions: dict[str, int] = {}
        # For each pool: when its forecast is due, and the latest that this may be put off to.
        self._due: dict[str, tuple[float, float]] = {}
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
                _, latest = self._due.get(name, (now, now + LONGEST_FORECAST_DELAY))
                self._due[name] = (min(now + FORECAST_STILLNESS, latest), latest)
        for name in sorted(self._due, key=self._due.__getitem__):
            if self._due[name][0] <= now and not self._busy:
                del self._due[name]
                if due := state.pools.get(name):
                    self._start(name, partial(forecast, due.state(now), due.decision, now), now)
        if self._busy:
            return math.inf
        return min((due for due, _ in self._due.values()), default=math.inf)

    def collect(self, cache: Cache) -> list[tuple[TrackedPool, TrackedJob]]:
        """Takes in the forecasts that have finished, and returns the jobs that they are of."""
        updated = []
        while self._finished:
            name, outlooks = self._finished.pop(0)
            for uid, outlook in outlooks.items():
                if (pool := cache.pools.get(name)) and uid in pool.jobs:
                    self._outlooks[uid] = outlook
                    updated.append((pool, pool.jobs[uid]))
        return updated

    def _start(self, pool: str, run: Callable[[], dict[str, Outlook]], now: float) -> None:
        def work() -> None:
            near = {
                uid: outlook if outlook.finish - now < MAX_FORECAST else None
                for uid, outlook in run().items()
            }
            self._finished.append((pool, near))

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
