"""Estimates the time to a pool's next arrival, from the mean gap between past bursts of arrivals.
The policy uses that horizon to judge whether a resize will last long enough to repay its pause."""

import math
from typing import NamedTuple

from hesrpt.model.durations import MINUTE

BURST_GAP = 30.0
"""Arrivals this close share one resize, which takes about as long."""
PRIOR_SPAN = 10 * MINUTE
"""Added to the history, so that the first few arrivals do not make the horizon tiny."""
LONGEST_SILENCE = 10
"""In mean gaps. Only 1 in 22,000 silences is longer by chance, so the mean must be stale."""


class Arrivals(NamedTuple):
    """All that needs to be remembered of a pool's arrivals."""

    first: float = math.inf
    latest: float = -math.inf
    bursts: int = 0

    def horizon(self, now: float) -> float:
        """The expected time to the next arrival. Infinite until some job has arrived."""
        if not self.bursts:
            return math.inf
        mean_gap = (max(now - self.first, 0.0) + PRIOR_SPAN) / self.bursts
        return max(mean_gap, (now - self.latest) / LONGEST_SILENCE)


class ArrivalHorizon:
    """The mean time between bursts of arrivals, since the first.

    A mean of recent gaps would fall to nothing after a burst, and freeze the pool just when
    departures have to be followed. This one counts a burst once, and grows through a silence.
    """

    def __init__(self, seen: Arrivals | None = None) -> None:
        self.seen = seen or Arrivals()

    def record(self, arrival_time: float) -> None:
        """Call in order of arrival."""
        first, latest, bursts = self.seen
        bursts += arrival_time - latest > BURST_GAP
        self.seen = Arrivals(min(first, arrival_time), max(latest, arrival_time), bursts)

    def horizon(self, now: float) -> float:
        return self.seen.horizon(now)
