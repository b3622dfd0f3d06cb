"""Counts what a job has used: the slots that its pods have held, and the time that it has run.

Like the ledger of work, a meter is a reading and a rate. It changes only when the job's pods do, so
a steady job needs no writes, and a restarted operator goes on from the stored meter.
"""

import math
from typing import NamedTuple

# Sums of times are inexact, and a job that was stopped at its limit must not fall short of it.
_ROUNDING = 1e-4


class Meter(NamedTuple):
    slot_seconds: float = 0.0
    running_seconds: float = 0.0
    since: float = 0.0
    """The time of those two readings."""
    slots: int = 0
    """The slots that the job's pods have held since then, ready or not."""
    is_running: bool = False
    """Whether the job has had a ready replica since then."""
    first_ran_at: float | None = None

    def slot_seconds_at(self, now: float) -> float:
        return self.slot_seconds + self.slots * max(0.0, now - self.since)

    def running_seconds_at(self, now: float) -> float:
        return self.running_seconds + self.is_running * max(0.0, now - self.since)

    def time_of(self, running_seconds: float) -> float:
        """When the job has run for that long, if it goes on as it is."""
        left = running_seconds - self.running_seconds
        if left <= _ROUNDING:
            return -math.inf
        return self.since + left if self.is_running else math.inf

    def after(self, now: float, slots: int = 0, *, is_running: bool = False) -> "Meter":
        """The meter at a new rate. With no rate given, it stops."""
        if slots == self.slots and is_running == self.is_running:
            return self
        now = max(now, self.since)
        first = now if is_running and self.first_ran_at is None else self.first_ran_at
        readings = self.slot_seconds_at(now), self.running_seconds_at(now)
        return Meter(*readings, now, slots, is_running, first)
