"""The distribution of a size that is not known, and what to tell a policy that wants one number.

The distribution is a histogram over the logarithm of the size. Every answer allows for the work
that the job has already done without ending, which rules out the smaller sizes.

A job that may be short deserves a trial: a short run, at a high rank, that shows whether it is. The
best trial is the one that is expected to finish the most weight for its work. That ratio is the
job's Gittins index, and sets its rank. For a size S, after work a, the index is

    max over b of  E[(1/S) if S <= b | S > a] / (E[min(S, b) - a | S > a] + overhead)

The best b is the end of the trial. A job that outlasts it is ranked again only once it has also
doubled its work, which keeps decisions few. Forecasts take the median size instead.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hesrpt.model.speedup import Floats

BIN = 0.2
# The bins are of log(size / scale), from about a millionth of the scale to a million times it.
_LOG_EDGES = np.arange(-70, 71) * BIN
LOG_MIDDLES = _LOG_EDGES[:-1] + BIN / 2
_EDGES, _MIDDLES = np.exp(_LOG_EDGES), np.exp(LOG_MIDDLES)
_LOWEST, _LAST = float(_LOG_EDGES[0]), len(_MIDDLES) - 1


def given_survivors(
    mass: Floats, works: Sequence[float], weight: float, steepness: float = 0.0
) -> Floats:
    """The distribution after other jobs have done these works, over the scale, and not ended.

    This is the Kaplan-Meier estimate, with `mass` counted as `weight` jobs: the chance of ending in
    a bin falls with each job that has passed it. A job counts for (work / size) ** steepness.
    """
    if not works:
        return mass
    passed = np.searchsorted(_EDGES[1:-1], works)
    tilt = _MIDDLES**steepness
    stopped_at = np.bincount(passed, minlength=len(mass))[1:] * tilt[:-1]
    survivors = np.append(_from_each_bin_on(stopped_at), 0.0) / tilt
    at_risk = _from_each_bin_on(mass) + survivors * (mass.sum() / weight)
    ending = mass / at_risk
    # The floor keeps rounding from ruling out all larger sizes.
    reaching = np.cumprod(np.maximum(1 - ending[:-1], 1e-12))
    return np.asarray(ending * np.append(1.0, reaching))


def _from_each_bin_on(values: Floats) -> Floats:
    return np.cumsum(values[::-1])[::-1]


class _Ranking(NamedTuple):
    size: float
    remaining: float
    trial_end: float


class Belief:
    """`mass` is the probability of each bin, none of which may be 0, and `scale` the middle size.

    Each trial is charged `overhead` seconds on top of its work. Otherwise the best trial would be a
    vanishingly short one, for the tiny chance of an instant end.
    """

    def __init__(self, mass: Floats, scale: float, overhead: float = 0.0) -> None:
        self._mass, self._scale, self._overhead = mass, scale, overhead / scale
        self._reaching = _from_each_bin_on(mass)
        # For each bin: the weight that is expected to finish in it, and the work expected in it.
        self._earned = mass / _MIDDLES
        self._spent = self._reaching * np.diff(_EDGES) - mass * (_EDGES[1:] - _MIDDLES)
        self._rankings: dict[int, _Ranking] = {}

    def size_and_remaining(self, work: float) -> tuple[float, float]:
        """The size and remaining work of a job of known size that deserves the same rank.

        Slowdown weighs a job by 1 / size, so the size is 1 / E[1 / S]. The remaining work is chosen
        so that weight / remaining equals the Gittins index.
        """
        at, along = self._place(work)
        size, remaining, _ = self._ranking(at)
        if not along:
            return size, remaining
        next_size, next_remaining, _ = self._ranking(at + 1)
        return size + along * (next_size - size), remaining + along * (next_remaining - remaining)

    def trial_end(self, work: float) -> float:
        """The work at which the best trial stops. A job that gets there deserves a lower rank."""
        return self._ranking(self._place(work)[0]).trial_end

    def quantile(self, level: float, work: float = 0.0) -> float:
        """The size that the job stays below with probability `level`, having done `work`."""
        at, along = self._place(work)
        beyond = (1 - level) * (self._reaching[at] - along * self._mass[at])
        found = max(at, int(np.count_nonzero(self._reaching >= beyond)) - 1)
        inside = (self._reaching[found] - beyond) / self._mass[found]
        return max(work, self._scale * math.exp(_LOG_EDGES[found] + inside * BIN))

    def _place(self, work: float) -> tuple[int, float]:
        """The bin that the work has reached, and the fraction of that bin that it has passed."""
        bins = (math.log(work / self._scale) - _LOWEST) / BIN if work > 0 else 0.0
        if not 0 < bins < _LAST:
            return (_LAST if bins > 0 else 0), 0.0
        return int(bins), bins % 1

    def _ranking(self, at: int) -> _Ranking:
        if at not in self._rankings:
            earned, spent = np.cumsum(self._earned[at:]), np.cumsum(self._spent[at:])
            spent += self._overhead * self._reaching[at]
            best = int((earned / spent).argmax())
            weight = earned[-1] / self._reaching[at]
            self._rankings[at] = _Ranking(
                float(self._scale / weight),
                float(self._scale * weight * spent[best] / earned[best]),
                float(self._scale * _EDGES[at + best + 1]),
            )
        return self._rankings[at]
