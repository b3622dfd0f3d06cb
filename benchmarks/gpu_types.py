"""How well jobs are routed among GPU types, with their speeds told and with them learned.

python -m benchmarks.gpu_types [DATA_FOLDER]

Sizes are true, each resize pauses a job for 30 s, and a parked job may move. Learning starts from
no history.

The first two workloads are 1,000 jobs of a public trace on three pools of 32, each job with the
measured speeds of one of 26 models on a K80, a P100 and a V100. The reference is an independent
simulator that routes each job once, to where its share would be fastest. The router's cap of 4 h on
a job's length was chosen on those two and on one generated workload. A few huge jobs make most of
KTH's flow time, which small changes to the method move by 3% either way.

The generated workloads here, of 600 jobs in 12 families on pools of 48, 24 and 16, played no part.
"""

import json
import random
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean

from benchmarks.arguments import parser_for
from hesrpt.backends.simulated.cluster import SimulatedCluster
from hesrpt.backends.simulated.driver import Driver
from hesrpt.backends.simulated.replay import replay
from hesrpt.control.cycle import Cycle
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import PoolSpec
from hesrpt.model.speedup import PowerLaw
from hesrpt.model.workload import ReplaySettings, Submission
from hesrpt.study.summary import summarise
from hesrpt.study.workloads import read_workload

Pools = tuple[tuple[str, int], ...]
Figures = tuple[float, float]

GENERATED_POOLS: Pools = (("t4", 48), ("a100", 24), ("h100", 16))
TYPICAL_SPEEDS = {"t4": 0.4, "a100": 1.0, "h100": 2.0}
BURST = 1000


def generated(seed: int, jobs: int = 600, gap: float = 400.0) -> list[Submission]:
    """Poisson arrivals, log-normal sizes, and twelve families that each gain differently."""
    draw = random.Random(seed)
    families = [
        (
            PowerLaw(draw.uniform(0.5, 0.95)),
            tuple((pool, it * draw.lognormvariate(0, 0.3)) for pool, it in TYPICAL_SPEEDS.items()),
        )
        for _ in range(12)
    ]
    submissions, now = [], 0.0
    for index in range(jobs):
        now += draw.expovariate(1 / gap)
        curve, speeds = families[family := draw.randrange(len(families))]
        size, most = draw.lognormvariate(8.5, 1.5), draw.choice((4, 8, 16, 32))
        spec = JobSpec(size, curve, max_replicas=most, pools=tuple(TYPICAL_SPEEDS), speeds=speeds)
        submissions.append(Submission(f"job-{index}", now, spec, family=f"model-{family}"))
    return submissions


def settings_for(pools: Pools) -> ReplaySettings:
    return ReplaySettings(sum(slots for _, slots in pools), pools=pools)


def routed(jobs: Sequence[Submission], pools: Pools, tells_speeds: bool) -> Figures:
    summary = summarise(replay(jobs, replace(settings_for(pools), tells_speeds=tells_speeds)))
    return summary.mean_slowdown, summary.mean_flow_time


def each_on_its_fastest(jobs: Sequence[Submission], pools: Pools) -> Figures:
    """As without routing: each user names the one pool in which the job would be quickest alone."""
    settings, slowdowns, flow_times = settings_for(pools), [], []

    def fastest(spec: JobSpec) -> str:
        return min(pools, key=lambda pool: spec.solo_time(pool[1]) / spec.speed_in(pool[0]))[0]

    for pool in pools:
        its_jobs = [job for job in jobs if fastest(job.spec) == pool[0]]
        finished = replay(its_jobs, settings_for((pool,))).jobs if its_jobs else ()
        for job, end in zip(its_jobs, finished, strict=True):
            slowdowns.append(end.flow_time / settings.solo_time(job.spec))
            flow_times.append(end.flow_time)
    return sum(slowdowns) / len(jobs), sum(flow_times) / len(jobs)


def print_rows(
    workers: ProcessPoolExecutor,
    against: str,
    cases: dict[str, tuple[Sequence[Submission], Pools, Figures]],
) -> None:
    print(f"| Mean slowdown; mean flow time | {against} | Speeds told | Speeds learned |")
    print("|---" * 4 + "|")
    runs = {
        name: [workers.submit(routed, jobs, pools, told) for told in (True, False)]
        for name, (jobs, pools, _) in cases.items()
    }
    rows = {name: [cases[name][2], *(run.result() for run in runs[name])] for name in cases}
    for name, row in rows.items():
        print(f"| {name} | {' | '.join(f'{slow:.3f}; {flow:,.0f} s' for slow, flow in row)} |")
    ratios = [
        [geometric_mean(row[column][at] / row[0][at] for row in rows.values()) for at in (0, 1)]
        for column in range(3)
    ]
    cells = " | ".join(f"{slow:.3f}; {flow:.3f}" for slow, flow in ratios)
    print(f"| Geometric mean, over the first column | {cells} |\n", flush=True)


def burst_seconds(pools: tuple[str, ...]) -> float:
    """The CPU time in which a burst of arrivals is taken in, and the pools come to rest."""
    cluster = SimulatedCluster(32, PoolSpec("t4"))
    for name in ("a100", "h100"):
        cluster.add_pool(PoolSpec(name), 32)
    for index, job in enumerate(generated(0, BURST)):
        home, speeds = list(TYPICAL_SPEEDS)[index % 3], job.spec.speeds if pools else ()
        cluster.submit(job.name, replace(job.spec, pool=home, pools=pools, speeds=speeds))
    began = time.process_time()
    Driver(cluster, Cycle(cluster).run_once).run_until(20.0)
    return time.process_time() - began


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="the folder that holds gpu-types/")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.workers) as workers:
        if arguments.data:
            folder, cases = arguments.data / "gpu-types", {}
            for name, it in json.loads((folder / "expected.json").read_text()).items():
                reference = it["policies"]["routed"]
                figures = (reference["mean_slowdown"], reference["mean_flow_time"])
                cases[name] = (read_workload(folder / name), tuple(it["pools"].items()), figures)
            print_rows(workers, "`routed`, of an independent simulator", cases)
        loads = {
            "generated, light": generated(1, gap=900),
            "generated, busy": generated(2, gap=450),
        }
        cases = {
            name: (jobs, GENERATED_POOLS, each_on_its_fastest(jobs, GENERATED_POOLS))
            for name, jobs in loads.items()
        }
        print_rows(workers, "Each job on its fastest type", cases)
    with_routes, without = burst_seconds(tuple(TYPICAL_SPEEDS)), burst_seconds(())
    print(f"{BURST:,} arrivals at once: {with_routes:.2f} s of CPU, or {without:.2f} s unrouted.")


if __name__ == "__main__":
    main()
