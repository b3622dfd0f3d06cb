"""What the boundaries between nodes cost.

python -m benchmarks.packing

400 jobs, whose replicas have 1, 2, 4 or 8 GPUs, arrive at random on nodes of 8. They are set
against the same GPUs with no boundaries between them. Sizes are true, pods take 10 s to start and
to stop, and figures are geometric means of three seeds.
"""

import math
import random
from functools import partial
from statistics import fmean, geometric_mean

from benchmarks.arguments import parser_for
from benchmarks.decision_speed import SEEDS
from hesrpt.backends.simulated.cluster import SimulatedCluster
from hesrpt.backends.simulated.driver import Driver
from hesrpt.control.cycle import Cycle
from hesrpt.model.job import JobSpec
from hesrpt.model.speedup import PowerLaw

GPUS = 8
JOBS = 400


def replay(nodes: int, load: float, seed: int, *, boundaries: bool) -> tuple[float, float]:
    """The mean slowdown, and the resizes of a job. Pods take 10 s to start and to stop."""
    draw, slots = random.Random(seed), nodes * GPUS
    per_node = GPUS if boundaries else 1
    cluster = SimulatedCluster(slots // per_node, None, 10, 10, slots_per_node=per_node)
    ended = []

    def submit(spec: JobSpec, gpus: int) -> None:
        cluster.submit("job", spec).slots_per_replica = gpus

    def finish(job) -> None:
        alone = job.truth.solo_time(slots // job.slots_per_replica)
        ended.append(((cluster.now - job.arrival) / alone, job.resizes))
        cluster.at(cluster.now + 10, partial(cluster.delete, job))

    cluster.on_finish, arrival = finish, 0.0
    mean_gpu_seconds = 3600 * math.exp(1.5**2 / 2) * fmean((1, 2, 4, 8))
    for _ in range(JOBS):
        arrival += draw.expovariate(load * slots / mean_gpu_seconds)
        size, curve = draw.lognormvariate(math.log(3600), 1.5), PowerLaw(draw.uniform(0.6, 0.95))
        spec = JobSpec(size, curve, max_replicas=draw.choice((4, 16, 64)))
        cluster.at(arrival, partial(submit, spec, draw.choice((1, 2, 4, 8))))
    Driver(cluster, Cycle(cluster).run_once).run_until(done=lambda: len(ended) == JOBS)
    assert len(ended) == JOBS, "some job never finished"
    slowdown, resizes = map(fmean, zip(*ended, strict=True))
    return slowdown, resizes


def main() -> None:
    parser_for(__doc__).parse_args()
    print(
        "| 8-GPU nodes | Load | Mean slowdown | With no boundaries | Ratio | Resizes, as a ratio |"
    )
    print("|---|---|---|---|---|---|")
    for nodes, load in ((4, 0.5), (4, 0.8), (16, 0.5), (16, 0.8)):
        (slowdown, resizes), (ideal, fewest) = (
            map(geometric_mean, zip(*(run(seed) for seed in SEEDS), strict=True))
            for run in (partial(replay, nodes, load, boundaries=each) for each in (True, False))
        )
        ratios = f"{slowdown / ideal:.2f} | {resizes / fewest:.2f}"
        print(f"| {nodes} | {load} | {slowdown:.2f} | {ideal:.2f} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
