"""Tells whether a job has really changed width, when its reports do not say.

A pod is Ready before its worker has joined the job, and is terminating before its worker has
stopped. Meanwhile the old workers carry on, so the job's progress stays on the straight line that
it followed before the resize. A real change of width pauses the job or changes its speed, and so
takes the reports off that line.
"""

from typing import NamedTuple

# How far a steady job's progress strays, as a part of what it has done since the resize.
_UNSTEADINESS = 0.15


class Line(NamedTuple):
    """Progress at the old width: a report, and the fraction of the job done a second."""

    time: float
    fraction: float
    rate: float


class JoinWatch:
    """Holds back a job's reports after a resize, for as long as they stay on the old line.

    `patience` bounds the wait, since a job may resize with no pause and gain no speed.
    """

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._line: Line | None = None
        self._resized_at = 0.0
        self._on_the_line: list[tuple[float, float]] = []

    @property
    def is_at_the_old_width(self) -> bool:
        """Whether two reports in a row were on the line. A single one can be there by chance."""
        return len(self._on_the_line) > 1

    def start(self, time: float, line: Line | None) -> None:
        """Pods often become ready one by one, so a watch that is under way keeps its line."""
        if self._line is None or time > self._resized_at + self._patience:
            self._line, self._resized_at, self._on_the_line = line, time, []

    def cancel(self) -> None:
        self._line, self._on_the_line = None, []

    def sift(self, time: float, fraction: float) -> list[tuple[float, float]]:
        """The reports that are now known to be of work at the new width."""
        if self._line is None:
            return [(time, fraction)]
        since, start, rate = self._line
        ahead = (fraction - start) / rate - (time - since)
        elapsed = time - self._resized_at
        if abs(ahead) <= _UNSTEADINESS * elapsed and elapsed < self._patience:
            self._on_the_line = [*self._on_the_line[-1:], (time, fraction)]
            return []
        # A lone report on the line was there by chance if the job is now ahead. If the job is
        # behind, it has paused since, and that report was of work at the old width.
        by_chance = self._on_the_line if ahead > 0 and not self.is_at_the_old_width else []
        self.cancel()
        return [*by_chance, (time, fraction)]
