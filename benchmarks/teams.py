"""What a team can gain by gaming, what fairness costs, and how long a decision by team takes.

python -m benchmarks.teams [DATA_FOLDER]
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean

from benchmarks.decision_speed import SEEDS, Size, busy_pool, compare
from hesrpt.backends.simulated.replay import replay
from hesrpt.control.decide.bounds import Bounds, Role
from hesrpt.control.decide.decision import decide
from hesrpt.control.decide.state import Demand, PoolState, TeamState
from hesrpt.control.decide.turns import Turns, Wait
from hesrpt.model.durations import HOUR
from hesrpt.model.pool import PoolSpec, Team
from hesrpt.model.reasons import Reason
from hesrpt.model.workload import ReplaySettings, Told
from hesrpt.policy.arrivals import Arrivals
from hesrpt.study.summary import summarise
from hesrpt.study.workloads import read_workload
from tests.control.rival_team import TRICKS, delay_beside

LARGE = Size(1000, 5000)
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


def pool_of(teams: int, seed: int, max_lag: float = HOUR, **terms: int) -> PoolState:
    """Shared out by team, just after one job has been replaced."""
    claims, _ = busy_pool(LARGE, seed)
    declared = tuple(Team(str(number), **terms) for number in range(teams))
    demands = [
        Demand(
            str(each.sequence),
            Bounds(Role.COMPETING, each.minimum, each.maximum, Reason.AT_MAXIMUM, step=each.step),
            each,
            Wait(),
            team=str(each.sequence % teams),
        )
        for each in claims
    ]
    spec = PoolSpec(teams=declared, max_lag=max_lag)
    pool = PoolState(spec, LARGE.slots, demands, Arrivals(-6000, 0, 11), Turns())
    decision = decide(pool, 0)
    counts = [decision.grants[each.uid].replicas for each in demands]
    counts[counts.index(max(counts))] = 0
    demands = [
        each._replace(claim=each.claim._replace(current=count))
        for each, count in zip(demands, counts, strict=True)
    ]
    return pool._replace(demands=demands, teams=TeamState(decision.accounts))


def print_cost() -> None:
    print(f"\n| A decision for {LARGE} in 100 teams | Over one team |\n|---|---|")
    for what, terms in {
        "None is owed": {"max_lag": math.inf},
        "All are owed": {"max_lag": 0.0},
        "Half of the pool is guaranteed, and all have limits": {"guaranteed": 25, "limit": 75},
    }.items():
        pairs = [(pool_of(100, seed, **terms), pool_of(1, seed)) for seed in SEEDS]
        took, one = compare([partial(decide, pool, 0) for pool in pair] for pair in pairs)
        print(f"| {what} | {took / one:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, nargs="?", help="the folder that holds estimates/")
    data = parser.parse_args().data
    with ProcessPoolExecutor() as workers:
        print_gaming(workers)
        if data:
            print_price(sorted((data / "estimates").glob("*.csv")), workers)
    print_cost()


if __name__ == "__main__":
    main()
