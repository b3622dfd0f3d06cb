"""What `hesrpt simulate` found, as a table or as data."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

from rich.text import Text

from hesrpt.cli.offline.tables import comparison_table, plain_table
from hesrpt.cli.terminal import console
from hesrpt.model.pool import DEFAULT_POLICY
from hesrpt.model.workload import Told
from hesrpt.study.comparison.breakdown import Breakdown
from hesrpt.study.comparison.findings import describe_scenario, findings
from hesrpt.study.comparison.runs import PolicyRun
from hesrpt.study.comparison.scenario import Scenario
from hesrpt.study.comparison.worths import Frontier
from hesrpt.study.measures import SPEND_TITLES, TEAM_TITLES, spend_rows, team_rows
from hesrpt.study.summary import Summary, summarise_record


class Results(NamedTuple):
    scenario: Scenario
    outcomes: Mapping[str, PolicyRun]
    true_sizes: PolicyRun | None
    breakdown: Breakdown | None
    frontier: Frontier | None = None


def print_table(results: Results) -> None:
    (scenario, outcomes, true_sizes, breakdown, frontier), screen = results, console()
    screen.print(f"{describe_scenario(scenario)}\n")
    summaries = {name: each.summary for name, each in outcomes.items()}
    recorded = summarise_record(scenario.submissions, scenario.slots, scenario.pools)
    screen.print(comparison_table(summaries, true_sizes.summary if true_sizes else None, recorded))
    name = DEFAULT_POLICY if DEFAULT_POLICY in outcomes else next(iter(outcomes))
    if teams := outcomes[name].teams:
        table = plain_table([f"Team, under {name}"], TEAM_TITLES)
        for row in team_rows(teams):
            table.add_row(*map(Text, row))
        screen.print("", table, sep="\n")
    if frontier:
        table = plain_table([SPEND_TITLES[0]], SPEND_TITLES[1:])
        for row in spend_rows(frontier.rows()):
            table.add_row(*map(Text, row))
        screen.print("", table, *frontier.why_alike(), sep="\n")
    if sentences := findings(outcomes, true_sizes, breakdown, scenario):
        screen.print("\n" + "\n".join(sentences))


def as_data(results: Results, sizes: Told | None) -> dict[str, Any]:
    scenario, outcomes, true_sizes, breakdown, frontier = results
    data = {
        "format": scenario.kind,
        "nodes": scenario.slots,
        "jobs": len(scenario.submissions),
        "skipped": scenario.skipped_rows,
        "skipped_by_reason": {
            each.reason: {"rows": each.rows, "first_line": each.first_line}
            for each in scenario.skipped
        },
        "policies": {name: _run_as_data(outcome) for name, outcome in outcomes.items()},
        "sizes": str(sizes or (Told.DECLARED if scenario.has_declared_sizes else Told.TRUE)),
    }
    if true_sizes:
        data["true_sizes"] = {DEFAULT_POLICY: _run_as_data(true_sizes)}
    if scenario.pools:
        data["pools"] = dict(scenario.pools)
    if recorded := summarise_record(scenario.submissions, scenario.slots, scenario.pools):
        data["recorded"] = _figures(recorded)
    if breakdown:
        by_p = {f"{p:g}": gain for p, gain in breakdown.by_p.items()}
        data["gain"] = breakdown._asdict() | {"by_p": by_p}
    if frontier:
        data["worths"] = [
            {"worth": it} | _figures(frontier.by_worth[it]) for it in frontier.by_worth
        ]
        data["rigid_autoscaled"], data["fixed_pool"] = map(
            _figures, (frontier.rigid, frontier.fixed)
        )
    return data


def _figures(summary: Summary) -> dict[str, Any]:
    return {name: value for name, value in asdict(summary).items() if value is not None}


def _run_as_data(run: PolicyRun) -> dict[str, Any]:
    teams = {name: asdict(team) for name, team in run.teams.items()}
    optional = {"threshold": run.knee_threshold, "teams": teams}
    return _figures(run.summary) | {key: value for key, value in optional.items() if value}
