"""Tracks a team's lag: the slot-seconds by which it has fallen behind its entitlement. Lag fades
with time, and a team whose lag passes maxLag is owed its entitlement until it has caught up."""

import math
from typing import NamedTuple

from hesrpt.control.settings import LAG_HALF_LIFE, LEAST_TIME_OWED

_FADING = math.log(2) / LAG_HALF_LIFE


class Account(NamedTuple):
    """`lag` is the slot-seconds at `since`, and the other fields have been constant from then. So
    an account is rewritten only when a field changes, and never because time has passed."""

    lag: float = 0.0
    since: float = 0.0
    entitlement: float = 0.0
    holding: int = 0
    owed_since: float | None = None
    wanted: int = 0
    usable_guarantee: int = 0
    """As much of the team's guarantee as its jobs could use now."""

    def lag_at(self, now: float) -> float:
        level = self._level
        return max(0.0, level + (self.lag - level) * math.exp(_FADING * min(0.0, self.since - now)))

    def at(self, now: float, entitlement: float, max_lag: float) -> "Account":
        """A team is owed once its lag is maxLag times its entitlement, and until that halves."""
        lag, owed_since = self.lag_at(now), self.owed_since
        if not entitlement:
            owed_since = None
        elif lag >= max_lag * entitlement:
            owed_since = now if owed_since is None else owed_since
        elif owed_since is not None and now >= owed_since + LEAST_TIME_OWED:
            owed_since = owed_since if lag > max_lag * entitlement / 2 else None
        return self._replace(lag=lag, since=now, entitlement=entitlement, owed_since=owed_since)

    def review_at(self, max_lag: float) -> float:
        """When the team will begin or cease to be owed, if nothing else changes."""
        if not (self.entitlement and 0 < max_lag < math.inf):
            return math.inf
        level, mark = self._level, max_lag * self.entitlement
        if self.owed_since is None:
            return self._reaches(mark) if level > mark else math.inf
        earliest = self.owed_since + LEAST_TIME_OWED
        if level < mark / 2:
            return max(earliest, self._reaches(mark / 2))
        return earliest if self.since < earliest and self.lag <= mark / 2 else math.inf

    @property
    def _level(self) -> float:
        """The value that the lag tends to, at the team's present entitlement and holding."""
        return (self.entitlement - self.holding) / _FADING

    def _reaches(self, lag: float) -> float:
        gap = max((self.lag - self._level) / (lag - self._level), 1.0)
        # A second late, so that rounding cannot leave the lag just short of the mark.
        return self.since + math.log(gap) / _FADING + 1
