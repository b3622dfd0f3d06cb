"""Workloads that played no part in designing the allocator, and a plain one to compare it with."""

import random
from collections.abc import Iterator, Sequence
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


def _poisson(slots: int, gap: int, cost: int) -> Workload:
    draw = random.Random(f"{slots} {gap} {cost}")
    jobs, now = [], 0.0
    for index in range(JOBS):
        curve = PowerLaw(draw.uniform(0.3, 0.95))
        spec = JobSpec(2000 * draw.paretovariate(1.5), curve, max_replicas=64, resize_cost=cost)
        jobs.append(Submission(f"job-{index}", now, spec))
        now += draw.expovariate(1 / gap)
    return Workload(f"Pareto, one every {gap} s, {slots} slots, {cost} s", slots, jobs)
