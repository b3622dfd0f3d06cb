"""The work that a job has done, and what that says about the work that is left.

A change that no operator watched is dated by the cluster's timestamps, which are whole seconds. A
pod that vanished meanwhile leaves none, so it counts until it is missed, or not at all if it also
started then.
"""

import math
from typing import NamedTuple

from hesrpt.control.settings import OVERRUN_GRACE, OVERRUN_GROWTH


class Ledger(NamedTuple):
    """`work` seconds were done at time `since`, and the work grows by `rate` from then on.

    A ledger changes only when the rate does, so storing it needs no periodic writes. During the
    pause that follows a resize, `since` lies in the future.
    """

    work: float = 0.0
    since: float = 0.0
    rate: float = 0.0
    ready: int = 0

    def work_at(self, time: float) -> float:
        return self.work + self.rate * (time - self.since) if time > self.since else self.work

    def time_of(self, work: float) -> float:
        """When the ledger reaches that much work."""
        if work <= self.work:
            return -math.inf
        return self.since + (work - self.work) / self.rate if self.rate else math.inf

    def moved(self, time: float, ready: int, rate: float, pause: float = 0.0) -> "Ledger":
        """Go on at another rate from `time`. A pause that is under way runs its course."""
        resumes = max(time + pause, self.since) if rate else time
        return Ledger(self.work_at(time), resumes, rate, ready)


class Unmeasured(NamedTuple):
    """The progress that a job reported before its speed was known, and the work counted for it.

    The two can be far apart, as when the job began from a checkpoint or declared a wrong size.
    """

    fraction: float = 0.0
    work: float = 0.0

    def plus(self, gain: float, work: float) -> "Unmeasured":
        return Unmeasured(min(1.0, self.fraction + max(gain, 0.0)), self.work + max(work, 0.0))


def size_and_remaining(size: float, work: float) -> tuple[float, float]:
    """What the policy is told of a job believed to be of `size` that has done `work`."""
    if work < size:
        return size, size - work
    if work < overrun_point(size):
        return size, size * OVERRUN_GRACE
    return work * OVERRUN_GROWTH, work * (OVERRUN_GROWTH - 1)


def fraction_done(size: float, work: float, reported: float | None) -> float:
    """The reported fraction, or else a guess that never falls and never reaches 1."""
    return min(work / size, 0.99) if reported is None else reported


def overrun_point(size: float) -> float:
    return size * (1 + OVERRUN_GRACE)
