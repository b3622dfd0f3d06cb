"""How long a job has gone without a useful turn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hesrpt.policy.claims import Claim

_TURNS_IN_MAX_WAIT = 12
_PAUSES_IN_TURN = 10


@dataclass(slots=True)
class Wait:
    """A run shorter than a turn does not restart the wait, so brief grants cannot mask hunger."""

    since: float | None = None
    running_since: float | None = None
    starving: bool = False
    review_at: float = math.inf

    def observe(self, now: float, running: bool, max_wait: float, resize_cost: float) -> None:
        # Long enough that the pause of starting is a small part of it.
        turn = max(max_wait / _TURNS_IN_MAX_WAIT, _PAUSES_IN_TURN * resize_cost)
        if self.since is None:
            self.since = now
        if running and self.running_since is None:
            self.running_since = now
        turn_ends = math.inf if self.running_since is None else self.running_since + turn
        if not running and self.running_since is not None:
            if now >= turn_ends or math.isinf(turn):
                self.since = now
            self.running_since, turn_ends = None, math.inf
        due = self.since + max_wait
        self.starving = due <= now < turn_ends
        if self.starving:
            self.review_at = turn_ends
        else:
            self.review_at = due if now < due < turn_ends else math.inf

    def excuse(self) -> None:
        """The job is not asking to run, so it is not being kept waiting."""
        self.since = self.running_since = None
        self.starving, self.review_at = False, math.inf


def with_turns(claims: Sequence[Claim], waits: Sequence[Wait], slots: int) -> list[Claim]:
    """Make starving jobs run, those that have waited longest first, as far as there is room."""
    granted = list(claims)
    starving = [at for at, wait in enumerate(waits) if wait.starving and not claims[at].must_run]
    if starving:
        spare = slots - sum(
            each.minimum * each.slots_per_replica for each in claims if each.must_run
        )
        for at in sorted(starving, key=lambda at: (waits[at].since, claims[at].sequence)):
            claim = claims[at]
            needed = claim.minimum * claim.slots_per_replica
            if claim.minimum <= claim.maximum and needed <= spare:
                spare -= needed
                granted[at] = claim._replace(must_run=True)
    return granted
