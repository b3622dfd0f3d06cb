"""How long a resize really stops a job, from the job's reports on either side of the resize.

The reports after a resize show the job's new speed. At that speed, the progress made since the
resize accounts for some of the time that has passed, and the rest of that time was the pause. Each
timing moves the expected pause part of the way, and further if it is precise.
"""

from typing import NamedTuple

# The first report after a resize may tell of earlier work. The next three give the new speed.
_REPORTS_NEEDED = 4
# How far off the work done between a resize and a report typically is, as a part of that time.
_TIMING_ERROR = 0.1


class Pauses(NamedTuple):
    """The pauses of a grow and of a shrink, in seconds. Each is None until it has been timed.

    The time that a job spends redoing lost work is not part of a pause.
    """

    grow: float | None = None
    shrink: float | None = None

    def over(self, other: "Pauses") -> "Pauses":
        """These pauses, with any that is None taken from `other`."""
        grow = other.grow if self.grow is None else self.grow
        return Pauses(grow, other.shrink if self.shrink is None else self.shrink)


class _Resize(NamedTuple):
    """A resize whose pause is being timed."""

    time: float
    fraction: float
    """The fraction of the job that was done at that time."""
    grew: bool
    expected_pause: float


class PauseTimer:
    """Times one job's resizes, one at a time. `timed` has the result so far."""

    def __init__(self, timed: Pauses) -> None:
        self.timed = timed
        self._resize: _Resize | None = None
        self._reports: list[tuple[float, float]] = []

    def start(self, time: float, fraction: float, expected: float, *, grew: bool) -> None:
        self._resize, self._reports = _Resize(time, fraction, grew, expected), []

    def cancel(self) -> None:
        self._resize = None

    def set_back(self, lost: float) -> None:
        """`lost`, a fraction of the job, is booked as lost work, so redoing it is not a pause."""
        if self._resize:
            self._resize = self._resize._replace(fraction=self._resize.fraction - lost)

    def record(self, time: float, fraction: float, *, at_old_width: bool = False) -> None:
        if self._resize is None:
            return
        if at_old_width and self._reports:
            # The old workers are still at work, so the pause has not begun.
            self._resize, self._reports = self._resize._replace(time=time, fraction=fraction), []
        self._reports.append((time, fraction))
        if len(self._reports) < _REPORTS_NEEDED:
            return
        began, before, grew, expected = self._resize
        self._resize = None
        resumed, after = self._reports[1]
        if fraction <= after or resumed < began:
            return
        seconds_per_fraction = (time - resumed) / (fraction - after)
        pause = max(0.0, resumed - began - (after - before) * seconds_per_fraction)
        # Rare reports time a short pause badly, so they move what was expected only a little.
        spread, error = max(pause, expected), _TIMING_ERROR * max(resumed - began - pause, 1e-3)
        weight = spread**2 / (spread**2 + 4 * error**2)
        earlier_timing = self.timed.grow if grew else self.timed.shrink
        if earlier_timing is not None:
            weight /= 2
        timed = expected + weight * (pause - expected)
        self.timed = self.timed._replace(grow=timed) if grew else self.timed._replace(shrink=timed)
