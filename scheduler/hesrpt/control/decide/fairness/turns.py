"""Keeps long jobs from starving. A job that has gone maxWait without a useful run is owed a turn: a
spell at its minimum, whatever its rank. Turns together take only the pool's `turn_share`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from hesrpt.control.settings import CHECKS_IN_MAX_WAIT, PAUSES_IN_A_TURN, TURNS_IN_MAX_WAIT
from hesrpt.model.pool import PoolSpec
from hesrpt.policy.claims import Claim


class Wait(NamedTuple):
    """How long a job has waited. A run shorter than a turn does not restart the wait."""

    since: float | None = None
    running_since: float | None = None
    starving: bool = False
    review_at: float = math.inf
    patience: float = math.inf
    """The job's own limit on this wait, after which a turn checks its size."""

    def limit(self, max_wait: float) -> float:
        return min(max_wait, self.patience)

    def after(
        self,
        now: float,
        running: bool,
        max_wait: float,
        pause: float,
        patience: float | None = None,
    ) -> "Wait":
        """With no `patience`, the one that the job has lasts until it has had its turn."""
        since, running_since = now if self.since is None else self.since, self.running_since
        kept = self.patience
        if running:
            running_since = now if running_since is None else running_since
        elif running_since is not None:
            turn = turn_length(self.limit(max_wait), pause)
            if now >= running_since + turn or math.isinf(turn):
                since, kept = now, math.inf
            running_since = None
        patience = kept if patience is None else patience
        if patience * CHECKS_IN_MAX_WAIT > max_wait:
            patience = math.inf
        limit = min(max_wait, patience)
        due = since + limit
        turn_ends = math.inf if running_since is None else running_since + turn_length(limit, pause)
        if due <= now < turn_ends:
            return Wait(since, running_since, True, turn_ends, patience)
        return Wait(
            since, running_since, False, due if now < due < turn_ends else math.inf, patience
        )


def turn_length(max_wait: float, pause: float) -> float:
    return max(max_wait / TURNS_IN_MAX_WAIT, PAUSES_IN_A_TURN * pause)


class Turns(NamedTuple):
    """The jobs that are having a turn, by sequence. Each turn begun uses up the pool's share for
    turns for some time, and `paid_until` is how far ahead that share has been spent."""

    holders: frozenset[int] = frozenset()
    paid_until: float = -math.inf


def choose_turns(
    claims: Sequence[Claim],
    waits: Sequence[Wait],
    slots: int,
    pool: PoolSpec,
    last: Turns,
    now: float,
) -> tuple[Turns, float]:
    """Gives turns, longest wait first. Also returns when the next turn in line may begin.

    A job that is wider than the pool's share takes its turn alone. So that such turns too average
    out to the share, the share may be spent no further ahead than maxWait.
    """
    owed = [pair for pair in zip(claims, waits, strict=True) if pair[1].starving]
    if not owed:
        return Turns(paid_until=last.paid_until), math.inf
    owed.sort(
        key=lambda pair: (pair[0].sequence not in last.holders, pair[1].since, pair[0].sequence)
    )
    room = slots - sum(each.minimum * each.slots_per_replica for each in claims if each.must_run)
    share, used, paid_until = slots * pool.turn_share, 0, last.paid_until
    holders: set[int] = set()
    for claim, wait in owed:
        needed = claim.minimum * claim.slots_per_replica
        if claim.must_run or claim.maximum < claim.minimum or needed > room:
            continue
        if used and used + needed > min(share, room):
            break
        if claim.sequence not in last.holders:
            price = turn_length(wait.limit(pool.max_wait), claim.resize_cost) * needed / share
            if now < (may_begin_at := paid_until - max(pool.max_wait - price, 0)):
                return Turns(frozenset(holders), paid_until), may_begin_at
            paid_until = max(paid_until, now) + price
        used += needed
        holders.add(claim.sequence)
    return Turns(frozenset(holders), paid_until), math.inf
