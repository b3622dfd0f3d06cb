"""maxWait: everyone gets a turn, and turns get a bounded part of the pool."""

import math
from itertools import pairwise
from statistics import median

import pytest

from hesrpt.control.decide.fairness.turns import Turns, Wait, choose_turns
from hesrpt.model.durations import HOUR
from hesrpt.model.pool import PoolSpec
from tests.control.bench import Bench
from tests.policy.builders import job, numbered


def flood_with_short_jobs(bench, hours):
    for number in range(int(hours * 30)):
        bench.submit(f"short-{number}", 250, resize_cost=5)
        bench.run(120)


def test_a_large_job_gets_a_useful_turn_within_max_wait_again_and_again():
    bench = Bench(2, max_wait=HOUR)
    large = bench.submit("large", 2e4, resize_cost=30)
    flood_with_short_jobs(bench, hours=3.5)

    changes = [(time, count) for time, name, count in bench.cluster.resizes if name == "large"]
    spans = [(end - start, count) for (start, count), (end, _) in pairwise([(1e6, 0), *changes])]
    assert len([span for span, count in spans if count]) == 3
    assert all(span >= 300 if count else span <= HOUR for span, count in spans)
    assert large.work_at(bench.now) >= 3 * 270
    assert bench.events("large").count("MaxWaitTurn") == 3


def test_without_max_wait_it_starves_after_a_check_of_its_size():
    bench = Bench(2, max_wait=math.inf).without_statuses()
    large = bench.submit("large", 1e6, resize_cost=30)
    flood_with_short_jobs(bench, hours=2)

    assert large.work_at(bench.now) == 270


def test_the_wait_runs_on_through_a_restart_and_a_brief_grant():
    bench = Bench(1, max_wait=HOUR)
    bench.submit("large", 1e6)
    bench.submit("first", 1800)
    bench.run(1810)
    bench.submit("second", 1e4)
    bench.run(100)
    bench.restart()
    bench.run(HOUR - 1910 + 1)

    assert bench.widths() == {"large": 1, "second": 0}


def test_when_more_starve_than_fit_they_take_turns_oldest_first():
    bench = Bench(1, max_wait=HOUR)
    bench.submit("favourite", 1e4)
    for name in ("older", "younger"):
        bench.submit(name, 2e4)
        bench.run(10)
    bench.run(HOUR + 700)

    started = [name for _, name, count in bench.cluster.resizes if count]
    assert started == ["favourite", "older", "younger", "favourite"]


def behind_a_backlog(nodes, long_jobs, hours, **shape):
    """Returns the bench, after a five-minute job has come every half hour."""
    bench = Bench(nodes, max_wait=2 * HOUR, **shape.pop("pool", {})).without_statuses()
    for number in range(long_jobs):
        bench.submit(f"long-{number}", 1e7 + number, resize_cost=30, **shape)
    bench.run(2 * HOUR)
    for number in range(2 * hours):
        bench.submit(f"short-{number}", 300, resize_cost=30)
        bench.run(HOUR / 2)
    return bench


@pytest.mark.parametrize("shape", [{}, {"min_replicas": 4}], ids=["narrow", "as wide as the pool"])
def test_short_jobs_get_past_a_backlog_that_is_owed_turns(shape):
    bench = behind_a_backlog(4, 20, hours=6, **shape)

    short = [job for name, job in bench.jobs.items() if "short" in name]

    assert median((job.outcome.time - job.arrival) / job.truth.solo_time(4) for job in short) < 3
    assert bench.jobs["long-6"].work_at(bench.now) > 0


@pytest.mark.parametrize(("share", "at_once"), [(0.25, 2), (0.5, 4)])
def test_the_wait_is_max_wait_and_the_turns_of_those_ahead(share, at_once):
    bench = behind_a_backlog(8, 20, hours=2, pool={"turn_share": share})

    first_runs = {}
    for time, name, _ in bench.cluster.resizes:
        first_runs.setdefault(name, time - 1e6)

    waits = [wait for name, wait in first_runs.items() if "long" in name and wait]
    assert len(waits) == 12
    assert waits == [2 * HOUR + 600 * (ahead // at_once) for ahead in range(12)]


def starving(since):
    return Wait(since, starving=True)


def test_a_wide_job_is_not_overtaken_and_one_that_cannot_run_holds_nobody_up():
    claims = numbered(job(9, minimum=2, maximum=1), job(9, minimum=13), job(9), job(9, minimum=4))
    claims = numbered(*claims, job(9), job(9, minimum=2, slots_per_replica=2, must_run=True))
    waits = [starving(since) for since in range(6)]

    turns, retry_at = choose_turns(claims, waits, 16, PoolSpec(), Turns(), now=1e6)

    assert (turns.holders, retry_at) == ({2}, math.inf)
    assert choose_turns(claims[3:], waits[3:], 16, PoolSpec(), turns, 1e6)[0].holders == {3}


def test_turns_wider_than_the_share_are_spaced_out_to_it():
    turns, now, starts = Turns(), 0.0, []
    while len(starts) < 6:
        claim = job(1e9, minimum=2, slots_per_replica=2)._replace(sequence=len(starts))
        turns, retry_at = choose_turns([claim], [starving(0)], 4, PoolSpec(), turns, now)
        starts += [now / HOUR] * len(turns.holders)
        now = now + HOUR if turns.holders else retry_at

    assert starts == [0, 1, 2, 4, 8, 12]


def test_a_turn_under_way_is_kept_and_not_paid_for_twice():
    claims, waits = numbered(job(9), job(9)), [starving(0), starving(5)]
    under_way = Turns(frozenset({1}), paid_until=1e9)

    assert choose_turns(claims, waits, 4, PoolSpec(), under_way, 1e6) == (under_way, math.inf)
