"""How much faster a job runs on k replicas than on one.

Curves are immutable and hashable. Call one for a single count, or use `over` for an array.
"""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hesrpt.model.errors import InputError

Floats: TypeAlias = NDArray[np.float64]

MAX_REPLICAS = 1_000_000
MAX_POINTS = 64


@dataclass(frozen=True, slots=True)
class PowerLaw:
    """s(k) = k^p, the paper's curve."""

    p: float

    def __post_init__(self) -> None:
        if not 0 < self.p <= 1:
            raise InputError(f"p must be above 0 and at most 1, not {self.p:g}")

    def __call__(self, replicas: float) -> float:
        return float(replicas**self.p)

    def over(self, replicas: ArrayLike) -> Floats:
        return np.asarray(replicas, dtype=np.float64) ** self.p

    def __str__(self) -> str:
        return f"p={self.p:.3g}"


@dataclass(frozen=True, slots=True)
class Amdahl:
    """Amdahl's law: `fraction` of the work is parallel, and the rest is serial."""

    fraction: float

    def __post_init__(self) -> None:
        if not 0 <= self.fraction <= 1:
            raise InputError(f"amdahl must be from 0 to 1, not {self.fraction:g}")

    def __call__(self, replicas: float) -> float:
        return replicas / (self.fraction + (1 - self.fraction) * replicas) if replicas else 0.0

    def over(self, replicas: ArrayLike) -> Floats:
        counts = np.asarray(replicas, dtype=np.float64)
        divisors = self.fraction + (1 - self.fraction) * counts
        return counts / np.where(counts > 0, divisors, 1.0)

    def __str__(self) -> str:
        return f"amdahl={self.fraction:.3g}"


@dataclass(frozen=True, slots=True)
class Measured:
    """Straight lines through measured points, flat after the last. The curve may dip.

    Build one with `through`, which checks the points and adds (0, 0) and (1, 1).
    """

    replicas: tuple[int, ...]
    speedups: tuple[float, ...]

    @classmethod
    def through(cls, points: Iterable[tuple[int, float]]) -> "Measured":
        given = sorted(points)
        if not 1 <= len(given) <= MAX_POINTS:
            raise InputError(f"points must have 1 to {MAX_POINTS} entries, not {len(given)}")
        for count, speedup in given:
            if not 1 <= count <= MAX_REPLICAS:
                raise InputError(f"points: replicas must be 1 to {MAX_REPLICAS}, not {count}")
            if not 1 / MAX_REPLICAS <= speedup <= MAX_REPLICAS:
                raise InputError(f"points: {speedup:g} at {count} replicas is not a speedup")
            if count == 1 and speedup != 1:
                raise InputError(f"points: the speedup of 1 replica is 1, not {speedup:g}")
        for (count, _), (following, _) in pairwise(given):
            if count == following:
                raise InputError(f"points: {count} replicas is listed twice")
        joined = {0: 0.0, 1: 1.0} | dict(given)
        return cls(tuple(joined), tuple(map(float, joined.values())))

    @property
    def points(self) -> list[tuple[int, float]]:
        """The points from (1, 1) on."""
        return list(zip(self.replicas[1:], self.speedups[1:], strict=True))

    def __call__(self, replicas: float) -> float:
        right = bisect_right(self.replicas, replicas)
        if right == len(self.replicas):
            return self.speedups[-1]
        left = right - 1
        along = (replicas - self.replicas[left]) / (self.replicas[right] - self.replicas[left])
        return self.speedups[left] + along * (self.speedups[right] - self.speedups[left])

    def over(self, replicas: ArrayLike) -> Floats:
        counts = np.asarray(replicas, dtype=np.float64)
        return np.asarray(np.interp(counts, self.replicas, self.speedups))

    def __str__(self) -> str:
        return " ".join(f"{count}:{speedup:.3g}" for count, speedup in self.points)


Speedup: TypeAlias = PowerLaw | Amdahl | Measured


def fastest_count(speedup: Speedup, minimum: int, maximum: int, step: int = 1) -> int:
    """The fewest of minimum, minimum + step, ... up to maximum replicas that run fastest.

    Returns 0 when the maximum is below the minimum.
    """
    if maximum < minimum:
        return 0
    largest = maximum - (maximum - minimum) % step
    if isinstance(speedup, PowerLaw):
        return largest
    if isinstance(speedup, Amdahl):
        return largest if speedup(largest) > speedup(minimum) else minimum
    return _fastest_measured(speedup, minimum, largest, step)


@lru_cache(maxsize=4096)
def _fastest_measured(speedup: Measured, minimum: int, largest: int, step: int) -> int:
    # Between two points the curve is straight, so the best count is next to a point or a bound.
    candidates = {minimum, largest}
    for corner in speedup.replicas:
        if minimum < corner < largest:
            below = corner - (corner - minimum) % step
            candidates.update((below, below + step))
    return max(sorted(candidates), key=speedup)
