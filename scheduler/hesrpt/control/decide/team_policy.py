"""A policy that keeps each team between a floor and a limit, and leaves the rest to another."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from hesrpt.control.settings import MOST_OFFERS
from hesrpt.policy.claims import Allocation, Claim, Policy, Situation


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
        members: dict[str, list[int]] = defaultdict(list)
        for position, claim in enumerate(claims):
            members[self._teams[claim.sequence]].append(position)
        wanted = {
            name: min(sum([self._wants[claims[at].sequence] for at in members[name]]), its.limit)
            for name, its in self._ranges.items()
            if name in members
        }
        floors = self._floors(claims, members, wanted, situation.slots)
        counts, waits = [0] * len(claims), [math.inf]

        def held(name: str) -> int:
            return sum([counts[at] * claims[at].slots_per_replica for at in members[name]])

        def ask(positions: Sequence[int], within: Situation) -> None:
            found, wait = self._policy([claims[at] for at in positions], within)
            waits.append(wait)
            for at, count in zip(positions, found, strict=True):
                counts[at] = count

        def alone(name: str, slots: float) -> int:
            horizon = max(situation.arrival_horizon, self._ranges[name].horizon)
            ask(members[name], Situation(int(slots), situation.now, situation.objective, horizon))
            return held(name)

        rest, free, within = dict(floors), situation.slots, situation
        while rest:
            ask(sorted(at for name in rest for at in members[name]), within)
            short = [name for name, floor in rest.items() if held(name) < floor]
            over = [name for name in rest if held(name) > max(self._ranges[name].limit, rest[name])]
            if not (short or over):
                break
            for name in short:
                free -= alone(name, rest.pop(name))
            # At first, one that is over may only have had what those that were short now have.
            for name in () if short and within is situation else over:
                floor = rest.pop(name)
                room = min(self._ranges[name].limit, free - sum(rest.values()))
                free -= alone(name, max(floor, room))
            # Without the backlog, which stands for jobs of every team.
            within = Situation(free, *situation[1:])
        free -= sum(map(held, rest))
        unsated = [name for name in floors if name not in rest and held(name) < wanted[name]]
        for name in unsated[:MOST_OFFERS]:
            if free:
                had = held(name)
                free -= alone(name, min(had + free, wanted[name])) - had
        return Allocation(counts, min(waits))

    def _floors(
        self,
        claims: Sequence[Claim],
        members: Mapping[str, Sequence[int]],
        wanted: Mapping[str, float],
        slots: int,
    ) -> dict[str, int]:
        """What must run comes first."""
        floors = dict.fromkeys(wanted, 0)
        for name in floors:
            own = (claims[at] for at in members[name])
            needed = sum([each.minimum * each.slots_per_replica for each in own if each.must_run])
            floors[name] = min(needed, slots)
            slots -= floors[name]
        for name, least in floors.items():
            more = max(0, min(int(min(self._ranges[name].floor, wanted[name])) - least, slots))
            floors[name], slots = least + more, slots - more
        return floors
