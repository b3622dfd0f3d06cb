"""Fingerprints of what the policies and forecasts give on seeded pools.

The other tests say what is right. These only notice that a result has moved: if that was meant, and
the benchmarks agree, record the new figure.
"""

import math

import pytest

from hesrpt.policy.allocator import hesrpt
from hesrpt.policy.forecast import forecast
from hesrpt.policy.registry import POLICIES
from tests.policy.builders import lumpy_pool, numbered

POOLS = [lumpy_pool(seed, slots) for seed in range(25) for slots in (5, 32, 33, 150, 900)]
DECISIONS = {
    "hesrpt": 240390,
    "hesrpt-rounded": 199378,
    "equi": 270490,
    "srpt": 119222,
    "rs": 117031,
    "hell": 154248,
    "knee": 233783,
    "rigid": 92060,
    "fair-speedup": 261752,
}
FORECASTS = {16: (243132.93, 698070.59), 100: (45519.19, 70579.85), 600: (23670.29, 45934.31)}


def fingerprint(policy):
    return sum(
        (3 * number + place + 1) * count**2 % 1009
        for number, (claims, situation) in enumerate(POOLS)
        for place, count in enumerate(policy(claims, situation).replicas)
    )


def rough_forecast(slots):
    """So many jobs, and so small a budget, that most of it is the fluid model's."""
    claims = numbered(
        *(
            claim._replace(current=0, parkable=number % 5 > 0)
            for seed in range(12)
            for number, claim in enumerate(lumpy_pool(seed, slots)[0])
        )
    )
    situation = lumpy_pool(0, slots)[1]._replace(now=50, arrival_horizon=600)
    found = forecast(claims, situation, hesrpt, lambda now: 600 + now / 10, budget=150)
    changes = [change for change in found.next_change if change]
    return (
        math.fsum(finish for finish in found.finish if finish < math.inf),
        math.fsum(time * count for time, count in changes),
    )


@pytest.mark.parametrize(("name", "recorded"), DECISIONS.items())
def test_decisions(name, recorded):
    assert fingerprint(POLICIES[name]) == recorded


@pytest.mark.parametrize(("slots", "recorded"), FORECASTS.items())
def test_rough_forecasts(slots, recorded):
    assert rough_forecast(slots) == pytest.approx(recorded, rel=1e-6)
