"""A policy that keeps each team between a floor and a limit, and leaves the rest to another."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from hesrpt.policy.claims import Allocation, Claim, Policy, Situation

MOST_OFFERS = 4


class Range(NamedTuple):
    """The slots that a team's claims are to have in all."""

    floor: int
    limit: float
    horizon: float
    """The expected time to its own next arrival, which is what matters when it is alone."""


class TeamPolicy:
    """Decide for the whole pool. Decide alone each team that comes out short or over, and repeat
    for the others. `ranges` is in order of who is served first, should the floors not all fit."""

    def __init__(
        self,
        policy: Policy,
        ranges: Mapping[str, Range],
        teams: Mapping[int, str],
        wants: Mapping[int, int],
    ) -> None:
        """`teams` and `wants`, the slots of its fastest count, are by each claim's sequence."""
        self._policy, self._ranges, self._teams, self._wants = policy, ranges, teams, wants

    def __call__(self, claims: Sequence[Claim], situation: Situation) -> Allocation:
        ranges, counts = self._ranges, _Counts(self._policy, claims, self._teams, situation)
        wanted = {
            name: min(sum([self._wants[claim.sequence] for claim in own]), ranges[name].limit)
            for name in ranges
            if (own := counts.claims_of(name))
        }
        floors = self._floors(counts, wanted, situation.slots)
        rest, free = dict(floors), situation.slots
        while rest:
            is_first = len(rest) == len(floors)
            counts.share(rest, free, is_first=is_first)
            held = {name: counts.held(name) for name in rest}
            short = [name for name in rest if held[name] < rest[name]]
            over = [name for name in rest if held[name] > max(ranges[name].limit, rest[name])]
            if not (short or over):
                free -= sum(held.values())
                break
            for name in short:
                free -= counts.alone(name, rest.pop(name), ranges[name].horizon)
            # At first, one that is over may only have had what those that were short now have.
            for name in () if short and is_first else over:
                floor = rest.pop(name)
                room = min(ranges[name].limit, free - sum(rest.values()))
                free -= counts.alone(name, max(floor, room), ranges[name].horizon)
        unsated = [name for name in floors if name not in rest and counts.held(name) < wanted[name]]
        for name in unsated[:MOST_OFFERS]:
            if free > 0:
                had = counts.held(name)
                free -= (
                    counts.alone(name, min(had + free, wanted[name]), ranges[name].horizon) - had
                )
        return Allocation(counts.replicas, counts.reconsider_in)

    def _floors(self, counts: "_Counts", wanted: Mapping[str, float], slots: int) -> dict[str, int]:
        """What must run comes first."""
        floors = {}
        for name in wanted:
            own = counts.claims_of(name)
            needed = sum([each.minimum * each.slots_per_replica for each in own if each.must_run])
            floors[name] = min(needed, slots)
            slots -= floors[name]
        for name, least in floors.items():
            more = max(0, min(int(min(self._ranges[name].floor, wanted[name])) - least, slots))
            floors[name], slots = least + more, slots - more
        return floors


class _Counts:
    """Each claim's count, as the policy last gave it."""

    def __init__(
        self, policy: Policy, claims: Sequence[Claim], teams: Mapping[int, str], whole: Situation
    ) -> None:
        self.replicas, self.reconsider_in = [0] * len(claims), math.inf
        self._policy, self._claims, self._whole = policy, claims, whole
        self._members: dict[str, list[int]] = defaultdict(list)
        for position, claim in enumerate(claims):
            self._members[teams[claim.sequence]].append(position)

    def claims_of(self, team: str) -> list[Claim]:
        return [self._claims[at] for at in self._members[team]]

    def held(self, team: str) -> int:
        replicas, claims = self.replicas, self._claims
        return sum([replicas[at] * claims[at].slots_per_replica for at in self._members[team]])

    def alone(self, team: str, slots: float, horizon: float) -> int:
        """Returns the slots that it takes."""
        _, now, objective, pools_horizon = self._whole
        within = Situation(int(slots), now, objective, max(horizon, pools_horizon))
        self._ask(self._members[team], within)
        return self.held(team)

    def share(self, teams: Iterable[str], slots: int, *, is_first: bool) -> None:
        positions = sorted(at for team in teams for at in self._members[team])
        self._ask(positions, self._whole if is_first else Situation(slots, *self._whole[1:]))

    def _ask(self, positions: Sequence[int], within: Situation) -> Allocation:
        found = self._policy([self._claims[at] for at in positions], within)
        self.reconsider_in = min(self.reconsider_in, found.reconsider_in)
        for at, count in zip(positions, found.replicas, strict=True):
            self.replicas[at] = count
        return found
