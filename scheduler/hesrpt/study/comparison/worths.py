"""Replays a rented pool at several values of `worth`, so that an administrator can choose one.

Two yardsticks stand beside those: rigid jobs under the same autoscaler, which is what most rented
clusters run today, and a pool that owns every node.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from hesrpt.model.durations import HOUR
from hesrpt.model.pool import DEFAULT_POLICY
from hesrpt.model.workload import ReplaySettings
from hesrpt.study.comparison.runs import PolicyRun, plan_replays
from hesrpt.study.measures import spend_rows
from hesrpt.study.summary import Summary

WORTHS = (0.25, 1.0, 4.0, 16.0, 64.0)
RIGID, FIXED = "rigid jobs, autoscaled", "fixed pool"


class Frontier(NamedTuple):
    by_worth: Mapping[float, Summary]
    rigid: Summary
    fixed: Summary

    def rows(self) -> dict[str, Summary]:
        rows = {_title(worth): summary for worth, summary in self.by_worth.items()}
        return rows | {RIGID: self.rigid, FIXED: self.fixed}

    def why_alike(self) -> Iterator[str]:
        """A sentence for each run of worths whose rows show the same figures."""
        rows = spend_rows({f"{worth:g}": summary for worth, summary in self.by_worth.items()})
        for _, alike in groupby(rows, key=lambda row: row[1:]):
            *lower, top = (row[0] for row in alike)
            if not lower:
                continue
            why = "jobs ask for whole replicas, within their own bounds and the pool's"
            if top == rows[-1][0]:
                why = (
                    f"at {lower[0]} the jobs already get all the nodes that they can use, or that "
                    "--autoscale allows"
                )
            yield f"Worths {', '.join(lower)} and {top} give the same figures, since {why}."


def plan_frontier(common: ReplaySettings, max_wait: float | None) -> dict[str, ReplaySettings]:
    common = replace(common, keep_timeline=False)
    assert common.renting is not None
    (_, ours), (_, rigid) = plan_replays([DEFAULT_POLICY, "rigid"], common, max_wait)
    planned = {
        _title(it): replace(ours, renting=common.renting._replace(worth=it)) for it in WORTHS
    }
    return planned | {RIGID: rigid, FIXED: replace(ours, renting=None)}


def frontier_of(runs: Mapping[str, PolicyRun]) -> Frontier:
    fixed, slots = runs[FIXED].summary, runs[FIXED].settings.slots
    return Frontier(
        {worth: runs[_title(worth)].summary for worth in WORTHS},
        runs[RIGID].summary,
        replace(fixed, slot_hours=slots * fixed.makespan / HOUR),
    )


def _title(worth: float) -> str:
    return f"worth {worth:g}"
