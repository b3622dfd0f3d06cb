"""How long one decision of `hesrpt` takes, against a floor measured in the same run.

python -m benchmarks.decision_speed

Times are process CPU time. The two sides of a ratio take turns, and each is the best of four
samples, averaged over three seeds. The floor is one `np.cumsum` over the slots for each job.

Every job has its own curve and a resize cost of 30 s; half have no maximum, and some have a minimum
or a step. The decision timed is the one after a departure and an arrival in a pool that is already
shared out. Each job's table of counts is then cached, so the first decision after a start takes
longer. Memory includes that cache. Pricing is the largest part of a big decision: one merge over
the slots for each job.
"""

import math
import random
import time
import tracemalloc
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.arguments import parser_for
from hesrpt.model.speedup import MAX_REPLICAS, Amdahl, Measured, PowerLaw, Speedup
from hesrpt.policy.allocator import hesrpt
from hesrpt.policy.claims import Claim, Situation
from hesrpt.policy.forecast import forecast

Action = Callable[[], object]

SEEDS = range(3)
ROUNDS = 4
SHORTEST_SAMPLE = 0.02
MIB = 2**20


class Size(NamedTuple):
    jobs: int
    slots: int

    def __str__(self) -> str:
        return f"{self.jobs:,} jobs on {self.slots:,} slots"


SIZES = (Size(50, 100), Size(1000, 5000))
TENFOLD = [
    (Size(100, 5000), Size(1000, 5000)),
    (Size(1000, 5000), Size(10_000, 5000)),
    (Size(1000, 500), Size(1000, 5000)),
    (Size(1000, 5000), Size(1000, 50_000)),
]
LARGEST = Size(10_000, 50_000)
FORECAST = Size(1000, 5000)


def random_curve(draw: random.Random) -> Speedup:
    kind = draw.randrange(3)
    if kind == 0:
        return PowerLaw(draw.uniform(0.3, 0.95))
    if kind == 1:
        return Amdahl(draw.uniform(0.7, 0.995))
    points, speedup = [], 1.0
    for doubling in range(1, 7):
        speedup *= draw.uniform(0.8, 1.0) * (2.1 - 0.15 * doubling)
        points.append((2**doubling, speedup))
    return Measured.through(points)


def random_claim(sequence: int, draw: random.Random) -> Claim:
    """Every job has a curve of its own. Half have no maximum, and some a minimum or a step."""
    size = draw.lognormvariate(math.log(3600), 1.5)
    return Claim(
        sequence,
        size=size,
        remaining=size * draw.uniform(0.05, 1),
        speedup=random_curve(draw),
        minimum=draw.choice([1, 1, 1, 2, 4]),
        maximum=draw.choice([16, 64, MAX_REPLICAS, MAX_REPLICAS]),
        step=draw.choice([1, 1, 1, 2]),
        resize_cost=30.0,
    )


def busy_pool(size: Size, seed: int) -> tuple[list[Claim], Situation]:
    """A pool that has been shared out, just after one job has left it and another has come."""
    draw = random.Random(seed)
    situation = Situation(size.slots, arrival_horizon=600.0)
    claims = [random_claim(sequence, draw) for sequence in range(size.jobs)]
    counts = hesrpt(claims, situation).replicas
    claims = [claim._replace(current=count) for claim, count in zip(claims, counts, strict=True)]
    claims[counts.index(max(counts))] = random_claim(size.jobs, draw)
    return claims, situation


def cpu_seconds(action: Action) -> float:
    """One call's time. The first is not counted: a pool's jobs outlast one decision."""
    action()
    calls, start = 0, time.process_time()
    while (spent := time.process_time() - start) < SHORTEST_SAMPLE:
        action()
        calls += 1
    return spent / calls


def compare(pairs: Iterable[tuple[Action, Action]]) -> tuple[float, float]:
    """The mean time of each side. They take turns, so that a busy machine slows both alike."""
    best = []
    for first, second in pairs:
        samples = [(cpu_seconds(first), cpu_seconds(second)) for _ in range(ROUNDS)]
        best.append(np.min(samples, axis=0))
    first_time, second_time = np.mean(best, axis=0)
    return first_time, second_time


def decision(size: Size, seed: int) -> Action:
    return partial(hesrpt, *busy_pool(size, seed))


def floor(size: Size) -> Action:
    row = np.ones(size.slots)

    def one_cumsum_a_job() -> None:
        for _ in range(size.jobs):
            np.cumsum(row)

    return one_cumsum_a_job


def peak_memory(size: Size) -> int:
    """Of two decisions about jobs never seen before, so the cache of their menus counts too."""
    tracemalloc.start()
    hesrpt(*busy_pool(size, seed=len(SEEDS)))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def main() -> None:
    parser_for(__doc__).parse_args()

    def row(what: str, figure: str) -> None:
        print(f"| {what} | {figure} |", flush=True)

    print("| What | Figure |\n|---|---|")
    for size in SIZES:
        took, least = compare((decision(size, seed), floor(size)) for seed in SEEDS)
        row(f"One decision, {size}", f"{took / least:.1f} times the floor ({took * 1000:.1f} ms)")

    for small, large in TENFOLD:
        before, after = compare((decision(small, seed), decision(large, seed)) for seed in SEEDS)
        row(f"From {small} to {large}", f"{after / before:.1f} times")

    row(f"Peak memory, {LARGEST}", f"{peak_memory(LARGEST) / MIB:.0f} MiB")

    pool = busy_pool(FORECAST, seed=0)
    whole, one = compare([(partial(forecast, *pool, hesrpt), partial(hesrpt, *pool))])
    row(f"A forecast, {FORECAST}", f"{whole / one:.1f} decisions")


if __name__ == "__main__":
    main()
