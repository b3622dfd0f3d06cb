"""What node boundaries cost, and what a decision among unlike nodes costs.

python -m benchmarks.packing
"""

import math
import random
from functools import partial
from statistics import fmean, geometric_mean

import numpy as np

from benchmarks.decision_speed import SEEDS, Size, busy_pool, compare
from hesrpt.backends.simulated.cluster import SimulatedCluster
from hesrpt.backends.simulated.driver import Driver
from hesrpt.control.cycle import Cycle
from hesrpt.control.decide.bounds import Bounds, Role
from hesrpt.control.decide.decision import decide
from hesrpt.control.decide.state import Demand, PoolState
from hesrpt.control.decide.turns import Turns, Wait
from hesrpt.control.snapshot import Footprint, Shape, pack_slots
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Reason
from hesrpt.model.speedup import PowerLaw
from hesrpt.policy.arrivals import Arrivals

GPUS = 8
JOBS = 400
LARGE = Size(1000, 5000)
CONSTRAINTS = 20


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


def constrained_pool(seed: int, layout: str | None) -> PoolState:
    """A pool that has been shared out and placed, just after one job has been replaced."""
    draw, generator = random.Random(seed), np.random.default_rng(seed)
    claims, _ = busy_pool(LARGE, seed)
    rooms = {
        None: [None],
        "disjoint": [np.arange(LARGE.slots) % CONSTRAINTS == at for at in range(CONSTRAINTS)],
        "nested": [np.arange(LARGE.slots) < LARGE.slots * 0.8**at for at in range(CONSTRAINTS)],
        "overlapping": [generator.random(LARGE.slots) < 0.3 for _ in range(CONSTRAINTS)],
    }[layout]
    shapes = [Shape(1, room if room is None else pack_slots(room)) for room in rooms]
    demands = [
        Demand(
            str(claim.sequence),
            Bounds(
                Role.COMPETING, claim.minimum, claim.maximum, Reason.AT_MAXIMUM, step=claim.step
            ),
            claim,
            Wait(),
            footprint=Footprint(draw.choice(shapes)),
        )
        for claim in claims
    ]
    nodes = pack_slots(np.ones(LARGE.slots)) if layout else b""
    arrivals = Arrivals(-6000, 0, 11)
    pool = PoolState(PoolSpec(), LARGE.slots, demands, arrivals, Turns(), nodes=nodes)
    grants, free = decide(pool, 0).grants, np.ones(LARGE.slots, dtype=bool)
    placed = []
    for demand in sorted(demands, key=lambda each: sum(each.footprint.shape.room or b"")):
        shape, count = demand.footprint.shape, grants[demand.uid].replicas
        live = (free & (rooms[shapes.index(shape)] if layout else True)).nonzero()[0][:count]
        free[live] = False
        claim = demand.claim._replace(current=len(live))
        placed.append(
            demand._replace(claim=claim, footprint=Footprint(shape, tuple(live.tolist())))
        )
    widest = max(placed, key=lambda each: each.claim.current)
    footprint, claim = widest.footprint.without_pods(), widest.claim._replace(current=0)
    placed[placed.index(widest)] = widest._replace(claim=claim, footprint=footprint)
    return pool._replace(demands=placed)


def main() -> None:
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

    print(f"\n| A decision for {LARGE} | Over one with no constraints |\n|---|---|")
    for layout in ("disjoint", "nested", "overlapping"):
        pairs = [[constrained_pool(seed, each) for each in (layout, None)] for seed in SEEDS]
        took, plain = compare([partial(decide, pool, 0) for pool in pair] for pair in pairs)
        figure = f"{took / plain:.2f} ({took * 1000:.0f} ms)"
        print(f"| {CONSTRAINTS} {layout} sets of nodes | {figure} |", flush=True)


if __name__ == "__main__":
    main()
