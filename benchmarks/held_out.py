"""Workloads that played no part in designing the allocator or the learning of sizes, and a plain
allocator to compare with."""

import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hesrpt.model.job import JobSpec
from hesrpt.model.speedup import PowerLaw, Speedup
from hesrpt.model.workload import Submission
from hesrpt.policy.claims import Allocation, Claim, Situation
from hesrpt.policy.contenders import in_claim_order, line_up
from hesrpt.policy.counts import best_counts
from hesrpt.policy.objective import waiting_cost
from hesrpt.policy.prices import empty_market
from hesrpt.study.comparison.scenario import Assumptions, load_scenario
from hesrpt.study.workloads import read_workload

JOBS = 1000


class Workload(NamedTuple):
    title: str
    slots: int
    submissions: Sequence[Submission]


def plain_allocator(claims: Sequence[Claim], situation: Situation) -> Allocation:
    """No fee, no exchange of leaders, and the whole arrival horizon."""
    jobs = line_up(claims, situation.slots)
    if not jobs:
        return Allocation([0] * len(claims))
    jobs.sort(key=lambda job: job.left / waiting_cost(job, situation.objective))
    market = empty_market(situation.slots)
    prices = [market.admit(job.menu, waiting_cost(job, situation.objective)) for job in jobs[::-1]]
    facts = [(job.claim.current, job.claim.resize_cost, job.claim.remaining) for job in jobs]
    columns = np.vstack([prices[::-1], np.transpose(facts)])

    def value(per_job, counts, speeds):
        price, current, pause, remaining = columns.repeat(per_job, axis=1)
        turnover = np.maximum(speeds / remaining.clip(1e-9), 1 / situation.arrival_horizon)
        return price * speeds / (1 + pause * turnover * (counts != current))

    return Allocation(in_claim_order(claims, jobs, best_counts(jobs, situation.slots, value)))


def held_out(data: Path) -> Iterator[Workload]:
    gpu_jobs = read_workload(data / "workloads/itp02-128.csv")
    measured = sorted({job.spec.speedup for job in gpu_jobs}, key=str)

    def trace(
        name: str, file: str, start: int, slots: int, cost: int, curves: Sequence[Speedup] = ()
    ) -> Workload:
        given = Assumptions(slots, curves, resize_cost=cost, first=start + JOBS, seed=start)
        jobs = load_scenario(data / "traces" / file, given).submissions[start:]
        jobs = [replace(job, arrival=job.arrival - jobs[0].arrival) for job in jobs]
        return Workload(f"{name} from job {start:,}, {slots} slots, {cost} s", slots, jobs)

    yield trace("KTH", "KTH-SP2-1996.swf", 3900, 100, 30)
    yield trace("Atlas", "LLNL-Atlas-2006-2.1-cln.swf", 0, 9216, 30)
    yield trace("ITP", "itp-cluster02.csv", 2500, 128, 30, measured)
    yield trace("ITP", "itp-cluster02.csv", 3500, 128, 120, measured)
    yield trace("ITP", "itp-cluster02.csv", 4500, 128, 5)
    yield trace("Philly", "philly.csv", 10_000, 512, 30, measured)
    yield trace("Philly", "philly.csv", 40_000, 512, 30)
    yield trace("Philly", "philly.csv", 70_000, 512, 60, measured)
    yield _poisson(slots=16, gap=900, cost=30)
    yield _poisson(slots=64, gap=350, cost=10)
    yield _poisson(slots=64, gap=220, cost=90)
    yield _poisson(slots=256, gap=60, cost=30)


def held_out_logs(data: Path) -> Iterator[Workload]:
    """Jobs with their users and, where the log has them, their limits."""

    def log(name: str, file: str, start: int, slots: int, shortest: float = 120) -> Workload:
        given = Assumptions(slots, resize_cost=30, first=start + 3 * JOBS, seed=start)
        jobs = load_scenario(data / "traces" / file, given).submissions[start:]
        jobs = [j for j in jobs if j.spec.size >= shortest * j.spec.speedup(j.spec.requested or 1)]
        jobs = [replace(job, arrival=job.arrival - jobs[0].arrival) for job in jobs[:JOBS]]
        return Workload(f"{name} from job {start:,}{', all' * (not shortest)}", slots, jobs)

    yield log("KTH", "KTH-SP2-1996.swf", 3000, 100)
    yield log("KTH", "KTH-SP2-1996.swf", 2000, 100, shortest=0)
    yield log("Atlas", "LLNL-Atlas-2006-2.1-cln.swf", 1000, 9216)
    yield log("ITP", "itp-cluster02.csv", 2500, 128)
    yield log("Philly", "philly.csv", 50_000, 512)


def adverse() -> Iterator[Workload]:
    """Ten users on 64 slots, whose declarations mislead in three ways."""

    def unrelated(draw: random.Random) -> list[tuple[float, float]]:
        return [(draw.lognormvariate(8, 1.3), draw.lognormvariate(10, 1.3))]

    def seldom_wrong(draw: random.Random) -> list[tuple[float, float]]:
        size = draw.lognormvariate(8, 1.3)
        return [(size, size * (1000 if draw.random() < 0.03 else 1))]

    def crashing(draw: random.Random) -> list[tuple[float, float]]:
        usual = draw.lognormvariate(8.3, 1)
        sizes = [200 if draw.random() < 0.15 else usual for _ in range(draw.randint(1, 30))]
        return [(size * draw.lognormvariate(0, 0.2), 86_400) for size in sizes]

    yield _generated("Limits unrelated to sizes", unrelated)
    yield _generated("True sizes, but 3% a thousand times over", seldom_wrong)
    yield _generated("Sweeps in which 15% end early", crashing)


def _generated(title: str, burst: Callable[[random.Random], list[tuple[float, float]]]) -> Workload:
    """`burst` draws the true and declared sizes of some jobs that one user submits together."""
    draw, jobs, now = random.Random(title), [], 0.0
    while len(jobs) < JOBS:
        user, sizes = f"user-{draw.randrange(10)}", burst(draw)
        for size, declared in sizes:
            spec = JobSpec(size, PowerLaw(0.85), max_replicas=16, resize_cost=30)
            told = replace(spec, size=declared)
            jobs.append(Submission(f"job-{len(jobs)}", now, spec, told, user))
        now += draw.expovariate(1 / (170 * len(sizes)))
    return Workload(title, 64, jobs)


def _poisson(slots: int, gap: int, cost: int) -> Workload:
    draw = random.Random(f"{slots} {gap} {cost}")
    jobs, now = [], 0.0
    for index in range(JOBS):
        curve = PowerLaw(draw.uniform(0.3, 0.95))
        spec = JobSpec(2000 * draw.paretovariate(1.5), curve, max_replicas=64, resize_cost=cost)
        jobs.append(Submission(f"job-{index}", now, spec))
        now += draw.expovariate(1 / gap)
    return Workload(f"Pareto, one every {gap} s, {slots} slots, {cost} s", slots, jobs)
