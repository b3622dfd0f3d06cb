"""Credits each of a job's reports to the width that really did the work.

After a resize, the old workers may go on reporting for a while. A report that names its width is
believed. For any other, a JoinWatch judges whether the new width has taken effect.
"""

from collections.abc import Iterable

from hesrpt.control.settings import JOINING_TIME
from hesrpt.control.snapshot import Report, TargetView
from hesrpt.inference.joining import JoinWatch, Line
from hesrpt.inference.measuring import Measurement, Speedometer


class SpeedTracker:
    def __init__(self, known: Iterable[Measurement]) -> None:
        self._speedometer = Speedometer(known)
        self._join_watch = JoinWatch(JOINING_TIME)

    def measurements(self) -> tuple[Measurement, ...]:
        return self._speedometer.measurements()

    def interrupt(self) -> None:
        """The ready replicas changed, and no old workers can be carrying on."""
        self._speedometer.interrupt()
        self._join_watch.cancel()

    def note_resize(self, time: float, old_width: int, last: Report | None) -> None:
        """`last` is the latest report of work at the old width, if there was one."""
        rates = [each.rate for each in self.measurements() if each.replicas == old_width]
        line = Line(last.time, last.fraction, rates[0]) if last and rates else None
        self._join_watch.start(time, line)
        self._speedometer.interrupt()

    def record(self, report: Report, ready: int, target: TargetView) -> bool:
        """Returns whether the report is known to be of work at another width than `ready`."""
        if not report.time:
            return False
        if report.replicas:
            self._speedometer.record(report.time, report.fraction, report.replicas)
            return report.replicas != ready
        if target.save_time is not None and target.pods.terminating:
            # The old workers are still saving, and say how far they got.
            return True
        for time, fraction in self._join_watch.sift(report.time, report.fraction):
            self._speedometer.record(time, fraction, ready)
        return self._join_watch.is_at_the_old_width
