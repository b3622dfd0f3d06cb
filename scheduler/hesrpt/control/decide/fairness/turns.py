"""Keeps long jobs from starving. A job that has gone maxWait without a useful run is owed a turn: a
spell at its minimum, whatever its rank. Turns together take only the pool's `turn_share`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from hesrpt.control.settings import PAUSES_IN_A_TURN, TURNS_IN_MAX_WAIT
from hesrpt.model.pool import PoolSpec
from hesrpt.policy.claims import Claim


class Wait(NamedTuple):
    """How long a job has waited. A run shorter than a turn does not restart the wait."""

    since: float | None = None
    running_since: float | None = None
    starving: bool = False
    review_at: float = math.inf

    def after(self, now: float, running: bool, max_wait: float, pause: float) -> "Wait":
        turn = turn_length(max_wait, pause)
        since, running_since = now if self.since is None else self.since, self.running_since
        if running:
            running_since = now if running_since is None else running_since
        elif running_since is not None:
            had_its_turn = now >= running_since + turn or math.isinf(turn)
            since, running_since = now if had_its_turn else since, None
        due, turn_ends = (
            since + max_wait,
            math.inf if running_since is None else running_since + turn,
        )
        if due <= now < turn_ends:
            return Wait(since, running_since, starving=True, review_at=turn_ends)
        return Wait(since, running_since, review_at=due if now < due < turn_ends else math.inf)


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
    for claim, _ in owed:
        needed = claim.minimum * claim.slots_per_replica
        if claim.must_run or claim.maximum < claim.minimum or needed > room:
            continue
        if used and used + needed > min(share, room):
            break
        if claim.sequence not in last.holders:
            price = turn_length(pool.max_wait, claim.resize_cost) * needed / share
            if now < (may_begin_at := paid_until - max(pool.max_wait - price, 0)):
                return Turns(frozenset(holders), paid_until), may_begin_at
            paid_until = max(paid_until, now) + price
        used += needed
        holders.add(claim.sequence)
    return Turns(frozenset(holders), paid_until), math.inf
