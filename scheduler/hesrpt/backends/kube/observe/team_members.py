"""Which team of a pool each namespace belongs to, by the namespace's labels."""

from collections.abc import Mapping

from hesrpt.model.pool import PoolSpec, Team
from hesrpt.model.reasons import Problem, Reason


def members_of(
    pool: PoolSpec, namespaces: Mapping[str, Mapping[str, str]]
) -> tuple[dict[str, str], Problem | None]:
    """Each namespace's team. If several teams select one, the first has it, with a warning."""
    members, overlaps = {}, []
    for namespace, labels in sorted(namespaces.items()) if pool.teams else ():
        teams = [team for team in pool.teams if team.namespace_selector.matches(labels)]
        if teams:
            members[namespace] = teams[0].name
        if len(teams) > 1 and not _is_a_catch_all(teams[1], pool):
            overlaps.append((namespace, teams[0].name, teams[1].name))
    if not overlaps:
        return members, None
    namespace, first, second = overlaps[0]
    others = f" So it is with {len(overlaps) - 1} more." if len(overlaps) > 1 else ""
    message = (
        f"Teams {first} and {second} both select namespace {namespace}, which goes to {first}."
    )
    return members, Problem(Reason.TEAMS_OVERLAP, message + others)


def _is_a_catch_all(team: Team, pool: PoolSpec) -> bool:
    """A last team that selects every namespace is meant to have only those that are left."""
    return team is pool.teams[-1] and not team.namespace_selector.requirements
