"""The paper's optimal policy: divisible nodes, one curve k^p, and every job present at the start.

Jobs are numbered from last to finish to first, z(i) is the weight of the first i, and c = 1/(1-p).

Of m jobs, job i gets the share (z(i) / z(m))^c - (z(i-1) / z(m))^c. At p = 1 that is strict
priority.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hesrpt.model.speedup import Floats


def shares(weights: ArrayLike, p: float) -> Floats:
    """Each job's fraction of the pool, for weights ordered from last to finish to first."""
    each = np.asarray(weights, dtype=np.float64)
    if not each.size:
        return each
    totals = np.cumsum(each)
    if p == 1:
        return np.append(np.zeros(each.size - 1), 1.0)
    # The ratio stays inside the power, which would otherwise overflow for p near 1.
    return np.asarray((totals / totals[-1]) ** (1 / (1 - p)) * _leading_shares(each, p))


def optimal_cost(sizes: ArrayLike, weights: ArrayLike, p: float, slots: float) -> float:
    """The least possible sum of weight times finish time."""
    work, each, _ = _last_to_first(sizes, weights)
    prices = np.cumsum(each) * (_leading_shares(each, p) ** (1 - p) if p < 1 else 1.0)
    return float(work @ prices / slots**p)


def finish_times(sizes: ArrayLike, weights: ArrayLike, p: float, slots: float) -> Floats:
    """When each job finishes, in the order given. They finish in rising size over weight."""
    work, each, order = _last_to_first(sizes, weights)
    finish = np.empty_like(work)
    now = 0.0
    while work.size:
        speeds = (shares(each[: work.size], p) * slots) ** p
        phase = max(float(work[-1] / speeds[-1]), 0.0)
        now += phase
        finish[order[work.size - 1]] = now
        work = (work - phase * speeds)[:-1]
    return finish


def _leading_shares(weights: Floats, p: float) -> Floats:
    """1 - (z(i-1)/z(i))^c: the share of job i once it is the next to finish."""
    with np.errstate(divide="ignore"):
        return np.asarray(-np.expm1(np.log1p(-weights / np.cumsum(weights)) / (1 - p)))


def _last_to_first(sizes: ArrayLike, weights: ArrayLike) -> tuple[Floats, Floats, NDArray[np.intp]]:
    work = np.asarray(sizes, dtype=np.float64)
    each = np.asarray(weights, dtype=np.float64)
    order = np.argsort(work / each, kind="stable")[::-1]
    return work[order], each[order], order
