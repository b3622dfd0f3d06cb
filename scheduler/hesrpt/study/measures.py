"""The columns of a comparison, as the terminal and the report both show them."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from hesrpt.model.durations import HOUR, format_duration
from hesrpt.study.summary import Summary, TeamSummary


def format_ratio(value: float) -> str:
    if value >= 1e7:
        return f"{value:.1e}"
    return f"{value:.2f}" if value < 100 else f"{value:,.0f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


class Measure(NamedTuple):
    field: str
    title: str
    format: Callable[[float], str]
    lower_is_better: bool = True

    def of(self, summary: Summary) -> float:
        return float(getattr(summary, self.field))

    def shown(self, summary: Summary) -> str:
        return "-" if getattr(summary, self.field) is None else self.format(self.of(summary))

    def is_best(self, summary: Summary, among: Mapping[str, Summary]) -> bool:
        """Ties are judged as shown, so that equal figures are marked alike."""
        best = min(among.values(), key=self.of)
        return self.lower_is_better and len(among) > 1 and self.shown(summary) == self.shown(best)


MEASURES = (
    Measure("mean_slowdown", "Mean slowdown", format_ratio),
    Measure("median_slowdown", "Median slowdown", format_ratio),
    Measure("p99_slowdown", "p99 slowdown", format_ratio),
    Measure("mean_flow_time", "Mean flow time", format_duration),
    Measure("largest_jobs_flow_time", "Flow, largest tenth", format_duration),
    Measure("resizes_per_job", "Resizes per job", format_ratio),
    Measure("utilisation", "Pool used", "{:.0%}".format, lower_is_better=False),
)
_LOST = Measure("lost_share", "Work lost", "{:.1%}".format)

_SPEND = Measure("slot_hours", "Paid slot-hours", "{:,.0f}".format)


def measures_for(summaries: Iterable[Summary]) -> tuple[Measure, ...]:
    """Lost work has a column only if some was lost, and slot-hours only if nodes were rented."""
    summaries = list(summaries)
    shown = (it for it in (_LOST, _SPEND) if any(getattr(each, it.field) for each in summaries))
    return (*MEASURES, *shown)


_SPEND_MEASURES = (_SPEND, MEASURES[0], MEASURES[3], MEASURES[5])
SPEND_TITLES = ("Choice", *(each.title for each in _SPEND_MEASURES))


def spend_rows(summaries: Mapping[str, Summary]) -> list[list[str]]:
    return [[name, *(it.shown(each) for it in _SPEND_MEASURES)] for name, each in summaries.items()]


TEAM_TITLES = ("Jobs", "Mean slowdown", "Mean flow time", "Slot-hours")
_MOST_TEAMS_SHOWN = 20


def team_rows(teams: Mapping[str, TeamSummary]) -> list[list[str]]:
    ranked = sorted(teams.items(), key=lambda item: -item[1].slot_seconds)
    rows = [
        [
            name,
            f"{team.jobs:,}",
            format_ratio(team.mean_slowdown),
            format_duration(team.mean_flow_time),
            format_ratio(team.slot_seconds / HOUR),
        ]
        for name, team in ranked[:_MOST_TEAMS_SHOWN]
    ]
    more = len(ranked) - len(rows)
    return [*rows, [f"and {more:,} more", *[""] * len(TEAM_TITLES)]] if more else rows
