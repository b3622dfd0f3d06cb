"""Choosing counts greedily, against the exact knapsack."""

import random
from typing import NamedTuple

import numpy as np
import pytest

from hesrpt.model.speedup import MAX_REPLICAS, Amdahl, Measured, PowerLaw
from hesrpt.policy.allocator import hesrpt, hesrpt_shares
from hesrpt.policy.baselines.fair_speedup import fair_speedup_shares
from hesrpt.policy.claims import Situation
from hesrpt.policy.counts import Groups
from hesrpt.policy.greedy import Greedy
from tests.policy.builders import job, numbered

DIPS = Measured.through([(2, 1.9), (3, 1.7), (6, 4.5), (8, 4.4)])


class Ceiling(NamedTuple):
    jobs: np.ndarray
    usage: np.ndarray
    amount: int


def running_pool(seed, slots, jobs=120):
    """Claims that have their shares of a pool of which a fifth has just been lost."""
    draw = random.Random(seed)
    claims = numbered(
        *(
            job(
                draw.lognormvariate(9, 1),
                speedup=draw.choice([PowerLaw(0.5), PowerLaw(0.9), Amdahl(0.95), DIPS]),
                minimum=draw.choice([1, 1, 2, 3]),
                maximum=draw.choice([16, MAX_REPLICAS]),
                step=draw.choice([1, 1, 2]),
                slots_per_replica=draw.choice([1, 1, 2, 4]),
                resize_cost=30,
            )
            for _ in range(jobs)
        )
    )
    counts = hesrpt(claims, Situation(slots * 5 // 4, arrival_horizon=600)).replicas
    return [each._replace(current=count) for each, count in zip(claims, counts, strict=True)]


def ceiling_on(claims, jobs, amount):
    return Ceiling(np.array(jobs), np.array([claims[at].slots_per_replica for at in jobs]), amount)


def climbed(shares, claims, slots, *ceilings, groups=None):
    greedy = Greedy(shares.increments, [ceiling_on(claims, range(len(claims)), slots), *ceilings])
    most = np.array([min(each.maximum, slots // each.slots_per_replica) for each in claims])
    return greedy.climb(np.zeros_like(most), most, groups)


@pytest.mark.parametrize("policy", [hesrpt_shares, fair_speedup_shares])
@pytest.mark.parametrize("slots", [600, 4000])
@pytest.mark.parametrize("seed", range(3))
def test_greedy_counts_are_nearly_as_good_as_the_exact_search(policy, slots, seed):
    claims = running_pool(seed, slots)
    shares = policy(claims, Situation(slots, 3600, arrival_horizon=600))

    counts = climbed(shares, claims, slots)

    assert shares.value_of(counts) == pytest.approx(
        shares.value_of(np.array(shares.counts)), rel=0.01
    )


@pytest.mark.parametrize("seed", range(8))
def test_overlapping_ceilings_are_all_kept_and_no_job_waits_beside_room(seed):
    draw, claims = random.Random(seed), running_pool(seed, 600)
    ceilings = [
        ceiling_on(claims, draw.sample(range(120), 30), draw.randint(0, 200)) for _ in range(9)
    ]

    counts = climbed(hesrpt_shares(claims, Situation(600)), claims, 600, *ceilings)

    ceilings.append(ceiling_on(claims, range(120), 600))
    rooms = [each.amount - each.usage @ counts[each.jobs] for each in ceilings]
    assert min(rooms) >= 0
    for at, (claim, count) in enumerate(zip(claims, counts.tolist(), strict=True)):
        room = min(left for left, each in zip(rooms, ceilings, strict=True) if at in each.jobs)
        assert count in range(claim.minimum, claim.maximum + 1, claim.step) or not count
        assert count or room < claim.minimum * claim.slots_per_replica


@pytest.mark.parametrize("amount", [1, 517, 899, 901, 1234])
def test_a_job_with_a_long_menu_gets_all_of_its_groups_amount(amount):
    claims = numbered(job(1e9, current=900), job(1e3), job(1e9))
    groups = Groups(np.array([0, -1, -1]), np.array([1, 0, 0]), np.array([amount]))

    counts = climbed(hesrpt_shares(claims, Situation(5000)), claims, 5000, groups=groups)

    assert counts.tolist() == [amount, 0, 0]


def test_a_running_job_whose_count_no_longer_fits_is_cut_and_not_parked():
    claims = numbered(job(600, current=8, resize_cost=100), job(1e9))
    shares = hesrpt_shares(claims, Situation(20, arrival_horizon=600))

    assert climbed(shares, claims, 20, ceiling_on(claims, [0, 1], 7)).tolist() == [7, 0]


def test_a_wish_is_granted_whole_or_not_at_all():
    claims = numbered(job(10), job(10), job(10))
    greedy = Greedy(
        hesrpt_shares(claims, Situation(8)).increments, [ceiling_on(claims, range(3), 8)]
    )

    assert greedy.raised(np.array([1, 0, 0]), np.array([5, 4, 3])).tolist() == [5, 0, 3]
