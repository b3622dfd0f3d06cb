"""What resizes cost jobs that save only every 30 minutes, and jobs that save when told to stop.

python -m benchmarks.lost_work DATA_FOLDER

Sizes are true, `maxWait` is off, and pods start and stop at once. All the jobs of a replay are in
one of three cases:

- Unaware: a job saves every 30 min of running, and a resize loses the rest. The scheduler is not
  told, and hears no reports.
- Priced: the jobs do the same, and the scheduler is told their `checkpointInterval`. Saves are
  exactly on time, which flatters this case.
- Saves first: a job saves when told to stop, in 10 s, and loses nothing. The scheduler is told the
  longer pause. Where many jobs last only seconds, as in KTH and Atlas, the 10 s that a newcomer
  waits for another job's save shows in the mean slowdown.

The first table is against two prototypes, whose results come with the workloads. One adds the time
since a job's last save to its pause, and the other has jobs save first. The form of the policy's
charge for lost work was chosen among about ten on these three workloads.

The second table is against the same replay with nothing lost. Its workloads had no part in choosing
the charge, but Atlas led to the rule that jobs are left to save on at most half of the pool. "Lost"
is a part of the slot time held.
"""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean

from benchmarks.arguments import parser_for
from benchmarks.held_out import Workload, held_out
from hesrpt.backends.simulated.replay import replay
from hesrpt.model.workload import ReplaySettings, Told
from hesrpt.study.summary import Summary, summarise
from hesrpt.study.workloads import read_workload

INTERVAL, SAVE_TIME = 1800.0, 10.0


def replayed(workload: Workload, **saving: float) -> Summary:
    settings = ReplaySettings(workload.slots, max_wait=math.inf, sizes=Told.TRUE, **saving)
    return summarise(replay(workload.submissions, settings))


def unaware(workload: Workload) -> Summary:
    """The jobs lose work as before, but neither declare an interval nor report their progress."""
    jobs = [
        replace(job, spec=replace(job.spec, checkpoint_interval=INTERVAL), declared=job.spec)
        for job in workload.submissions
    ]
    return replayed(workload._replace(submissions=jobs))


def from_file(data: Path, name: str) -> Workload:
    file = data / "workloads" / name
    return Workload(file.stem, int(file.stem.rpartition("-")[2]), read_workload(file))


def against_prototypes(data: Path) -> Iterator[tuple[str, list[float]]]:
    for name, expected in json.loads((data / "workloads/lost-work.json").read_text()).items():
        workload = from_file(data, name)
        rare = replayed(workload, checkpoint_interval=INTERVAL)
        told = replayed(workload, save_time=SAVE_TIME)
        yield (
            workload.title,
            [
                rare.mean_slowdown / expected["age"]["mean_slowdown"],
                rare.mean_flow_time / expected["age"]["mean_flow_time"],
                told.mean_slowdown / expected["asks"]["mean_slowdown"],
                told.mean_flow_time / expected["asks"]["mean_flow_time"],
            ],
        )


def against_no_loss(data: Path) -> Iterator[tuple[str, list[float]]]:
    for workload in (from_file(data, "philly-6214e9-64.csv"), *held_out(data)):
        ideal = replayed(workload)
        runs = (
            unaware(workload),
            replayed(workload, checkpoint_interval=INTERVAL),
            replayed(workload, save_time=SAVE_TIME),
        )
        yield (
            workload.title,
            [
                *(run.mean_slowdown / ideal.mean_slowdown for run in runs),
                *(run.mean_flow_time / ideal.mean_flow_time for run in runs),
                *(run.lost_share for run in runs[:2]),
            ],
        )


def print_table(titles: Sequence[str], rows: Iterator[tuple[str, list[float]]]) -> None:
    def print_row(name: str, figures: Sequence[float]) -> None:
        cells = (
            f"{figure:.1%}" if title.startswith("Lost") else f"{figure:.2f}"
            for title, figure in zip(titles[1:], figures, strict=True)
        )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)

    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    table = []
    for name, figures in rows:
        print_row(name, figures)
        table.append(figures)
    print_row("Geometric mean", [geometric_mean(column) for column in zip(*table, strict=True)])
    print()


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("data", type=Path, help="the folder with workloads/ and traces/")
    data = parser.parse_args().data
    print_table(
        [
            "Over the prototypes",
            *("Priced: slowdown", "Priced: flow time", "Saves first: slowdown"),
            "Saves first: flow time",
        ],
        against_prototypes(data),
    )
    cases = ("unaware", "priced", "saves first")
    print_table(
        [
            "Over losing nothing",
            *(f"{figure}, {case}" for figure in ("Slowdown", "Flow time") for case in cases),
            *(f"Lost, {case}" for case in cases[:2]),
        ],
        against_no_loss(data),
    )


if __name__ == "__main__":
    main()
