"""From a job's progress reports to its speed at each width, that is, each count of replicas.

A stint is a series of reports at one width. Its speed is the slope of a line fitted to those
reports, after the gaps with an unusual rate, such as a stall or a rollback, are cut out. Stints at
the same width are merged, each weighted by its precision.
"""

import math
from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

import numpy as np

# These two limits bound the memory that a job takes, and the size of its status.
_REPORTS_IN_A_STINT = 128
_MOST_WIDTHS_MEASURED = 32
# How far off the gain between two reports typically is.
_ONE_GAIN_ERROR = 0.15
# No speed counts as known better than this, so that new measurements can displace old ones.
_LEAST_SPEED_ERROR = 0.02
# How far off a job's declared or learned speed in another pool typically is.
_OTHER_POOL_ERROR = 0.3
# For normal noise, the standard deviation over the median absolute deviation.
_MAD_TO_SIGMA = 1.4826


class Measurement(NamedTuple):
    """`rate` is the fraction of the job done a second; `precision` is 1 / variance of its log."""

    replicas: int
    rate: float
    precision: float

    def elsewhere(self, factor: float) -> "Measurement":
        """What this says of a pool that is `factor` times slower, until that is measured too."""
        precision = min(self.precision, _OTHER_POOL_ERROR**-2)
        return Measurement(self.replicas, self.rate / factor, precision)

    def merged(self, other: "Measurement") -> "Measurement":
        total = self.precision + other.precision
        rate = self.rate * (other.rate / self.rate) ** (other.precision / total)
        return Measurement(self.replicas, rate, min(total, _LEAST_SPEED_ERROR**-2))


class Speedometer:
    """Measures one job, and keeps one Measurement for each width."""

    def __init__(self, known: Iterable[Measurement] = ()) -> None:
        self._known = {each.replicas: each for each in known}
        self._replicas = 0
        self._stint: list[tuple[float, float]] = []
        self._latest = tuple(sorted(self._known.values()))
        self._measure_at = 0

    def record(self, time: float, fraction: float, replicas: int) -> None:
        if replicas != self._replicas:
            self.interrupt()
        elif len(self._stint) >= _REPORTS_IN_A_STINT:
            self._close_stint(keeping=self._stint[-1:])
        self._replicas = replicas
        if replicas and (not self._stint or time > self._stint[-1][0]):
            self._stint.append((time, fraction))
        if len(self._stint) >= self._measure_at:
            # One more report adds little to many, so wait until the stint is a quarter longer.
            self._measure_at = len(self._stint) * 5 // 4
            self._latest = tuple(sorted(self._with_stint().values()))

    def interrupt(self) -> None:
        """Ends the stint, since the gain up to the next report belongs to no single width."""
        self._close_stint(keeping=[])

    def measurements(self) -> tuple[Measurement, ...]:
        return self._latest

    def _close_stint(self, keeping: list[tuple[float, float]]) -> None:
        self._known, self._stint, self._measure_at = self._with_stint(), keeping, 0

    def _with_stint(self) -> dict[int, Measurement]:
        latest = _measure(self._replicas, self._stint)
        if latest is None:
            return self._known
        known = dict(self._known)
        earlier = known.pop(latest.replicas, None)
        if len(known) >= _MOST_WIDTHS_MEASURED:
            del known[min(known.values(), key=lambda each: each.precision).replicas]
        known[latest.replicas] = earlier.merged(latest) if earlier else latest
        return known


def _measure(replicas: int, stint: list[tuple[float, float]]) -> Measurement | None:
    """The slope of progress over time, after cutting out stalls and rollbacks."""
    if len(stint) < 2:
        return None
    gaps, gains = np.diff(np.array(stint), axis=0).T
    rates = gains / gaps
    if len(rates) < 3:
        steady = rates > 0.5 * max(rates.max(), 0)
    else:
        typical = median(rates.tolist())
        deviations = np.abs(rates - typical)
        steady = deviations <= max(
            4 * _MAD_TO_SIGMA * median(deviations.tolist()), 0.25 * abs(typical)
        )
    count = int(steady.sum())
    if not count:
        return None
    times = np.append(0.0, np.cumsum(gaps[steady]))
    progress = np.append(0.0, np.cumsum(gains[steady]))
    times -= times.mean()
    progress -= progress.mean()
    spread = float(times @ times)
    rate = float(times @ progress) / spread
    if not rate > 1e-15:
        return None
    residuals = progress - rate * times
    slope_error = math.sqrt(float(residuals @ residuals) / max(count - 1, 1) / spread) / rate
    variance = slope_error**2 + _ONE_GAIN_ERROR**2 / count + _LEAST_SPEED_ERROR**2
    return Measurement(replicas, rate, 1 / variance)
