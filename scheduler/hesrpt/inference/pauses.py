"""How long a resize really stops a job, from its reports on either side."""

from typing import NamedTuple

# The first report after a resize may tell of earlier work. The next three give the new speed.
_REPORTS_NEEDED = 4
# How far off the work done between a resize and a report typically is, as a part of that time.
_TIMING_ERROR = 0.1


class Pauses(NamedTuple):
    """In seconds, without work that is booked as lost. None until one has been timed."""

    grow: float | None = None
    shrink: float | None = None

    def over(self, other: "Pauses") -> "Pauses":
        """These, with the other's where there is none."""
        grow = other.grow if self.grow is None else self.grow
        return Pauses(grow, other.shrink if self.shrink is None else self.shrink)


class PauseTimer:
    """Draws the line of progress after a resize back to the progress before it."""

    def __init__(self, timed: Pauses) -> None:
        self.timed = timed
        self._resize: tuple[float, float, str, float] | None = None
        self._reports: list[tuple[float, float]] = []

    def start(self, time: float, fraction: float, expected: float, *, grew: bool) -> None:
        self._resize, self._reports = (time, fraction, "grow" if grew else "shrink", expected), []

    def cancel(self) -> None:
        self._resize = None

    def set_back(self, lost: float) -> None:
        """That fraction of the job is booked as lost work, so redoing it is no part of a pause."""
        if self._resize:
            time, fraction, direction, expected = self._resize
            self._resize = (time, fraction - lost, direction, expected)

    def record(self, time: float, fraction: float, *, at_old_width: bool = False) -> None:
        if self._resize is None:
            return
        if at_old_width and self._reports:
            # The old workers are still at work, so the pause has not begun.
            self._resize, self._reports = (time, fraction, *self._resize[2:]), []
        self._reports.append((time, fraction))
        if len(self._reports) < _REPORTS_NEEDED:
            return
        (began, before, direction, expected), self._resize = self._resize, None
        resumed, after = self._reports[1]
        if fraction <= after or resumed < began:
            return
        seconds_per_fraction = (time - resumed) / (fraction - after)
        pause = max(0.0, resumed - began - (after - before) * seconds_per_fraction)
        # Rare reports time a short pause badly, so they move what was expected only a little.
        spread, error = max(pause, expected), _TIMING_ERROR * max(resumed - began - pause, 1e-3)
        weight = spread**2 / (spread**2 + 4 * error**2)
        if getattr(self.timed, direction) is not None:
            weight /= 2
        self.timed = self.timed._replace(**{direction: expected + weight * (pause - expected)})
