"""Keeps each job's forecast fresh, away from the path of decisions."""

import logging
import math
import threading
from collections.abc import Callable

from hesrpt.control.foresight import forecaster
from hesrpt.control.job import TrackedJob
from hesrpt.control.pool import TrackedPool
from hesrpt.control.state import State
from hesrpt.control.status import Outlook
from hesrpt.model.durations import DAY

log = logging.getLogger(__name__)

# A pool is forecast once it has been still this long, or has been changing for the longer time.
_STILLNESS = 0.5
_LONGEST_DELAY = 10.0
# Beyond this a date says nothing, and soon cannot be written.
MAX_FORECAST = 36500 * DAY


class Outlooks:
    """With `on_ready`, forecasts run on a thread, one at a time. Without, they run in place."""

    def __init__(self, on_ready: Callable[[], None] | None = None) -> None:
        self._on_ready = on_ready
        self._by_pool: dict[str, dict[str, Outlook | None]] = {}
        self._seen: dict[str, int] = {}
        self._due: dict[str, tuple[float, float]] = {}
        self._busy = False

    def of(self, job: TrackedJob, otherwise: Outlook | None) -> Outlook | None:
        pool = job.view.spec.pool if job.view.spec else ""
        return self._by_pool.get(pool, {}).get(job.id.uid, otherwise)

    def refresh(self, state: State) -> float:
        """Start the forecast that is due, if any. Returns when to be called again."""
        now = state.now
        for name, pool in state.pools.items():
            if self._seen.get(name) != pool.revision:
                self._seen[name] = pool.revision
                deadline = self._due[name][1] if name in self._due else now + _LONGEST_DELAY
                self._due[name] = (min(now + _STILLNESS, deadline), deadline)
        for name in sorted(self._due, key=self._due.__getitem__):
            if self._due[name][0] <= now and not self._busy:
                del self._due[name]
                if name in state.pools:
                    self._start(state.pools[name], now)
        if self._busy:
            return math.inf
        return min((due for due, _ in self._due.values()), default=math.inf)

    def _start(self, pool: TrackedPool, now: float) -> None:
        question = pool.question(now)
        uids = [job.id.uid for job in question.jobs]
        run = forecaster(pool, question)

        def work() -> None:
            result = run()
            self._by_pool[pool.name] = {
                uid: Outlook(finish, change) if finish - now < MAX_FORECAST else None
                for uid, finish, change in zip(uids, result.finish, result.next_change, strict=True)
            }

        if self._on_ready is None or not uids:
            work()
        else:
            self._busy = True
            threading.Thread(target=self._work_aside, args=[work], daemon=True).start()

    def _work_aside(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception:
            log.exception("forecast failed; the last one stands")
        self._busy = False
        if self._on_ready:
            self._on_ready()
