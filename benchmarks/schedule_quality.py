"""Slowdown, flow time and resizes of `hesrpt`, replayed through the operator's own cycle.

python -m benchmarks.schedule_quality DATA_FOLDER

Each of the four workloads has 1,000 jobs, and its name ends with its slots. Pods start and stop at
once. A resize costs 30 s, and a job's first start counts as one. `hesrpt` has the default
`maxWait`, and the baselines have none. Two things flatter `hesrpt`: it and `srpt` are told true
sizes, which the others do not use, and its resize fee was chosen on these four.

The lower bound on mean slowdown is a Lagrangian one that comes with the workloads, and is not
computed here. It binds even a schedule that knows every arrival, and may lie well below the best
real one.

The held-out workloads played no part in choosing the fee. Each is a slice of a trace with curves
drawn at random, or Poisson arrivals of Pareto(1.5) sizes, and the last figure in its name is the
resize cost. Changes are against the same prices with no fee and no exchange of front runners
(held_out.py).

A processor that rounds otherwise can tip a close decision in any replay, which has moved one log's
result by 2%.
"""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.arguments import parser_for
from benchmarks.held_out import Workload, held_out, plain_allocator
from hesrpt.backends.simulated.replay import replay
from hesrpt.model.workload import ReplaySettings, Told
from hesrpt.policy.registry import POLICIES
from hesrpt.study.measures import MEASURES as COLUMNS
from hesrpt.study.summary import summarise
from hesrpt.study.workloads import read_workload

MEASURES = {
    "mean_slowdown": "Mean slowdown",
    "mean_flow_time": "Mean flow time, s",
    "resizes_per_job": "Resizes per job",
    "p99_slowdown": "p99 slowdown",
}
BASELINES = ("backfill", "equi", "srpt", "fair-speedup")
SHOWN = ("mean_slowdown", "mean_flow_time", "largest_jobs_flow_time", "resizes_per_job")

Comparison = tuple[str, np.ndarray, np.ndarray]


def figures(workload: Workload, policy: str) -> np.ndarray:
    settings = ReplaySettings(workload.slots, policy, sizes=Told.TRUE)
    summary = summarise(replay(workload.submissions, settings))
    return np.array([getattr(summary, measure) for measure in MEASURES])


def print_baselines(data: Path) -> None:
    """The baselines have no limit on waiting, as published."""
    print(f"| Workload | Figure | {' | '.join(f'`{name}`' for name in ('hesrpt', *BASELINES))} |")
    print("|---" * (len(BASELINES) + 3) + "|")
    for file in sorted((data / "workloads").glob("*.csv")):
        jobs, slots = read_workload(file), int(file.stem.rpartition("-")[2])
        runs = [
            ReplaySettings(slots),
            *(ReplaySettings(slots, name, max_wait=math.inf) for name in BASELINES),
        ]
        summaries = [summarise(replay(jobs, settings)) for settings in runs]
        for measure in (each for each in COLUMNS if each.field in SHOWN):
            cells = " | ".join(map(measure.shown, summaries))
            print(f"| {file.stem * (measure.field == SHOWN[0])} | {measure.title} | {cells} |")
    print(flush=True)


def against_plain(data: Path) -> Iterator[Comparison]:
    with patch.dict(POLICIES, plain=plain_allocator):
        for workload in held_out(data):
            yield workload.title, figures(workload, "hesrpt"), figures(workload, "plain")


def print_table(title: str, comparisons: Iterable[Comparison]) -> None:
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
    print()


def _with_change(figure: float, ratio: float) -> str:
    return f"{figure:,.{2 if figure < 100 else 0}f} ({ratio - 1:+.1%})"


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("data", type=Path, help="the folder with workloads/ and traces/")
    data = parser.parse_args().data
    print_baselines(data)
    print_table("Held out, against no fee", against_plain(data))


if __name__ == "__main__":
    main()
