import pytest

from hesrpt.model.speedup import Amdahl, PowerLaw
from hesrpt.policy.claims import Situation
from hesrpt.policy.registry import policy_named
from tests.policy.builders import LINEAR, PEAKS_AT_FOUR, job, numbered


def rigid(seconds, width, **fields):
    return job(seconds * width, LINEAR, requested=width, **fields)


RUNNING = rigid(100, 4, current=4)
CASES = {
    "equi gives the remainder to the earliest": ("equi", 8, [job(9), job(5), job(1)], [3, 3, 2]),
    "equi passes on what a job cannot use": ("equi", 12, [job(1, maximum=2), job(1)], [2, 10]),
    "equi meets a large minimum": ("equi", 10, [job(1), job(1, minimum=6), job(1)], [2, 6, 2]),
    "equi shares slots, not replicas": ("equi", 8, [job(1, slots_per_replica=2), job(1)], [2, 4]),
    "equi stops at the peak": ("equi", 16, [job(1, PEAKS_AT_FOUR)], [4]),
    "srpt orders by time left": ("srpt", 16, [job(100), job(200, LINEAR)], [0, 16]),
    "srpt passes on the rest": ("srpt", 16, [job(1, PEAKS_AT_FOUR), job(90), job(99)], [4, 12, 0]),
    "srpt ignores the whole size": ("srpt", 4, [job(1000, remaining=50), job(100)], [4, 0]),
    "rs does not": ("rs", 4, [job(1000, remaining=50), job(100)], [0, 4]),
    "hell is srpt for a high p": (
        "hell",
        9,
        [job(2, PowerLaw(0.8)), job(1, PowerLaw(0.8))],
        [0, 9],
    ),
    "hell gives one each for a low p": ("hell", 9, [job(1, PowerLaw(0.3))] * 2, [1, 1]),
    "hell finds Amdahl's best count": ("hell", 12, [job(1, Amdahl(0.9))] * 2, [9, 3]),
    # From 4 to 5 replicas the smaller job saves 5 s, and from 5 to 6 only 3.3 s.
    "knee serves the smallest knee first": (
        "knee@4",
        8,
        [job(900, LINEAR), job(100, LINEAR)],
        [3, 5],
    ),
    "knee breaks a tie at the maximum by size": ("knee@1", 8, [job(9e6), job(1e6)], [0, 8]),
    "knee reads a measured curve": ("knee@20", 8, [job(100, PEAKS_AT_FOUR)], [2]),
    "rigid skips a job that does not fit": (
        "rigid",
        8,
        [job(9, requested=5), job(1, requested=4), job(5, requested=3)],
        [5, 0, 3],
    ),
    "rigid never preempts": (
        "rigid",
        8,
        [job(1, requested=8), job(9, requested=2, current=2)],
        [0, 2],
    ),
    "rigid goes past the peak": ("rigid", 8, [job(1, PEAKS_AT_FOUR, requested=8)], [8]),
    "rigid takes no request as the fastest": ("rigid", 8, [job(1, PEAKS_AT_FOUR)], [4]),
    # In each of these the second job lacks room until the first ends, in 100 s.
    "backfill lets by a job that ends in time": (
        "backfill",
        8,
        [RUNNING, rigid(9, 8), rigid(100, 2)],
        [4, 0, 2],
    ),
    "backfill holds one that would not": (
        "backfill",
        8,
        [RUNNING, rigid(9, 8), rigid(101, 2)],
        [4, 0, 0],
    ),
    "backfill counts the time to start": (
        "backfill",
        8,
        [RUNNING, rigid(9, 8), rigid(90, 2, resize_cost=11)],
        [4, 0, 0],
    ),
    "backfill gives what the reservation spares, once": (
        "backfill",
        8,
        [RUNNING, rigid(9, 6), rigid(999, 2), rigid(999, 1)],
        [4, 0, 2, 0],
    ),
    "backfill reserves for the first in line alone": (
        "backfill",
        8,
        [RUNNING, rigid(9, 6), rigid(9, 8), rigid(999, 2)],
        [4, 0, 0, 2],
    ),
    "backfill waits for as many ends as it takes": (
        "backfill",
        8,
        [rigid(50, 2, current=2), RUNNING, rigid(9, 8), rigid(101, 1), rigid(99, 1)],
        [2, 4, 0, 0, 1],
    ),
    "rounded is the closed form": ("hesrpt-rounded", 100, [job(2), job(3), job(5)], [73, 23, 4]),
    "rounded shares out what a maximum frees": (
        "hesrpt-rounded",
        100,
        [job(2, maximum=10, weight=10), job(3), job(5)],
        [10, 77, 13],
    ),
    "fair-speedup is blind to size": ("fair-speedup", 8, [job(1), job(1e6)], [4, 4]),
    "fair-speedup favours what scales": ("fair-speedup", 12, [job(1), job(1, LINEAR)], [5, 7]),
    "fair-speedup spares a job resized too often": (
        "fair-speedup",
        8,
        [job(1, current=2, resize_cost=30, resizes=3)],
        [2],
    ),
}


@pytest.mark.parametrize(("name", "slots", "claims", "expected"), CASES.values(), ids=CASES)
def test_baseline(name, slots, claims, expected):
    assert policy_named(name)(numbered(*claims), Situation(slots, now=100)).replicas == expected
