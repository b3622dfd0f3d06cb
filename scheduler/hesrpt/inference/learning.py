"""Refits a job's size and speedup curve to its measured speeds, starting from what it declared.

The declared curve keeps its form, and only one parameter of it is varied over a grid. Each
candidate implies a size at every measured width. The best candidate is the one whose implied sizes
agree most closely, with a penalty for straying from the declared parameter.

A job is never resized just to measure it, so its curve is known only at the widths that it has had.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hesrpt.inference.measuring import Measurement
from hesrpt.model.job import clamped_size
from hesrpt.model.speedup import MAX_REPLICAS, Amdahl, Floats, Measured, PowerLaw, Speedup

# How far off a declared p, parallel fraction or exponent typically is.
_DECLARED_ERROR = 0.25
# Measurements contradict a declared size that is this many standard errors from their own.
_CONTRADICTION = 2.0
# The corrections to a curve's parameter that are tried.
_STEPS = np.arange(-500, 501) * 0.002


class Estimate(NamedTuple):
    """What a job is taken to be: its run time on one replica, its curve, and a resize's pause."""

    size: float
    speedup: Speedup
    pause: float = 0.0
    shrink_pause: float | None = None
    """The pause of a shrink. None unless it is known to differ from `pause`, which is a grow's."""

    def pause_of(self, before: int, after: int) -> float:
        return self.shrink_pause if after < before and self.shrink_pause is not None else self.pause


class Learned(NamedTuple):
    """What a job's reports show, with the evidence. This is stored, and overrides the spec."""

    size: float
    speedup: Speedup
    measurements: tuple[Measurement, ...] = ()


class _Curves(NamedTuple):
    """Curves of the declared kind that differ in one number."""

    declared: float
    lowest: float
    highest: float
    log_speedups: Callable[[Floats, Floats], Floats]
    curve: Callable[[float], Speedup]


@lru_cache(maxsize=1024)
def learn(
    declared: Speedup, measurements: tuple[Measurement, ...], declared_size: float | None = None
) -> Learned:
    """The most probable curve and size, given that rate = speedup(replicas) / size.

    Measurements at one width cannot tell a wrong curve from a wrong size, so the curve then stays
    as declared. With several widths the size is an extrapolation to one replica, which magnifies
    the errors of measurement. So a declared size stands unless the measurements contradict it.
    """
    widths, rates, precisions = np.array(measurements, dtype=np.float64).T
    curves = _curves_like(declared)
    lowest = min(curves.lowest, curves.declared)
    candidates = np.clip(curves.declared + _STEPS, lowest, curves.highest)
    log_sizes = curves.log_speedups(candidates[:, None], widths) - np.log(rates)
    mean_log_size = log_sizes @ precisions / precisions.sum()
    surprise = ((candidates - curves.declared) / _DECLARED_ERROR) ** 2
    misfit = (log_sizes - mean_log_size[:, None]) ** 2 @ precisions + surprise
    best = np.argmin(misfit)
    size = clamped_size(float(np.exp(mean_log_size[best])))
    if declared_size and len(measurements) > 1:
        as_declared = (log_sizes - np.log(declared_size)) ** 2 @ precisions + surprise
        if as_declared.min() <= misfit[best] + _CONTRADICTION**2:
            best, size = np.argmin(as_declared), declared_size
    chosen = float(candidates[best])
    curve = declared if chosen == curves.declared else curves.curve(round(chosen, 4))
    return Learned(size, curve, measurements)


def _curves_like(declared: Speedup) -> _Curves:
    match declared:
        case PowerLaw(p):
            return _Curves(p, 0.01, 1.0, lambda p, k: p * np.log(k), PowerLaw)
        case Amdahl(fraction):
            return _Curves(fraction, 0.0, 1.0, lambda f, k: -np.log(1 - f + f / k), Amdahl)

    # Measured points keep their shape, dips included, and are raised to a power.
    def log_speedups(power: Floats, k: Floats) -> Floats:
        blend = [np.interp(k, declared.replicas, unit) for unit in np.eye(len(declared.replicas))]
        return np.asarray(np.log(np.array(declared.speedups) ** power @ np.array(blend)))

    return _Curves(
        1.0,
        0.01,
        1.5,
        log_speedups,
        lambda power: Measured.through(
            (k, min(max(s**power, 1 / MAX_REPLICAS), MAX_REPLICAS)) for k, s in declared.points[1:]
        ),
    )
