"""A job's menu lists the counts that the job may be given in a pool, and its speed at each.

Working out speeds is a large part of a decision, so menus are cached, and jobs with the same curve
and bounds share one. A long menu keeps only its first entries and a sample of the rest.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hesrpt.model.speedup import Floats, Measured, Speedup, fastest_count
from hesrpt.policy.claims import Claim

Ints: TypeAlias = NDArray[np.int64]
MenuKey: TypeAlias = tuple[Speedup, int, int, int, int]

HEAD = 128
"""A menu keeps this many entries. Longer menus compute the rest on demand, to bound memory."""
_RUNG_RATIO = 1.25
# The cache keeps more menus than the present jobs need, since the same few tend to come again.
_MENUS_OF_A_JOB = 4
_SPARE_MENUS = 256


class Entries(NamedTuple):
    counts: Ints
    speeds: Floats


class Menu:
    """minimum, minimum + step, ... up to `peak`, the fewest replicas that run fastest.

    A job that does not fit in the pool has an empty menu and a peak of 0. Menus are shared between
    jobs and decisions, so their arrays must not be written to.
    """

    def __init__(self, speedup: Speedup, minimum: int, maximum: int, step: int, width: int) -> None:
        self.terms = (speedup, minimum, maximum, step, width)
        self.speedup = speedup
        self.minimum = minimum
        self.maximum = maximum
        self.step = step
        self.width = width
        self.peak = fastest_count(speedup, minimum, maximum, step)
        self.best_speed = speedup(self.peak or minimum)
        self.speed_at_minimum = speedup(minimum)
        self.length = (self.peak - minimum) // step + 1 if self.peak else 0

    def allows(self, count: int) -> bool:
        """Whether the job may run at this count, which may lie past the peak."""
        return self.minimum <= count <= self.maximum and (count - self.minimum) % self.step == 0

    def round_down(self, count: int) -> int:
        """The largest entry that is at most `count`, or 0."""
        count = min(count, self.peak)
        return count - (count - self.minimum) % self.step if count >= self.minimum else 0

    def fastest_within(self, slots: int) -> int:
        """The fastest entry that fits in `slots`, or 0."""
        room = slots // self.width
        if room >= self.peak:
            return self.peak
        return fastest_count(self.speedup, self.minimum, room, self.step)

    def entries(self, start: int, stop: int) -> Entries:
        return self._at(np.arange(max(start, 0), min(stop, self.length)))

    def window(self, start: int, stop: int) -> Entries:
        """As `entries`, but without computing anything if the cached head covers the range."""
        if stop > HEAD:
            return self.entries(start, stop)
        counts, speeds = self.head
        return Entries(counts[max(start, 0) : stop], speeds[max(start, 0) : stop])

    @cached_property
    def head(self) -> Entries:
        return self.entries(0, HEAD)

    @property
    def ladder(self) -> Entries:
        """All of a short menu. Of a long one, a sample that is spaced geometrically and includes
        the counts next to each measured point, where the curve has its corners."""
        counts, speeds = self.ladder_from_zero
        return Entries(counts[1:], speeds[1:])

    @cached_property
    def ladder_from_zero(self) -> Entries:
        rungs = np.arange(self.length) if self.length <= HEAD else _rungs(self.length)
        if self.length > HEAD and self.has_corners:
            rungs = np.union1d(rungs, self._corners)
        counts, speeds = self._at(rungs)
        return Entries(np.append(0, counts), np.append(0.0, speeds))

    @cached_property
    def has_corners(self) -> bool:
        """Only a measured curve can dip, or gain more from a later replica than an earlier one."""
        return isinstance(self.speedup, Measured)

    def gains(self, slots: int) -> Floats:
        """The speed that each of the first `slots` slots adds, on the menu's concave envelope."""
        return self._head_gains[:slots] if slots <= HEAD else self._envelope_gains(slots)

    @cached_property
    def _head_gains(self) -> Floats:
        return self._envelope_gains(min(HEAD, self.peak * self.width))

    def _envelope_gains(self, slots: int) -> Floats:
        if self.has_corners:
            counts, speeds = self._hull
        else:
            needed = (slots // self.width - self.minimum) // self.step + 2
            counts, speeds = self.head if needed <= HEAD else self.entries(0, needed)
        if counts[0] == self.step == self.width == 1 and not self.has_corners:
            gains = speeds[:slots].copy()
            gains[1:] -= speeds[: slots - 1]
            return gains
        ends = np.minimum(counts * self.width, slots)
        slopes = _increments(speeds) / _increments(counts * self.width)
        return slopes.repeat(_increments(ends).astype(np.int64))

    @cached_property
    def _hull(self) -> Entries:
        counts, speeds = self._at(self._corners)
        hull = [(0, 0.0)]
        for count, speed in zip(counts.tolist(), speeds.tolist(), strict=True):
            while len(hull) > 1 and _lies_below(hull[-2], hull[-1], (count, speed)):
                hull.pop()
            hull.append((count, speed))
        return Entries(*map(np.array, zip(*hull[1:], strict=True)))

    @cached_property
    def _corners(self) -> Ints:
        """The positions of the entries on either side of each measured point, and of the ends."""
        assert isinstance(self.speedup, Measured)
        below = (np.array(self.speedup.replicas) - self.minimum) // self.step
        return np.unique(np.concatenate([[0], below, below + 1]).clip(0, self.length - 1))

    def _at(self, positions: Ints) -> Entries:
        counts = self.minimum + self.step * positions
        return Entries(counts, self.speedup.over(counts))


class _RecentMenus:
    """A cache of two generations, sized by the number of jobs. A menu that is used moves to the
    young generation. When that fills it becomes the old generation, and the previous one is
    dropped."""

    def __init__(self) -> None:
        self._young: dict[MenuKey, Menu] = {}
        self._old: dict[MenuKey, Menu] = {}
        self._most_jobs = 0

    def of(self, claims: Sequence[Claim], slots: int) -> list[Menu]:
        self._most_jobs = max(self._most_jobs, len(claims))
        # A decision may ask about a job in a few pools: the whole, its team's, and what is left.
        if len(self._young) > _MENUS_OF_A_JOB * self._most_jobs + _SPARE_MENUS:
            self._old, self._young, self._most_jobs = self._young, {}, len(claims)
        menus, young = [], self._young
        for claim in claims:
            width, maximum = claim.slots_per_replica, claim.maximum
            if maximum * width > slots:
                maximum = slots // width
            terms = (claim.speedup, claim.minimum, maximum, claim.step, width)
            menu = young.get(terms)
            if menu is None:
                menu = young[terms] = self._old.get(terms) or Menu(*terms)
            menus.append(menu)
        return menus


menus_of = _RecentMenus().of


@lru_cache(maxsize=256)
def _rungs(length: int) -> Ints:
    spaced = np.geomspace(1, length, int(np.log(length) / np.log(_RUNG_RATIO)) + 2)
    return np.unique(np.rint(spaced).astype(np.int64)) - 1


def _increments(rising: Ints | Floats) -> Floats:
    steps = rising.astype(np.float64)
    steps[1:] -= rising[:-1]
    return steps


def _lies_below(
    left: tuple[int, float], middle: tuple[int, float], right: tuple[int, float]
) -> bool:
    rise, run = right[1] - left[1], right[0] - left[0]
    return (middle[1] - left[1]) * run <= rise * (middle[0] - left[0])
