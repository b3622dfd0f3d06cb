"""What `hesrpt` makes of the time limits that real users typed, and of no declaration at all.

python -m benchmarks.estimates DATA_FOLDER

The first table has five logs of 1,000 jobs, with their users and the time limits that those typed.
Each user's curve is assigned at random, a resize costs 30 s, `maxWait` is off, every job succeeds,
and history starts empty. Figures are over those of the size-blind `fair-speedup` in an independent
simulator, which is always told true curves. Figures of several logs are geometric means. The row
for jobs that report their progress is slow.

The learning of sizes was developed on those logs. The held-out workloads played no part, although
earlier parts of KTH and Philly did. Each has up to 1,000 jobs, without those of under two minutes
unless it says "all", and is set against our own `fair-speedup`. The last three are generated to
mislead. Of the real logs among them, only KTH is replayed with limits.

A sweep is jobs of about an hour, with one replica each and no size, on 32 slots. Its spread is the
sigma of their log sizes, and a first start counts as a resize. As the spread grows, true sizes gain
by running the shortest first, which nothing can do without them.

The 80% range of finishes is taken for every third job, a second after it arrived. The table of
speed times one decision; jobs in doubt also cause more decisions, one at the end of each trial.
"""

import json
import math
import random
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path
from statistics import fmean, geometric_mean

from benchmarks.arguments import parser_for
from benchmarks.decision_speed import SEEDS, Action, Size, compare, random_curve
from benchmarks.held_out import Workload, adverse, held_out_logs
from hesrpt.backends.simulated.cluster import SimulatedCluster
from hesrpt.backends.simulated.driver import Driver
from hesrpt.backends.simulated.replay import Playback, replay
from hesrpt.control.cycle import Cycle
from hesrpt.control.decide.decision import decide
from hesrpt.control.runtime.operator import Operator
from hesrpt.control.settings import RANGE_COVERAGE
from hesrpt.model.durations import HOUR
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import DEFAULT_POLICY
from hesrpt.model.speedup import PowerLaw
from hesrpt.model.workload import ReplaySettings, Submission, Told
from hesrpt.study.summary import Summary, summarise
from hesrpt.study.workloads import read_workload

TOLD = {
    "The users' limits": {},
    "No size": {"sizes": Told.NONE},
    "True sizes": {"sizes": Told.TRUE},
    "The limits, and reports every 30 s": {"report_interval": 30.0},
    "Neither size nor curve": {"sizes": Told.NONE, "speedups": Told.NONE},
}
RANGES = ("True sizes", "The users' limits", "No size")
BLIND, MEASURES = "fair-speedup", ("mean_slowdown", "mean_flow_time", "resizes_per_job")
SWEEPS = (
    (100, 0.1, 0),
    (100, 0.3, 5),
    (100, 0.5, 0),
    (100, 1.5, 0),
    (1000, 0.1, 0),
    (1000, 0.3, 1),
)
TABLES = ("logs", "held-out", "sweeps", "ranges", "cost")


def settings_for(file: Path, told: str) -> ReplaySettings:
    return ReplaySettings(int(file.stem.rpartition("-")[2]), max_wait=math.inf, **TOLD[told])


def outcome(file: Path, told: str) -> Summary:
    return summarise(replay(read_workload(file), settings_for(file, told)))


def print_quality(files: Sequence[Path], workers: Executor) -> None:
    blind = [
        json.loads((file.parent / "expected.json").read_text())[file.name]["policies"][BLIND]
        for file in files
    ]
    names = " | ".join(file.stem for file in files)
    print(f"| Told, over `{BLIND}` | Mean slowdown | {names} | Flow time | Resizes | At worst |")
    print("|---" * (len(files) + 5) + "|")
    runs = {told: [workers.submit(outcome, file, told) for file in files] for told in TOLD}
    for told, found in runs.items():
        slowdowns, flow_times, resizes = (
            [getattr(ours.result(), key) / its[key] for ours, its in zip(found, blind, strict=True)]
            for key in MEASURES
        )
        figures = [geometric_mean(slowdowns), *slowdowns]
        figures += [geometric_mean(flow_times), geometric_mean(resizes), max(resizes)]
        print(f"| {told} | {' | '.join(f'{each:.3f}' for each in figures)} |", flush=True)


def measures(workload: Workload, sizes: Told, policy: str = DEFAULT_POLICY) -> list[float]:
    settings = ReplaySettings(workload.slots, policy, max_wait=math.inf, sizes=sizes)
    summary = summarise(replay(workload.submissions, settings))
    return [getattr(summary, key) for key in MEASURES]


def print_held_out(data: Path, workers: Executor) -> None:
    print(f"\n| Held out, over `{BLIND}` | Told | Mean slowdown | Flow time | Resizes |")
    print("|---" * 5 + "|")
    rows = []
    for workload in (*held_out_logs(data), *adverse()):
        blind = workers.submit(measures, workload, Told.TRUE, BLIND)
        declared = [job.declared for job in workload.submissions]
        has_limits = sum(bool(each and each.has_size) for each in declared) > len(declared) / 2
        for told in ("The users' limits",) * has_limits + ("No size",):
            sizes = TOLD[told].get("sizes", Told.DECLARED)
            rows.append((workload.title, told, workers.submit(measures, workload, sizes), blind))
    for title, told, ours, blind in rows:
        ratios = (f"{a / b:.2f}" for a, b in zip(ours.result(), blind.result(), strict=True))
        print(f"| {title} | {told} | {' | '.join(ratios)} |", flush=True)


def sweep(jobs: int, spread: float, gap: float) -> str:
    """Jobs of about an hour, on one replica each. `spread` is the sigma of their log sizes."""
    draw = random.Random(jobs)
    specs = [
        JobSpec(HOUR * draw.lognormvariate(0, spread), PowerLaw(1.0), max_replicas=1)
        for _ in range(jobs)
    ]
    submissions = [Submission(f"job-{at}", at * gap, spec) for at, spec in enumerate(specs)]
    blind, told = (
        replay(submissions, ReplaySettings(32, max_wait=math.inf, sizes=sizes))
        for sizes in (Told.NONE, Told.TRUE)
    )
    first, summary = min(job.finish for job in blind.jobs) / HOUR, summarise(blind)
    flow_time = summary.mean_flow_time / summarise(told).mean_flow_time
    figures = f"{summary.resizes_per_job:.2f} | {first:.2f} h | {flow_time:.2f}"
    return f"| {jobs:,} | {spread} | {gap} s | {figures} |"


def print_sweeps(workers: Executor) -> None:
    print("\n| Jobs | Spread | Apart | Resizes a job | First result | Flow time, over true sizes |")
    print("|---" * 6 + "|")
    for row in workers.map(sweep, *zip(*SWEEPS, strict=True)):
        print(row, flush=True)


def range_coverage(file: Path, told: str) -> str:
    """Of the range in each third job's status, a second after it arrived."""
    jobs, ranges = read_workload(file), {}
    playback = Playback(jobs, settings_for(file, told))
    cluster, operator = playback.cluster, Operator(playback.cluster)
    for job in jobs[::3]:
        # Forecasts are slow, so the bare cycle runs in between.
        Driver(cluster, operator.cycle.run_once).run_until(max(job.arrival, cluster.now))
        Driver(cluster, operator.step).run_until(max(job.arrival + 1, cluster.now))
        for each in operator.summary.jobs:
            if each.id.name == job.name and each.status.finish_range:
                ranges[job.name] = each.status.finish_range
    Driver(cluster, operator.cycle.run_once).run_until(done=playback.is_over)
    finishes = {job.name: job.finish for job in playback.result().jobs}
    # A status holds whole seconds.
    held = fmean(first - 1 <= finishes[name] <= last + 1 for name, (first, last) in ranges.items())
    return f"{held:.0%} of {len(ranges)}"


def print_ranges(files: Sequence[Path], workers: Executor) -> None:
    names = " | ".join(file.stem for file in files)
    print(f"\n| Finishes inside their first {RANGE_COVERAGE:.0%} range | {names} |")
    print("|---" * (len(files) + 1) + "|")
    runs = {told: [workers.submit(range_coverage, f, told) for f in files] for told in RANGES}
    for told, found in runs.items():
        print(f"| {told} | {' | '.join(each.result() for each in found)} |", flush=True)


def decision(size: Size, seed: int, *, in_doubt: bool) -> Action:
    """From the cache to the grants, just after every job's first pause."""
    draw, cluster = random.Random(seed), SimulatedCluster(size.slots)
    for number in range(size.jobs):
        spec = JobSpec(HOUR * draw.lognormvariate(2, 1), random_curve(draw), max_replicas=64)
        cluster.submit(f"job-{number}", spec, spec.without_size() if in_doubt else spec)
    cycle = Cycle(cluster)
    Driver(cluster, cycle.run_once).run_until(31)
    pool = cycle.cache.pools["default"]
    return lambda: decide(pool.state(cluster.now), cluster.now)


def print_cost() -> None:
    print("\n| One decision | Every size a belief, over every size exact |\n|---|---|")
    for size in (Size(50, 100), Size(1000, 5000)):
        doubted, exact = compare(
            (decision(size, seed, in_doubt=True), decision(size, seed, in_doubt=False))
            for seed in SEEDS
        )
        print(f"| {size} | {doubted / exact:.2f} |", flush=True)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds estimates/ and traces/")
    parser.add_argument("--only", choices=TABLES, nargs="+", default=TABLES, help="which tables")
    given = parser.parse_args()
    files = sorted(given.data.glob("*estimates/*.csv"))
    if not files:
        parser.error("there is no estimates/*.csv in that folder")
    with ProcessPoolExecutor() as workers:
        printers = (
            lambda: print_quality(files, workers),
            lambda: print_held_out(given.data, workers),
            lambda: print_sweeps(workers),
            lambda: print_ranges([f for f in files if f.parent.name == "estimates"], workers),
            print_cost,
        )
        for table in given.only:
            printers[TABLES.index(table)]()


if __name__ == "__main__":
    main()
