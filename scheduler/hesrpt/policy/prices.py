"""What a second of each job's work costs the objective, the delay to later jobs included.

Take jobs from last to finish to first, and let F(n) be the most priced work that those taken so far
can do on n slots. The next job's price is the highest at which no way of sharing the pool earns
more than the weight of all the jobs in it. F(N) is the weight of the jobs before, so

    price = min over its counts k of (weight + F(N) - F(N - k)) / s(k)
"""

from functools import lru_cache
from typing import Protocol, Self

import numpy as np

from hesrpt.model.speedup import Floats
from hesrpt.policy.menu import HEAD, Ints, Menu

SMALL_POOL = 32


class Market(Protocol):
    """The function F of this module's docstring, for the jobs admitted so far."""

    def admit(self, menu: Menu, weight: float) -> float:
        """Add a job that will finish before all the others, and return its price."""

    def admit_crowd(self, weight: float) -> None:
        """Add many parked jobs of that total weight. They raise what every slot earns alike."""

    def copy(self) -> Self: ...


def empty_market(slots: int) -> Market:
    """ConcaveMarket is faster, but ignores minimums and steps, which matter in a small pool."""
    if slots <= SMALL_POOL:
        return ExactMarket(np.zeros(slots + 1))
    return ConcaveMarket(np.zeros(slots), idle=slots)


class ConcaveMarket:
    """F as what each slot earns, with each curve taken at its concave envelope.

    The first `idle` slots earn nothing. The rest are put in rising order once a job needs them.
    """

    def __init__(self, earnings: Floats, idle: int = 0) -> None:
        self._earnings = earnings
        self._idle, self._is_sorted = idle, not idle

    def admit(self, menu: Menu, weight: float) -> float:
        if (taken := menu.peak * menu.width) <= self._idle and menu.length <= HEAD:
            # The job displaces nobody, so its fastest count is its cheapest.
            price, self._idle = weight / menu.head.speeds.item(-1), self._idle - taken
            slots = self._earnings[self._idle : self._idle + taken]
            np.multiply(menu.gains(taken), price, out=slots)
            return price
        self._stop_counting_idle()
        price, taken = self._cheapest_count(menu, weight)
        np.multiply(menu.gains(taken), price, out=self._earnings[taken - 1 :: -1])
        self._earnings.sort(kind="stable")  # Merges the two sorted runs in linear time.
        return price

    def admit_crowd(self, weight: float) -> None:
        self._stop_counting_idle()
        self._earnings += weight / len(self._earnings)

    def copy(self) -> Self:
        self._stop_counting_idle()
        return type(self)(self._earnings.copy())

    def _stop_counting_idle(self) -> None:
        if not self._is_sorted:
            self._earnings.sort()
            self._idle, self._is_sorted = 0, True

    def _cheapest_count(self, menu: Menu, weight: float) -> tuple[float, int]:
        """The job's price, and the slots that it takes at that price."""
        speeds = menu.head.speeds
        if menu.length > HEAD and menu.has_corners:
            speeds = menu.entries(0, menu.length).speeds
        first, stride = menu.minimum * menu.width, menu.step * menu.width
        # Every running sum below starts with this slot, so this adds the weight to all of them.
        self._earnings[0] += weight
        while True:
            displaced = np.add.accumulate(self._earnings[: first + stride * (len(speeds) - 1)])
            costs = displaced[first - 1 :: stride] / speeds
            best = int(costs.argmin())
            # On a concave curve the cost falls and then rises, so the search can stop at a turn.
            if best < len(speeds) - 1 or len(speeds) == menu.length:
                return costs.item(best), first + stride * best
            speeds = menu.entries(0, 4 * len(speeds)).speeds


class ExactMarket:
    """F as a table, at a cost of slots times counts for each job."""

    def __init__(self, best: Floats) -> None:
        self._best = best

    def admit(self, menu: Menu, weight: float) -> float:
        speeds, best = menu.head.speeds, self._best
        left_over, penalty = _slots_left_over(
            menu.minimum, menu.step, menu.length, menu.width, len(best)
        )
        shared = best.take(left_over)
        price: float = min(((best.item(-1) - shared[:, -1] + weight) / speeds).tolist())
        shared += (price * speeds)[:, None] + penalty
        self._best = np.maximum(best, np.maximum.reduce(shared))
        return price

    def admit_crowd(self, weight: float) -> None:
        slots = len(self._best) - 1
        self._best = self._best + np.arange(slots + 1) * (weight / slots)

    def copy(self) -> Self:
        return type(self)(self._best)


@lru_cache(maxsize=1024)
def _slots_left_over(
    minimum: int, step: int, length: int, width: int, sizes: int
) -> tuple[Ints, Floats]:
    """For each count of a menu and each size of pool: the slots that the count leaves, and minus
    infinity where it does not fit."""
    left = np.arange(sizes) - ((minimum + step * np.arange(length)) * width)[:, None]
    return np.maximum(left, 0), np.where(left < 0, -np.inf, 0.0)
