"""Counts the room that a job takes up. Watches run late, so the pods that a grow asked for count as
present until they are seen or time runs out, and the same room is not given to another job."""

import math
from dataclasses import dataclass

from hesrpt.control.settings import EXPECTATION_TIMEOUT, GROW_SETTLING, LINGERING_AFTER
from hesrpt.control.snapshot import Pods


@dataclass(slots=True)
class Expectations:
    replicas: int = 0
    live: int = 0
    terminating: int = 0
    expected: int = 0
    """The count of the last grow, while its pods have not all been seen, even if it was undone."""
    grown_at: float = -math.inf
    shrunk_at: float = -math.inf
    _unconfirmed: int | None = None
    _short_of_room_since: float = math.inf
    lingering: int = 0
    """Surplus replicas that are overdue to stop, so that nobody waits for their room."""
    _lingering_at: float = math.inf
    _surplus_since: float = math.inf
    stale_until: float = -math.inf
    """A write has shown that the snapshot is behind, so none is tried until then."""

    @property
    def held(self) -> int:
        # Controllers make new pods without waiting for old ones to stop, so both take room.
        return max(self.replicas, self.live, self.expected) + self.terminating

    def is_surprised_by(self, replicas: int) -> bool:
        """Whether `replicas` is neither the last known count nor one the operator may have set."""
        return replicas not in (self.replicas, self._unconfirmed)

    def observe(
        self,
        now: float,
        replicas: int,
        pods: Pods,
        *,
        has_ended: bool = False,
        time_to_stop: float = 0,
    ) -> None:
        """`time_to_stop` is how long stopping pods may rightly take, before they count as slow."""
        if replicas != self.replicas:
            self._unconfirmed = None
        self.replicas, self.live, self.terminating = replicas, pods.live, pods.terminating
        if has_ended or pods.live >= self.expected or now >= self.review_at():
            self.expected = 0
        surplus = max(pods.live - replicas, 0) + pods.terminating
        # Counted from the last shrink, since in a series of shrinks some pod is always stopping.
        since = max(min(self._surplus_since, now), self.shrunk_at)
        self._surplus_since = since if surplus else math.inf
        self._lingering_at = self._surplus_since + time_to_stop + LINGERING_AFTER
        self.lingering = surplus if now >= self._lingering_at else 0

    def review_at(self) -> float:
        return self.grown_at + EXPECTATION_TIMEOUT if self.expected else math.inf

    def lingers_at(self) -> float:
        return math.inf if self.lingering else self._lingering_at

    def note_write(self, now: float, replicas: int, *, certain: bool = False) -> None:
        """Call this for any write that may have taken effect."""
        if replicas > self.replicas:
            self.expected, self.grown_at = max(self.expected, replicas), now
        else:
            self.shrunk_at = now
        self._unconfirmed = None if certain else replicas
        if certain:
            self.replicas, self._short_of_room_since = replicas, math.inf

    def note_shortage(self, now: float) -> float:
        """Notes that the job's grow lacks room. Returns when the shortage began."""
        self._short_of_room_since = min(self._short_of_room_since, now)
        return self._short_of_room_since

    def may_shrink_at(self) -> float:
        return self.grown_at + GROW_SETTLING if self.expected else -math.inf

    def may_grow_at(self) -> float:
        """Until a shrink is seen, the pods that it removes would pass for those of a new grow."""
        unseen = max(self.live, self.expected) > self.replicas
        return self.shrunk_at + EXPECTATION_TIMEOUT if unseen else -math.inf
