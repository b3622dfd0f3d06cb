"""What a team can gain by gaming, and what fairness costs.

python -m benchmarks.teams [DATA_FOLDER]

In the first table, two teams of equal weight share 32 slots, with the default `maxLag` of an hour.
One has a job that takes a day on half of the slots. The other has a day and a half of work for the
whole pool, in from 1 to 1,000 jobs, and tries each trick in turn.

In the second table, the users of each log are dealt into four teams, in the order of their first
jobs. Sizes are true.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean

from benchmarks.arguments import parser_for
from hesrpt.backends.simulated.replay import replay
from hesrpt.model.durations import HOUR
from hesrpt.model.workload import ReplaySettings, Told
from hesrpt.study.summary import summarise
from hesrpt.study.workloads import read_workload
from tests.control.rival_team import TRICKS, delay_beside

SPLITS = (1, 10, 100, 1000)
LAGS = (HOUR, 0.0, None)


def print_gaming(workers: ProcessPoolExecutor) -> None:
    titles = " | ".join(f"In {jobs:,}" for jobs in SPLITS)
    print(f"| A day-long job over its time on half the pool, when the other team | {titles} |")
    print("|---" * (len(SPLITS) + 1) + "|")
    runs = {trick: [workers.submit(delay_beside, trick, n) for n in SPLITS] for trick in TRICKS}
    plain = next(iter(TRICKS))
    runs[f"{plain}, with no teams"] = [workers.submit(delay_beside, plain, n, None) for n in SPLITS]
    for trick, found in runs.items():
        print(f"| {trick} | {' | '.join(f'{each.result():.3f}' for each in found)} |", flush=True)


def mean_slowdown(file: Path, max_lag: float | None) -> float:
    """Users are dealt into four teams in the order of their first jobs."""
    jobs = read_workload(file)
    users = list(dict.fromkeys(job.user for job in jobs))
    jobs = [replace(job, team=f"team-{users.index(job.user) % 4}") for job in jobs]
    slots = int(file.stem.rpartition("-")[2])
    settings = ReplaySettings(slots, sizes=Told.TRUE, max_lag=max_lag)
    return summarise(replay(jobs, settings)).mean_slowdown


def print_price(files: list[Path], workers: ProcessPoolExecutor) -> None:
    print("\n| Four teams | Mean slowdown | Over `maxLag: 0` | Over no teams |\n|---|---|---|---|")
    runs = {file: [workers.submit(mean_slowdown, file, lag) for lag in LAGS] for file in files}
    rows = []
    for file, found in runs.items():
        lending, fixed, free = (each.result() for each in found)
        rows.append((lending / fixed, lending / free))
        print(f"| {file.stem} | {lending:.2f} | {rows[-1][0]:.3f} | {rows[-1][1]:.2f} |")
    over_fixed, over_free = map(geometric_mean, zip(*rows, strict=True))
    print(f"| Geometric mean | | {over_fixed:.3f} | {over_free:.2f} |", flush=True)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="the folder that holds estimates/")
    data = parser.parse_args().data
    with ProcessPoolExecutor() as workers:
        print_gaming(workers)
        if data:
            print_price(sorted((data / "estimates").glob("*.csv")), workers)


if __name__ == "__main__":
    main()
