"""Steps the operator on each change and each timer, for as long as this process is the leader. The
loop also keeps the heartbeat that /healthz checks."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Protocol

from hesrpt.control.backend import Backend
from hesrpt.control.cache.listener import Listener
from hesrpt.control.runtime.batcher import Batcher
from hesrpt.control.runtime.operator import Operator, Overview
from hesrpt.control.settings import FAILING_AFTER, HEARTBEAT, RETRY_AFTER_BUG, STUCK_AFTER

log = logging.getLogger(__name__)


class Timings(Protocol):
    def cycle_ran(self, seconds: float, reaction: float | None, *, failed: bool) -> None:
        """`reaction` runs from the change that woke the cycle, if any did, to the cycle's end."""


class Loop:
    """`term` names the present spell of leadership, and is None while this process may not act.

    Each term gets a new operator, which starts from the stored statuses: another process may have
    led in between.
    """

    def __init__(
        self,
        backend_for_term: Callable[[int], Backend],
        batcher: Batcher,
        term: Callable[[], int | None],
        listeners: Sequence[Listener],
        timings: Timings,
    ) -> None:
        self._backend_for_term = backend_for_term
        self._batcher = batcher
        self._term = term
        self._listeners = listeners
        self._timings = timings
        self._operator: Operator | None = None
        self._beat = time.monotonic()
        self._failing_since = math.inf
        self.stopping = False

    @property
    def summary(self) -> Overview | None:
        """None on a standby."""
        operator = self._operator
        return operator.summary if operator and self._term() is not None else None

    def seconds_since_heartbeat(self) -> float:
        return time.monotonic() - self._beat

    def is_alive(self) -> bool:
        return self.ailment() is None

    def ailment(self) -> str | None:
        if self.seconds_since_heartbeat() >= STUCK_AFTER:
            return "the loop is stuck"
        if time.monotonic() - self._failing_since >= FAILING_AFTER:
            return "every cycle fails; the log says why"
        return None

    def stop(self) -> None:
        """Safe in a signal handler. The cycle under way is finished first."""
        self.stopping = True
        self._batcher.nudge()

    def run(self) -> None:
        served, wake_at = None, math.inf
        while not self.stopping:
            self._beat = time.monotonic()
            woken, changed_at = self._batcher.wait(min(HEARTBEAT, wake_at - time.time()))
            term = self._term()
            if term != served:
                served, wake_at = term, math.inf if term is None else -math.inf
                self._failing_since = math.inf
                self._operator = None if term is None else self._new_operator(term)
            if self._operator and not self.stopping and (woken or time.time() >= wake_at):
                wake_at = self._step(self._operator, changed_at)

    def _new_operator(self, term: int) -> Operator:
        return Operator(self._backend_for_term(term), self._listeners, self._batcher.nudge)

    def _step(self, operator: Operator, changed_at: float | None) -> float:
        started, failed = time.monotonic(), False
        try:
            wake_at = operator.step()
        except Exception:
            log.exception("the cycle failed and will be run again")
            wake_at, failed = time.time() + RETRY_AFTER_BUG, True
        ended = time.monotonic()
        self._failing_since = min(self._failing_since, ended) if failed else math.inf
        reaction = None if changed_at is None else ended - changed_at
        self._timings.cycle_ran(ended - started, reaction, failed=failed)
        return wake_at
