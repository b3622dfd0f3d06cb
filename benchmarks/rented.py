"""What renting by worth costs and gains, against a prototype and against rigid jobs.

python -m benchmarks.rented DATA_FOLDER

The replays have true sizes, 30 s pauses and no `maxWait`. A node has one slot, comes in 3 min, and
goes after 1 idle minute. `rigid` rents the widths that the jobs asked for. Every pool has a
sixteenth of its size as a minimum.

Each of the first three workloads has the `worth` at which an independent prototype of the method
spent what `rigid` does: 6.67 for ITP, 50 for KTH and 0.74 for Pareto. The other five played no part
in the design, and have a worth of 16.
"""

import json
import math
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from pathlib import Path
from statistics import geometric_mean

from benchmarks.arguments import parser_for
from hesrpt.backends.simulated.replay import replay
from hesrpt.model.workload import Renting, ReplaySettings, Told
from hesrpt.study.summary import summarise
from hesrpt.study.workloads import read_workload

FIGURES = ("slot_hours", "mean_slowdown", "mean_flow_time", "resizes_per_job")
TITLES = "Slot-hours | Mean slowdown | Mean flow time | Resizes"
# The workloads of these folders played no part in the design. Each has one worth, and no search.
OTHERS, WORTH = ("estimates", "more-estimates"), 16.0


def run(path: Path, policy: str, least: int, most: int, worth: float) -> dict[str, float]:
    settings = ReplaySettings(
        most, policy, max_wait=math.inf, sizes=Told.TRUE, renting=Renting(least, worth)
    )
    return asdict(summarise(replay(read_workload(path), settings)))


def print_ratios(title: str, rows: dict[str, Sequence[dict[str, float]]]) -> None:
    ratios = {
        name: [ours[it] / theirs[it] for it in FIGURES] for name, (ours, theirs) in rows.items()
    }
    ratios["Geometric mean"] = list(map(geometric_mean, zip(*ratios.values(), strict=True)))
    print(f"| {title} | {TITLES} |\n" + "|---" * 5 + "|")
    for name, row in ratios.items():
        print(f"| {name} | {' | '.join(f'{each:.2f}' for each in row)} |")
    print(flush=True)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("data", type=Path, help="the folder with workloads/ and *estimates/")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    folder = arguments.data / "workloads"
    known = {
        k: v for k, v in json.loads((folder / "rented.json").read_text()).items() if v["prototype"]
    }
    with ProcessPoolExecutor(arguments.workers) as workers:
        ours, others = {}, {}
        for name, it in known.items():
            terms = (it["prototype"]["min_nodes"], it["max_nodes"], it["prototype"]["worth"])
            ours[name] = workers.submit(run, folder / name, "hesrpt", *terms)
        for path in sorted(
            path for each in OTHERS for path in (arguments.data / each).glob("*.csv")
        ):
            most = int(path.stem.rpartition("-")[2])
            sides = (("hesrpt", most // 16), ("rigid", 0))
            others[path.name] = [workers.submit(run, path, *it, most, WORTH) for it in sides]
        for side in ("prototype", "rigid"):
            print_ratios(
                f"Over `{side}`", {it: (ours[it].result(), known[it][side]) for it in known}
            )
        rows = {name: [each.result() for each in pair] for name, pair in others.items()}
        print_ratios(f"At worth {WORTH:g}, over `rigid`", rows)


if __name__ == "__main__":
    main()
