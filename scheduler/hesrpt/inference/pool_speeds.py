"""Learns how fast a family of jobs runs in each pool, from one user's history in those pools.

Each run shows a speed: the size that it declared over the work that it really did. Where jobs
declare no size, only the ratios between a family's run times say anything, and they say less.

The log of a speed is taken to be the sum of the pool's part, the family's part, and a part for that
family in that pool. So a new family starts from what the user's other families have shown, and its
own runs count for more the less the user's runs scatter.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from hesrpt.inference.history import RUNS_OF_A_FAMILY, Record
from hesrpt.model.pool_choice import MAX_SPEED, MIN_SPEED

# Standard deviations of log speeds: between GPU types, and between families on one type.
_POOL_SPREAD, _OWN_SPREAD = 0.7, 0.3
# Between families, and between one family's runs until there are runs to measure that by.
_SPREADS_WITH_SIZES, _SPREADS_WITHOUT = (0.5, 0.2), (2.5, 1.0)
_FITTING_ROUNDS = 4


class Speed(NamedTuple):
    likely: float = 1.0
    hoped: float = 1.0
    """Higher in the pools that are less well known. Routing goes by this, so those get tried."""
    is_guess: bool = False
    """The job's family has no run in the pool."""


class _Cell(NamedTuple):
    """What is known of one log speed, such as that of one family in one pool."""

    mean: float
    variance: float
    runs: int = 0

    @property
    def weight(self) -> float:
        return 1 / (_OWN_SPREAD**2 + self.variance)


class PoolSpeeds:
    """`records` are one user's, one for each pool. `has_size` is true of the jobs to be judged."""

    def __init__(self, records: Sequence[Record], *, has_size: bool) -> None:
        self._pools, self._has_size = [record.pool for record in records], has_size
        family_spread, run_spread = _SPREADS_WITH_SIZES if has_size else _SPREADS_WITHOUT
        self._cells = _cells_of(records, has_size, run_spread)
        self._mean = fmean(cell.mean for cell in self._cells.values()) if self._cells else 0.0
        self._of_family: dict[str, _Cell] = {}
        self._of_pool: dict[str, _Cell] = {}
        for _ in range(_FITTING_ROUNDS):
            self._of_family = self._fit(0, self._of_pool, family_spread)
            self._of_pool = self._fit(1, self._of_family, _POOL_SPREAD)

    def of(self, family: str) -> dict[str, Speed]:
        found = {pool: self._log_speed(family, pool) for pool in self._pools}
        # With no size there is no speed of 1 to measure from, so the pools' mean stands for that.
        origin = 0.0 if self._has_size else fmean(each.mean for each in found.values())
        runs = sum(cell.runs for (of, _), cell in self._cells.items() if of == family)
        untried = {pool for pool in found if (family, pool) not in self._cells}
        # The more often a family runs, the more it has to gain by trying another pool once.
        doubts = {
            pool: math.sqrt(each.variance) * (1 + (pool in untried) * math.log1p(runs))
            for pool, each in found.items()
        }
        speeds, least = {}, min(doubts.values())
        for pool, (mean, *_) in found.items():
            likely = mean - origin
            hoped = likely + doubts[pool] - least
            speeds[pool] = Speed(_speed(likely), _speed(hoped), pool in untried)
        return speeds

    def _log_speed(self, family: str, pool: str) -> _Cell:
        of_pool = self._of_pool.get(pool, _Cell(0.0, _POOL_SPREAD**2))
        mean = self._mean + of_pool.mean + self._of_family.get(family, _Cell(0.0, 0.0)).mean
        variance = of_pool.variance + _OWN_SPREAD**2
        if own := self._cells.get((family, pool)):
            trust = variance / (variance + own.variance)
            mean, variance = mean + trust * (own.mean - mean), variance * (1 - trust)
        return _Cell(mean, variance)

    def _fit(self, axis: int, others: dict[str, _Cell], spread: float) -> dict[str, _Cell]:
        """The families' parts (axis 0) or the pools' (axis 1), given the parts of the `others`."""
        sums: dict[str, float] = defaultdict(float)
        weights: dict[str, float] = defaultdict(lambda: spread**-2)
        for key, cell in self._cells.items():
            other = others[key[1 - axis]].mean if others else 0.0
            sums[key[axis]] += cell.weight * (cell.mean - self._mean - other)
            weights[key[axis]] += cell.weight
        return {name: _Cell(sums[name] / weight, 1 / weight) for name, weight in weights.items()}


def _cells_of(
    records: Sequence[Record], has_size: bool, run_spread: float
) -> dict[tuple[str, str], _Cell]:
    logs: dict[tuple[str, str], list[float]] = defaultdict(list)
    for record in records:
        for run in record.runs:
            size = run.size_at_speed_one if has_size else 1.0
            if size and len(newest := logs[run.family, record.pool]) < RUNS_OF_A_FAMILY:
                newest.append(math.log(size / run.size))
    means = {key: sum(each) / len(each) for key, each in logs.items()}
    scatter = sum((value - means[key]) ** 2 for key, each in logs.items() for value in each)
    repeats = sum(len(each) - 1 for each in logs.values())
    variance = (scatter + run_spread**2) / (repeats + 1)
    return {key: _Cell(means[key], variance / len(each), len(each)) for key, each in logs.items()}


def _speed(log_speed: float) -> float:
    return min(max(math.exp(log_speed), MIN_SPEED), MAX_SPEED)
