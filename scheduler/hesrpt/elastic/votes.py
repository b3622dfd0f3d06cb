"""How the ranks agree, between steps, on whether to stop and whether to save.

An exchange takes about a millisecond, which matters when steps are quick. So once they are known to
be, the votes travel during a step and are counted after it. A stop may then come one step later.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from hesrpt.elastic.group import Group

# So many steps in a row must each have taken less than so many seconds, on every rank.
QUICK_STEPS, _QUICK = 20, 1.0


class Votes(NamedTuple):
    stop: bool
    save: bool


class Ballot:
    """Every rank must make the same calls, in the same order."""

    def __init__(self, group: Group) -> None:
        self._group = group
        self._under_way: Callable[[], list[float]] | None = None
        self._counted_at = time.monotonic()
        self._was_slow = self._has_carrier = False
        self._quick_steps = 0

    def count(self, own: Votes, *, at_once: bool = False) -> Votes:
        """Whether any rank voted for each. Unless `at_once`, those may be the votes last sent."""
        now = time.monotonic()
        self._was_slow, self._counted_at = now - self._counted_at > _QUICK, now
        under_way, self._under_way = self._under_way, None
        totals = under_way() if under_way else None
        if totals is None or at_once:
            totals = self._group.add_up(*own, self._was_slow)
        stop, save, was_slow = map(bool, totals)
        self._quick_steps = 0 if was_slow or at_once else self._quick_steps + 1
        return Votes(stop, save)

    def send_ahead(self, own: Votes) -> None:
        """For the next count."""
        if self._quick_steps >= QUICK_STEPS and not self._has_carrier:
            self._under_way = self._group.begin_adding_up(*own, self._was_slow)

    def add_up_with(self, own: Votes, value: float) -> Callable[[], float]:
        """Begins a sum that a step must exchange anyway, and sends the votes with it."""
        totals = self._group.begin_adding_up(*own, self._was_slow, value)
        self._has_carrier = True
        if self._quick_steps >= QUICK_STEPS:
            self._under_way = lambda: totals()[:-1]
        return lambda: totals()[-1]

    def gather_with(self, own: Votes, value: Any) -> list[Any]:
        """Gathers a value that a step must exchange anyway, and with it the votes."""
        every_rank = self._group.gather(((*own, self._was_slow), value))
        self._has_carrier = True
        if self._quick_steps >= QUICK_STEPS:
            columns = zip(*(votes for votes, _ in every_rank), strict=True)
            totals = [float(sum(each)) for each in columns]
            self._under_way = lambda: totals
        return [each for _, each in every_rank]
