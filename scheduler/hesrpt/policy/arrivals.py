"""How long the present set of jobs can be expected to last before another arrives."""

import math

from hesrpt.model.durations import MINUTE

BURST_GAP = 30.0
PRIOR_SPAN = 10 * MINUTE
LONGEST_SILENCE = 10
"""In mean gaps. Chance explains a longer one once in 22,000 times, so the mean must be stale."""


class ArrivalHorizon:
    """The mean time between bursts of arrivals, since the first.

    A mean of recent gaps would fall to nothing after a burst, and freeze the pool just when
    departures have to be followed. This one counts a burst once, and grows through a silence.
    """

    def __init__(self) -> None:
        self._first = math.inf
        self._latest = -math.inf
        self._bursts = 0

    def record(self, arrival_time: float) -> None:
        """Call in order of arrival."""
        if arrival_time - self._latest > BURST_GAP:
            self._bursts += 1
        self._first = min(self._first, arrival_time)
        self._latest = max(self._latest, arrival_time)

    def horizon(self, now: float) -> float:
        """The expected time to the next arrival; infinite until one has been seen."""
        if not self._bursts:
            return math.inf
        mean_gap = (max(now - self._first, 0.0) + PRIOR_SPAN) / self._bursts
        return max(mean_gap, (now - self._latest) / LONGEST_SILENCE)
