"""Slowdown, flow time and resizes of `hesrpt`, replayed through the operator's own cycle.

python -m benchmarks.schedule_quality DATA_FOLDER
"""

import argparse
import json
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.held_out import Workload, held_out, plain_allocator
from hesrpt.backends.simulated.replay import replay
from hesrpt.model.pool import DEFAULT_MAX_WAIT
from hesrpt.model.workload import ReplaySettings, Told
from hesrpt.policy.registry import POLICIES
from hesrpt.study.summary import summarise
from hesrpt.study.workloads import read_workload

MEASURES = {
    "mean_slowdown": "Mean slowdown",
    "mean_flow_time": "Mean flow time, s",
    "resizes_per_job": "Resizes per job",
    "p99_slowdown": "p99 slowdown",
}
MEAN_TARGETS = np.array([0.005, -0.06, -0.30])
WORST_SLOWDOWN_TARGET = 0.02

Comparison = tuple[str, np.ndarray, np.ndarray]


def figures(workload: Workload, policy: str, max_wait: float = DEFAULT_MAX_WAIT) -> np.ndarray:
    settings = ReplaySettings(workload.slots, policy, max_wait=max_wait, sizes=Told.TRUE)
    summary = summarise(replay(workload.submissions, settings))
    return np.array([getattr(summary, measure) for measure in MEASURES])


def against_prototype(data: Path, max_wait: float) -> Iterator[Comparison]:
    expected = json.loads((data / "workloads/expected.json").read_text())
    for name, entry in expected.items():
        workload = Workload(name, entry["nodes"], read_workload(data / "workloads" / name))
        theirs = np.array([entry["policies"]["hesrpt"][measure] for measure in MEASURES])
        yield name, figures(workload, "hesrpt", max_wait), theirs


def against_plain(data: Path) -> Iterator[Comparison]:
    with patch.dict(POLICIES, plain=plain_allocator):
        for workload in held_out(data):
            yield workload.title, figures(workload, "hesrpt"), figures(workload, "plain")


def print_table(title: str, comparisons: Iterable[Comparison], *, judged: bool) -> None:
    def row(*cells: str) -> None:
        print(f"| {' | '.join(cells)} |", flush=True)

    row(title, *MEASURES.values())
    print("|---" * (len(MEASURES) + 1) + "|")
    ratios = []
    for name, ours, theirs in comparisons:
        ratios.append(ours / theirs)
        row(name, *map(_with_change, ours, ratios[-1]))
    changes = np.exp(np.log(ratios).mean(axis=0)) - 1
    row("Geometric mean", *(f"{change:+.1%}" for change in changes))
    if judged:
        met = changes[: len(MEAN_TARGETS)] <= MEAN_TARGETS
        met[0] &= np.max(ratios, axis=0)[0] - 1 <= WORST_SLOWDOWN_TARGET
        targets = [f"{target:+.1%}" for target in MEAN_TARGETS]
        targets[0] += f", {WORST_SLOWDOWN_TARGET:+.0%} on any one"
        row("Target", *targets, "")
        row("Met", *("yes" if each else "NO" for each in met), "")
    print()


def _with_change(figure: float, ratio: float) -> str:
    return f"{figure:,.{2 if figure < 100 else 0}f} ({ratio - 1:+.1%})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with workloads/ and traces/")
    data = parser.parse_args().data
    print_table("Against the prototype", against_prototype(data, DEFAULT_MAX_WAIT), judged=True)
    print_table("With no limit on waiting", against_prototype(data, math.inf), judged=True)
    print_table("Held out, against the plain allocator", against_plain(data), judged=False)


if __name__ == "__main__":
    main()
