"""States each ResourceQuota that is known as a ceiling on its namespace's jobs together.

Kubernetes removes no pod when a quota is lowered. Nor does a decision, until some job of that
namespace has no pods and could start within the new amount. Until then none of its jobs grows.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hesrpt.control.decide.constraints import Cause, Constraint
from hesrpt.control.decide.state import Demand, PoolState
from hesrpt.control.snapshot import QuotaLimit
from hesrpt.model.reasons import Reason

_Key = tuple[str, str, str]


class Quotas:
    """`demands` are the pool's, each narrowed to what its quotas could ever leave it."""

    def __init__(self, pool: PoolState) -> None:
        self.demands = list(pool.demands)
        self._amounts: dict[_Key, int] = {}
        sharers: dict[_Key, list[tuple[int, QuotaLimit]]] = {}
        for at, demand in enumerate(pool.demands):
            for limit in demand.quotas:
                sharers.setdefault(limit.identity, []).append((at, limit))
        for key, found in sharers.items():
            jobs = [(pool.demands[at], limit.each) for at, limit in found]
            amount = min(limit.amount for _, limit in found)
            spare = amount - sum(_firm(job) * each for job, each in jobs)
            held = sum(_worth_keeping(job) * each for job, each in jobs)
            is_frozen = held > amount and not any(_could_start(*job, spare) for job in jobs)
            self._amounts[key] = held if is_frozen else amount
            for (at, _), (job, each) in zip(found, jobs, strict=True):
                most = job.live if is_frozen else _firm(job) + max(spare, 0) // each
                most = max(most, _firm(job))
                self.demands[at] = self.demands[at].narrowed(most, Reason.WAITING_FOR_QUOTA)

    def constraints(self, demands: Sequence[Demand], claims: int) -> Iterator[Constraint]:
        """The first `claims` of the demands compete. A quota that cannot bind is left out."""
        left = self._left(demands[claims:], [each.bounds.minimum for each in demands[claims:]])
        sharers: dict[_Key, list[tuple[int, int]]] = {}
        for at, demand in enumerate(demands[:claims]):
            for limit in demand.quotas:
                sharers.setdefault(limit.identity, []).append((at, limit.each))
        for key, jobs in sharers.items():
            amount = max(left[key], sum(_firm(demands[at]) * each for at, each in jobs))
            if amount < sum(demands[at].bounds.maximum * each for at, each in jobs):
                unit = math.gcd(*(each for _, each in jobs))
                positions, usage = np.array([(at, each // unit) for at, each in jobs]).T
                yield Constraint(Cause.QUOTA, positions, usage, amount // unit)

    def left_by(self, demands: Sequence[Demand], counts: Sequence[int]) -> "QuotaLeft":
        """`counts` is for the first demands, which compete. The others have one count each."""
        fixed = [each.bounds.minimum for each in demands[len(counts) :]]
        return QuotaLeft(self._left(demands, [*counts, *fixed]))

    def _left(self, demands: Sequence[Demand], counts: Sequence[int]) -> dict[_Key, int]:
        left = self._amounts.copy()
        for demand, count in zip(demands, counts, strict=True):
            for limit in demand.quotas:
                left[limit.identity] -= count * limit.each
        return left


class QuotaLeft:
    """What some counts leave of each quota."""

    def __init__(self, left: dict[_Key, int]) -> None:
        self._left = left

    def tightest(self, limits: Sequence[QuotaLimit]) -> QuotaLimit:
        return min(limits, key=lambda limit: self._left[limit.identity] // limit.each)

    def seats(self, limits: Sequence[QuotaLimit]) -> float:
        """How many more replicas a job with those limits could have."""
        return min((max(self._left[it.identity], 0) // it.each for it in limits), default=math.inf)

    def is_overdrawn(self, limits: Sequence[QuotaLimit]) -> bool:
        return any(self._left[it.identity] < 0 for it in limits)

    def take(self, limits: Sequence[QuotaLimit], replicas: int) -> None:
        for limit in limits:
            self._left[limit.identity] -= replicas * limit.each


def _firm(job: Demand) -> int:
    return job.bounds.minimum if job.claim is None or job.bounds.keeps_minimum else 0


def _worth_keeping(job: Demand) -> int:
    """Its replicas that have pods, but for those that have failed to start."""
    return min(job.live, job.bounds.maximum) if job.bounds.stalled_count else job.live


def _could_start(job: Demand, each: int, spare: int) -> bool:
    is_waiting = job.claim is not None and not job.live
    return is_waiting and job.bounds.minimum <= min(job.bounds.maximum, spare // each)
