"""Carries each team's account and arrivals from one decision of its pool to the next."""

from collections import Counter
from collections.abc import Iterable, Mapping

from hesrpt.control.decide.state import Decision, TeamState
from hesrpt.control.lag import Account
from hesrpt.model.reasons import Reason
from hesrpt.policy.arrivals import ArrivalHorizon, Arrivals


class TrackedTeams:
    def __init__(self, accounts: Mapping[str, Account] | None = None) -> None:
        self.accounts = accounts or {}
        self.held_back: Mapping[str, Reason] = {}
        self._arrivals: dict[str, Arrivals] = {}

    def note_arrival(self, team: str, time: float) -> None:
        horizon = ArrivalHorizon(self._arrivals.get(team))
        horizon.record(time)
        self._arrivals[team] = horizon.seen

    def state(self, lingering: Iterable[tuple[str, int]]) -> TeamState:
        slots: Counter[str] = Counter()
        for team, its_slots in lingering:
            slots[team] += its_slots
        return TeamState(self.accounts, slots, dict(self._arrivals))

    def note_decision(self, decision: Decision) -> set[str]:
        """Returns the uids of the jobs that their teams now hold back, or no longer do."""
        changed = {uid for uid, _ in self.held_back.items() ^ decision.held_back.items()}
        self.accounts, self.held_back = decision.accounts, decision.held_back
        self._arrivals = {team: at for team, at in self._arrivals.items() if team in self.accounts}
        return changed
