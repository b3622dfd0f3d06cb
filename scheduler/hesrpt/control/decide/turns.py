"""maxWait: a job that has gone that long without a useful run is owed a turn."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from hesrpt.control.settings import PAUSES_IN_A_TURN, TURNS_IN_MAX_WAIT
from hesrpt.policy.claims import Claim


class Wait(NamedTuple):
    """A run shorter than a turn does not restart the wait, so brief grants cannot mask hunger."""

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


def choose_turns(claims: Sequence[Claim], waits: Sequence[Wait], slots: int) -> set[int]:
    """The positions of the starving jobs that get a turn: the longest waits, while they fit."""
    starving = [at for at, wait in enumerate(waits) if wait.starving and not claims[at].must_run]
    spare = slots - sum(each.minimum * each.slots_per_replica for each in claims if each.must_run)
    chosen = set()
    for at in sorted(starving, key=lambda at: (waits[at].since, claims[at].sequence)):
        needed = claims[at].minimum * claims[at].slots_per_replica
        if claims[at].minimum <= claims[at].maximum and needed <= spare:
            spare -= needed
            chosen.add(at)
    return chosen
