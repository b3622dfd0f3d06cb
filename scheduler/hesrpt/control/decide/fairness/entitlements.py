"""Works out each team's entitlement: its fair share of a pool, by its weight and guarantee. That
rests on slots alone, so no team can raise it by misstating its jobs' sizes."""

from collections.abc import Mapping, Sequence

from hesrpt.model.pool import Team


def guarantees_within(teams: Sequence[Team], slots: int) -> dict[str, int]:
    """Each team's guarantee. If they exceed the pool together, all shrink in proportion."""
    total = max(sum(team.guaranteed for team in teams), slots, 1)
    return {team.name: team.guaranteed * slots // total for team in teams if team.guaranteed}


def entitlements(
    wanted: Mapping[str, int], least: Mapping[str, int], weights: Mapping[str, float], slots: int
) -> dict[str, float]:
    """Weighted max-min fairness: every team has its weight times one common level, but at least
    `least`, and no more than it wants."""
    floors = {name: min(least.get(name, 0), most) for name, most in wanted.items()}
    bends = [(floors[name] / weights[name], weights[name]) for name in wanted]
    bends += [(most / weights[name], -weights[name]) for name, most in wanted.items()]
    level, slope, left = 0.0, 0.0, float(slots - sum(floors.values()))
    for bend, change in sorted(bends):
        if slope > 0 and (bend - level) * slope >= left:
            level += left / slope
            break
        level, slope, left = bend, slope + change, left - (bend - level) * slope
    return {
        name: round(float(min(max(level * weights[name], floors[name]), most)), 3)
        for name, most in wanted.items()
    }


class Reserve:
    """Hands out slots that cannot be taken back, so that each team can still have its floor."""

    def __init__(
        self,
        slots: int,
        floors: Mapping[str, int],
        taken: Mapping[str, int],
        teams: Mapping[str, Team],
    ) -> None:
        self._floors, self._taken, self._teams = floors, dict(taken), teams
        self._spare = slots - sum(max(floors.get(name, 0), taken.get(name, 0)) for name in teams)

    def allows(self, team: str, slots: int) -> bool:
        is_within_limit = self._taken.get(team, 0) + slots <= self._teams[team].most
        return is_within_limit and self._beyond_floor(team, slots) <= max(self._spare, 0)

    def take(self, team: str, slots: int) -> bool:
        if not self.allows(team, slots):
            return False
        self._spare -= self._beyond_floor(team, slots)
        self._taken[team] = self._taken.get(team, 0) + slots
        return True

    def _beyond_floor(self, team: str, slots: int) -> int:
        taken = self._taken.get(team, 0)
        return max(0, taken + slots - max(self._floors.get(team, 0), taken))
