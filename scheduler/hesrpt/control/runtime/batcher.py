"""Wakes the loop when the cluster changes. A lone change wakes it at once. Changes that come close
together are a burst, and wake it once, when the burst ends or has lasted too long."""

import math
import threading
import time
from collections.abc import Callable

from hesrpt.control.settings import BURST_GAP, LONGEST_BATCH


class Batcher:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._condition = threading.Condition()
        self._first: float | None = None
        self._last = -math.inf
        self._in_burst = False
        self._nudged = False

    def changed(self) -> None:
        """Something in the cluster has changed."""
        with self._condition:
            now = self._clock()
            self._in_burst = now - self._last < BURST_GAP
            self._last = now
            if self._first is None:
                self._first = now
                self._condition.notify()

    def nudge(self) -> None:
        """Wake the loop for a reason of its own, which starts no burst."""
        with self._condition:
            self._nudged = True
            self._condition.notify()

    def batch_ends_at(self) -> float | None:
        """When the changes so far should be acted on, or None if there are none."""
        if self._first is None or not self._in_burst:
            return self._first
        return min(self._last + BURST_GAP, self._first + LONGEST_BATCH)

    def wait(self, timeout: float) -> tuple[bool, float | None]:
        """Returns whether the wait was cut short, and the clock at the first change, if any.

        A burst under way is waited out even past the timeout.
        """
        deadline = self._clock() + timeout
        with self._condition:
            while True:
                until = self.batch_ends_at()
                if until is None:
                    until = -math.inf if self._nudged else deadline
                if (left := until - self._clock()) <= 0:
                    break
                self._condition.wait(left)
            first, nudged = self._first, self._nudged
            self._first, self._nudged = None, False
        return nudged or first is not None, first
