"""Fit k^p and Amdahl's law to one job's speeds, by least squares on logarithms.

Logarithms make every width count the same, and repeats are averaged by their geometric mean. The
closer formula is advised. The measured points, thinned to 64 at most, are advised instead if:

- the speed dips by over 10%, so that the job is never grown past its peak;
- the job is over 10% better than linear, since p is held to 1;
- neither formula is within 10%.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hesrpt.model.errors import InputError
from hesrpt.model.manifest import speedup_manifest
from hesrpt.model.speedup import MAX_POINTS, Amdahl, Floats, Measured, PowerLaw, Speedup

MIN_P = 0.01
# A formula is advised unless it is further off than this, or the data dips or beats linear by it.
TOLERANCE = 0.10


@dataclass(frozen=True, slots=True)
class Formula:
    """`error` is the root mean square of the log ratios to the data, as a fraction.

    `scale` is the speed that it gives one replica, over that of the narrowest measurement.
    """

    curve: Speedup
    error: float
    scale: float


@dataclass(frozen=True, slots=True)
class Fit:
    """`widths` and `speedups` are the data, with repeats averaged."""

    widths: Floats
    speedups: Floats
    p: float
    amdahl: float
    power_law: Formula
    amdahls_law: Formula
    best: Literal["p", "amdahl", "points"]
    reason: str
    remarks: tuple[str, ...]

    @property
    def curve(self) -> Speedup:
        """The advised curve, rounded as it is printed."""
        if self.best == "p":
            return PowerLaw(round(self.p, 3))
        if self.best == "amdahl":
            return Amdahl(_round_serial_part(self.amdahl))
        kept = np.flatnonzero(self.widths > 1)
        if len(kept) >= MAX_POINTS:
            spread = kept[np.linspace(0, len(kept) - 1, MAX_POINTS - 2).astype(int)]
            kept = np.union1d(spread, kept[self.speedups[kept].argmax()])
        return Measured.through(
            (int(self.widths[at]), float(f"{self.speedups[at]:.4g}")) for at in kept
        )

    @property
    def block(self) -> dict[str, Any]:
        return speedup_manifest(self.curve)


def fit_speeds(widths: Sequence[int], speeds: Sequence[float]) -> Fit:
    """Speeds are in any unit. Without one for 1 replica, that is fitted too."""
    distinct, group = np.unique(np.array(widths, dtype=np.float64), return_inverse=True)
    if len(distinct) < 2:
        raise InputError(f"a curve needs two widths or more, and only {distinct[0]:g} is measured")
    logs = np.bincount(group, np.log(speeds)) / np.bincount(group)
    slope = _slope(distinct, logs)
    p, fraction = min(max(slope, MIN_P), 1.0), _parallel_fraction(distinct, logs)
    power_law = _formula(PowerLaw(p), distinct, logs)
    amdahls_law = _formula(Amdahl(fraction), distinct, logs)
    closer = amdahls_law if amdahls_law.error < power_law.error - 1e-4 else power_law
    # A formula that fits badly must not distort the narrowest measurement, so anchor on that.
    speedups = np.exp(logs - logs[0]) * closer.curve(distinct[0])
    if not np.all((speedups >= 1e-6) & (speedups <= 1e6)):
        raise InputError("speeds differ over a million times: are they all in one unit?")

    objection = _objection(distinct, speedups, closer.error)
    return Fit(
        distinct,
        speedups,
        p,
        fraction,
        power_law,
        amdahls_law,
        best="points" if objection else "p" if closer is power_law else "amdahl",
        reason=objection or f"it is the closer formula, and within {TOLERANCE:.0%}",
        remarks=_remarks(distinct, slope),
    )


def _anchored(values: Floats, widths: Floats) -> Floats:
    """Logarithms less their level: the measured one at 1 replica, or else the best fitting."""
    level = values[..., :1] if widths[0] == 1 else values.mean(axis=-1, keepdims=True)
    return np.asarray(values - level)


def _slope(widths: Floats, logs: Floats) -> float:
    x, y = _anchored(np.log(widths), widths), _anchored(logs, widths)
    return float(x @ y / (x @ x))


def _parallel_fraction(widths: Floats, logs: Floats) -> float:
    """Narrow a grid over the serial part, whose small values matter most."""
    serial = np.concatenate([[0.0], np.geomspace(1e-8, 1, 161)])
    for _ in range(6):
        predicted = -np.log(serial[:, None] + (1 - serial[:, None]) / widths)
        best = int((_anchored(logs - predicted, widths) ** 2).sum(axis=1).argmin())
        chosen = float(serial[best])
        serial = np.linspace(serial[max(best - 1, 0)], serial[min(best + 1, len(serial) - 1)], 21)
    return 1 - chosen


def _formula(curve: Speedup, widths: Floats, logs: Floats) -> Formula:
    gaps = logs - np.log(curve.over(widths))
    misses = _anchored(gaps, widths)
    error = np.expm1(np.sqrt(np.mean(misses[widths > 1] ** 2)))
    return Formula(curve, float(error), float(np.exp(gaps[0] - misses[0] - logs[0])))


def _objection(widths: Floats, speedups: Floats, error: float) -> str | None:
    peaks = np.maximum.accumulate(speedups)
    if (dips := np.flatnonzero(speedups < peaks * (1 - TOLERANCE))).size:
        peak = widths[speedups[: dips[0]].argmax()]
        return f"the job runs slower on {widths[dips[0]]:g} replicas than on {peak:g}"
    if np.any(speedups / speedups[0] > widths / widths[0] * (1 + TOLERANCE)):
        return "the job is superlinear, which neither formula can be"
    return f"neither formula is within {TOLERANCE:.0%}" if error > TOLERANCE else None


def _remarks(widths: Floats, slope: float) -> tuple[str, ...]:
    remarks = {
        "Nothing was measured on 1 replica, so its speed is estimated.": widths[0] > 1,
        "Two widths cannot tell the formulas apart: measure a third.": len(widths) == 2,
        f"The data is superlinear, with p = {slope:.3f}; p is held to 1.": slope > 1.0005,
        f"More replicas do not help this job; p is held to {MIN_P}.": slope < MIN_P,
    }
    return tuple(remark for remark, applies in remarks.items() if applies)


def _round_serial_part(fraction: float) -> float:
    """0.9996 must not become 1: on thousands of replicas they are far apart."""
    return round(1 - float(f"{1 - fraction:.2g}" if fraction > 0.9 else f"{1 - fraction:.3f}"), 9)
