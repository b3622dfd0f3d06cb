"""Pools with too many jobs for the exact search, in which teams and sets of nodes meet."""

import math
import random
from collections import Counter

import pytest

from hesrpt.control.decide import choose
from hesrpt.control.settings import MOST_JOBS_SOLVED_EXACTLY
from hesrpt.model.durations import HOUR, MINUTE
from hesrpt.model.pool import Team
from tests.control.bench import Bench
from tests.control.oracle.properties import faults_of

NODES, TEAMS, GUARANTEE, LIMIT = 160, 20, 40, 80


def crowded(seed, jobs=400, **pool):
    """The jobs of the later teams are far longer, so only their floors give them much."""
    draw = random.Random(seed)
    teams = tuple(Team(str(at), guaranteed=GUARANTEE, limit=LIMIT) for at in range(TEAMS))
    options = {"teams": teams, "max_wait": math.inf, "max_lag": math.inf} | pool
    bench = Bench(NODES, 5, 5, slots_per_node=8, **options).without_statuses()
    sets = [None, *(frozenset(draw.sample(range(NODES), NODES // 2)) for _ in range(4))]
    for number in range(jobs):
        size = HOUR * draw.uniform(500, 2000) * 1.3 ** (number % TEAMS)
        job = bench.submit(f"job-{number}", size, p=0.8, max_replicas=16, resize_cost=30)
        job.team, job.only_nodes = str(number % TEAMS), draw.choice(sets)
        job.slots_per_replica = draw.choice([1, 1, 1, 2, 4])
    bench.cluster.snapshots_left = 400
    bench.run(5 * MINUTE)
    assert len(bench.cycle.cache.pools["default"].decision.grants) > MOST_JOBS_SOLVED_EXACTLY
    return bench


def holdings(bench):
    slots = Counter()
    for job in bench.jobs.values():
        slots[job.team] += job.ready * job.slots_per_replica
    return slots


@pytest.mark.parametrize("seed", range(2))
def test_a_large_pool_comes_to_rest_full_with_its_floors_and_limits_kept(seed):
    bench = crowded(seed)
    resizes = len(bench.cluster.resizes)
    bench.run(10 * MINUTE)

    held = holdings(bench).values()
    assert (min(held), max(held)) == (GUARANTEE, LIMIT)
    assert sum(held) >= 0.995 * 8 * NODES
    assert all(job.ready == job.replicas for job in bench.jobs.values())
    assert len(bench.cluster.resizes) == resizes


def test_teams_that_are_all_owed_share_a_large_pool_equally():
    held = holdings(crowded(0, max_lag=0)).values()

    assert min(held) >= 8 * NODES / TEAMS - 2


def test_a_short_job_of_whole_nodes_gets_them_from_a_large_pool_and_few_jobs_are_disturbed():
    bench = crowded(0)
    resizes = len(bench.cluster.resizes)
    short = bench.submit("short", HOUR, p=0.8, max_replicas=2, resize_cost=30)
    short.team, short.slots_per_replica = "19", 8
    bench.run(3 * MINUTE)

    assert short.ready == 2
    assert min(holdings(bench).values()) == GUARANTEE
    assert len({name for _, name, _ in bench.cluster.resizes[resizes:]}) <= 40


@pytest.mark.parametrize("seed", range(20))
def test_choosing_greedily_passes_the_oracle_too(seed, monkeypatch):
    monkeypatch.setattr(choose, "MOST_JOBS_SOLVED_EXACTLY", 0)

    *_, last = faults_of(seed)

    assert not last, "\n".join(sentence for _, sentence in last)
