"""How much of its running a job would lose, if it saves only on a schedule and is stopped now."""

import math
from typing import NamedTuple

# A save is never quite on time, so it is relied on only this part of an interval after it is due.
_LATENESS = 0.05


class Checkpoints(NamedTuple):
    """All times are seconds of running, counted from the end of the last resize's pause."""

    interval: float
    is_exact: bool = True
    """Whether the interval is known well enough to tell when each save happens."""
    ran_for: float = 0.0

    @property
    def first_save(self) -> float:
        """How long the job must run undisturbed before it can be relied on to have saved."""
        return self.interval * (1 + _LATENESS)

    @property
    def unsaved(self) -> float:
        """The best guess of the running since its last save."""
        if self.ran_for < self.interval:
            return self.ran_for
        return self.ran_for % self.interval if self.is_exact else self.interval / 2

    @property
    def at_risk(self) -> float:
        """Like `unsaved`, but a save that has only just fallen due is not yet counted on."""
        if self.ran_for < self.first_save:
            return self.ran_for
        return self.first_save - self.next_save_in if self.is_exact else self.interval / 2

    @property
    def next_save_in(self) -> float:
        """How long until `at_risk` next drops. Infinite if nobody can tell."""
        if self.ran_for < self.first_save:
            return self.first_save - self.ran_for
        if not self.is_exact:
            return math.inf
        return self.interval - (self.ran_for - self.first_save) % self.interval
