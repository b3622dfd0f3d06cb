"""Splits what a namespace uses of its ResourceQuotas between its jobs and everything else.

The jobs' part is counted from their pods. The rest is what a quota's status shows beyond that. But
a status and the pods are never seen at the same moment, so the rest is known only within a range,
and its estimate moves no further than it must. Otherwise each resize would seem to change a quota.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from hesrpt.backends.kube.records.quantities import Amounts
from hesrpt.backends.kube.records.quotas import Quota
from hesrpt.control.snapshot import QuotaLimit

# By a quota's name and one of its keys, in thousandths.
_Charges = Counter[tuple[str, str]]


class Holding(NamedTuple):
    """The pods of one job, of which no shrink may remove the `firm` ones. With no pool, it is a pod
    that is stopping and is no job's, as after its job was deleted."""

    pool: str | None
    requests: Amounts
    pods: int = 1
    firm: int = 0


class QuotaBooks:
    def __init__(self, namespace: str) -> None:
        self._namespace = namespace
        self.quotas: Sequence[Quota] = ()
        self._held: dict[str | None, _Charges] = defaultdict(Counter)
        self._firm: dict[str | None, _Charges] = defaultdict(Counter)
        # The range of what the jobs have held since the last look.
        self._least, self._most = _Charges(), _Charges()
        # The rest as estimated, and the least that it could be by the last look.
        self._rest, self._rest_seen = _Charges(), _Charges()
        self._held_at_look: dict[str | None, _Charges] = {}
        self._hard = _Charges()

    def update(self, holdings: Iterable[Holding], looked: Sequence[Quota] | None) -> bool:
        """`looked` is a new list of the quotas. Returns whether any job's limits may differ."""
        before = self._terms()
        self.quotas = self.quotas if looked is None else looked
        self._held, self._firm = defaultdict(Counter), defaultdict(Counter)
        for pool, requests, pods, firm in holdings:
            for key, amount in self._charges(requests):
                self._held[pool][key] += pods * amount
                self._firm[pool][key] += firm * amount
        total = sum(self._held.values(), _Charges())
        self._least, self._most = self._least & total, self._most | total
        if looked is not None:
            self._estimate_the_rest(total)
        return self._terms() != before

    def limits(self, pool: str, requests: Amounts, pods: int) -> Iterator[QuotaLimit]:
        """For a job of that pool, whose replicas have that many such pods."""
        for key, amount in self._charges(requests):
            elsewhere = sum(it[key] for name, it in self._held_at_look.items() if name != pool)
            left = max(self._hard[key] - self._rest[key] - elsewhere, 0)
            yield QuotaLimit(
                self._namespace, *key, pool, left, amount * pods, self._held[None][key]
            )

    def free(self, limit: QuotaLimit) -> int:
        """How many more replicas fit beside the pods that the pool's jobs have now."""
        return (limit.amount - self._held[limit.pool][limit.quota, limit.key]) // limit.each

    def within_reach(self, limit: QuotaLimit) -> int:
        """How many more would fit if the pool's jobs gave up all but their firm pods."""
        return max(limit.amount - self._firm[limit.pool][limit.quota, limit.key], 0) // limit.each

    def _estimate_the_rest(self, total: _Charges) -> None:
        hard, rest, seen = _Charges(), _Charges(), _Charges()
        for quota in self.quotas:
            for name, amount in quota.hard.items():
                key, used = (quota.name, name), _thousandths(quota.used.get(name, 0.0))
                hard[key], seen[key] = _thousandths(amount), max(used - self._most[key], 0)
                rest[key] = seen[key]
                if key in self._hard:
                    # A status may count pods that the watch has yet to bring, so a rise must be
                    # seen twice.
                    at_least = max(self._rest[key], min(seen[key], self._rest_seen[key]))
                    rest[key] = min(at_least, max(used - self._least[key], 0))
        self._hard, self._rest, self._rest_seen = hard, rest, seen
        self._least = self._most = total
        self._held_at_look = {pool: it for pool, it in self._held.items() if pool is not None}

    def _charges(self, requests: Amounts) -> Iterator[tuple[tuple[str, str], int]]:
        for quota in self.quotas:
            for key, amount in quota.charges(requests).items():
                if charge := _thousandths(amount):
                    yield (quota.name, key), charge

    def _terms(self) -> tuple[object, ...]:
        firm = {pool: +each for pool, each in self._firm.items() if +each}
        return dict(self._hard), self._rest, self._held_at_look, firm, +self._held[None]


def _thousandths(amount: float) -> int:
    return round(amount * 1000)
