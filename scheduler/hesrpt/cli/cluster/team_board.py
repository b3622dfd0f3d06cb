"""Each team's standing, from the pools' statuses."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from rich.text import Text

from hesrpt.backends.kube.doctor.findings import counted
from hesrpt.backends.kube.records.pools import Pool
from hesrpt.cli.cluster.options import Listing
from hesrpt.cli.job_table import kubectl_table
from hesrpt.cli.options import Format, print_data
from hesrpt.cli.terminal import console
from hesrpt.control.lag import Account
from hesrpt.control.pool_status import OtherSlots
from hesrpt.model.durations import HOUR
from hesrpt.model.pool import Team

# In a pool with no teams, the row for the slots of all its jobs. No team can have this name.
_ALL_JOBS = "(jobs)"


class TeamRow(NamedTuple):
    pool: str
    team: Team
    account: Account
    other_pods: OtherSlots = OtherSlots()


def team_rows(pools: Iterable[Pool]) -> Iterator[TeamRow]:
    for pool in pools:
        declared = {team.name: team for team in pool.spec.teams} if pool.spec else {}
        accounts = pool.status.accounts if pool.status else {}
        others = pool.status.other_pods if pool.status else {}
        for name in sorted({*declared, *accounts, *others}):
            team, pods = declared.get(name, Team(name)), others.get(name, OtherSlots())
            # A pool with no teams keeps no accounts, and lists its other pods by namespace.
            yield TeamRow(pool.name, team, accounts.get(name, Account(holding=pods.running)), pods)
        if others and pool.spec and pool.status and not pool.spec.has_teams:
            yield TeamRow(pool.name, Team(_ALL_JOBS), Account(holding=pool.status.used_slots))


def show_teams(pools: Iterable[Pool], output: Listing) -> None:
    now, pools = time.time(), list(pools)
    teams = [_as_data(row, now) for row in team_rows(pools)]
    if output in (Listing.JSON, Listing.YAML):
        print_data({"teams": teams}, Format(output))
    elif not teams:
        print("No pool has teams.", file=sys.stderr)
    elif output is Listing.NAME:
        print("\n".join(f"{it['pool']}/{it['name']}" for it in teams if it["name"] != _ALL_JOBS))
    else:
        _print_table(teams)
    for pool in pools:
        for problem in pool.status.problems if pool.status else ():
            print(f"Pool {pool.name}: {problem.message}", file=sys.stderr)


def standing(row: TeamRow, now: float) -> Iterator[str]:
    """In sentences, for `explain`."""
    team, account = row.team, row.account
    yield (
        f"Your team, {team.name}, has {counted(account.holding, 'slot')}, and is entitled to "
        f"{account.entitlement:.3g}."
        + f" It is guaranteed {team.guaranteed}."
        * bool(team.guaranteed)
    )
    if running := row.other_pods.running:
        yield f"Pods that hesrpt does not manage, such as notebooks, hold {running} of those slots."
    if account.holding >= team.most:
        yield f"Your team is at its limit of {team.limit}."
    elif account.owed_since is not None:
        yield "It is given at least its entitlement, since it has lent enough."
    elif account.holding < int(account.entitlement):
        yield (
            f"It is {account.lag_at(now) / HOUR:.1f} slot-hours behind so far, and is owed its "
            "entitlement once that lag comes to the pool's maxLag."
        )


def _as_data(row: TeamRow, now: float) -> dict[str, Any]:
    pool, team, account, other_pods = row
    return {
        "pool": pool,
        "name": team.name,
        "weight": team.weight,
        "guaranteed": team.guaranteed,
        "limit": team.limit,
        "wanted": account.wanted,
        "entitlement": account.entitlement,
        "holding": account.holding,
        "lag_slot_seconds": account.lag_at(now),
        "owed": account.owed_since is not None,
        "other_pods": other_pods._asdict(),
    }


def _print_table(teams: list[dict[str, Any]]) -> None:
    titles = "pool team weight guaranteed limit wanted entitled holding lag owed"
    has_other_pods = any(any(team["other_pods"].values()) for team in teams)
    table = kubectl_table(titles.split() + ["other pods"] * has_other_pods)
    for team in teams:
        cells = (
            *(team["pool"], team["name"], f"{team['weight']:g}", team["guaranteed"]),
            "-" if team["limit"] is None else team["limit"],
            *(team["wanted"], f"{team['entitlement']:.4g}", team["holding"]),
            f"{team['lag_slot_seconds'] / HOUR:.1f} slot-h",
            "yes" if team["owed"] else "no",
            *[_in_words(**team["other_pods"])] * has_other_pods,
        )
        table.add_row(*(Text(str(cell)) for cell in cells))
    console().print(table)


def _in_words(running: int, pending: int, making_room: int) -> str:
    parts = {"running": running, "getting room": making_room, "waiting": pending - making_room}
    return ", ".join(f"{slots} {state}" for state, slots in parts.items() if slots) or "-"
