"""minRunTime, and leaving a job that keeps losing its work alone until it has saved."""

import random
from dataclasses import replace
from itertools import pairwise

import pytest

from hesrpt.model.durations import HOUR, MINUTE
from hesrpt.model.pool import Team
from hesrpt.model.reasons import Problem, Reason
from tests.control.bench import Bench
from tests.control.training import UNDECLARED, interrupt, keep_reporting

LONG = 1000 * HOUR


def first_cut(bench, name):
    counts = [(time, count) for time, job, count in bench.cluster.resizes if job == name]
    return next(time for (_, before), (time, after) in pairwise(counts) if after < before)


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(("limit", "works_for"), [(HOUR, 600), (200, 200)])
def test_a_job_works_for_its_min_run_time_before_it_is_cut(limit, works_for, restarts):
    bench = Bench(4, start_delay=20, min_run_time_limit=limit)
    started_at = bench.now
    bench.submit("train", LONG, resize_cost=30, min_run_time=600)
    bench.run(5)
    bench.submit("short", 60)
    bench.run(95)
    if restarts:
        bench.restart()
    bench.run()

    assert bench.reason("train", "Allocated") == "MinRunTime"
    assert "minRunTime" in bench.status("short").condition("Allocated").message
    cut_at = started_at + 20 + 30 + works_for
    assert bench.status("short").outlook.next_resize[0] == pytest.approx(cut_at, rel=0, abs=15)
    bench.run(HOUR)
    assert first_cut(bench, "train") == cut_at


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({}, "Share"),
        ({"parkable": False}, "Share"),
        ({"parkable": False, "min_replicas": 2}, "KeptAtMinimum"),
    ],
)
def test_a_held_job_is_said_to_be_kept_at_its_minimum_only_if_it_is(fields, reason):
    bench = Bench(4)
    bench.submit("short", HOUR, max_replicas=2)
    bench.submit("train", LONG, min_run_time=600, **fields)

    bench.run(MINUTE)

    assert (bench.widths()["train"], bench.reason("train", "Allocated")) == (2, reason)


def test_a_job_can_grow_within_its_min_run_time_and_its_owner_can_still_stop_it():
    bench = Bench(2)
    bench.submit("train", LONG, min_run_time=600)
    bench.run()
    bench.cluster.add_nodes(2)
    bench.run()
    bench.edit("train", max_replicas=3)
    bench.run()
    bench.edit("train", suspend=True)
    bench.run()

    assert [count for *_, count in bench.cluster.resizes] == [2, 4, 3, 0]


def test_a_hold_does_not_outlast_the_nodes():
    bench = Bench(4)
    bench.submit("train", LONG, min_run_time=600)
    bench.run()
    bench.cluster.fail_nodes(1)
    bench.run()

    assert bench.widths() == {"train": 3}


def test_a_long_resize_cost_does_not_stretch_a_hold_far_past_the_limit():
    bench = Bench(1)
    bench.submit("train", LONG, min_run_time=LONG, declared={"resize_cost": 5 * HOUR})
    bench.run()
    bench.submit("short", 1)
    bench.run(75 * MINUTE)

    assert bench.finishes.names == ["short"]


def test_a_job_whose_new_pods_cannot_start_is_not_protected():
    """Or each retry, which is a resize, would renew its hold."""
    bench = Bench(2)
    train = bench.submit("train", LONG, min_run_time=HOUR, max_replicas=1)
    bench.run()
    train.trouble = Problem(Reason.PODS_CRASHING, "")
    bench.edit("train", max_replicas=2)
    bench.run()
    bench.submit("short", 60, min_replicas=2)
    bench.run(3 * MINUTE)

    assert bench.finishes.names == ["short"]


@pytest.mark.parametrize(("guaranteed", "held"), [(0, 8), (3, 5)])
def test_a_hold_gives_way_to_another_teams_guarantee(guaranteed, held):
    bench = Bench(8, teams=(Team("a"), Team("b", guaranteed=guaranteed)))
    bench.submit("train", LONG, min_run_time=HOUR).team = "a"
    bench.run()
    bench.submit("other", LONG, max_replicas=3).team = "b"
    bench.run()

    assert bench.widths() == {"train": held, "other": 8 - held}


@pytest.mark.parametrize(("guaranteed", "ready"), [(0, 0), (4, 1)])
def test_held_pods_are_moved_off_a_node_only_for_a_guarantee(guaranteed, ready):
    teams = (Team("a"), Team("b", guaranteed=guaranteed))
    bench = Bench(2, slots_per_node=4, teams=teams)
    train = bench.submit("train", LONG, min_run_time=HOUR, max_replicas=4)
    train.team = "a"
    bench.run(10)
    wide = bench.submit("wide", 1000, max_replicas=1)
    wide.team, wide.slots_per_replica, wide.only_nodes = "b", 4, frozenset(train.nodes_shown[0][:1])
    bench.run(60)

    assert (wide.ready, train.resizes > 1) == (ready, bool(ready))


def test_overlapping_holds_do_not_keep_a_wide_job_from_its_turn():
    bench = Bench(2, max_wait=HOUR)
    for index in range(40):
        bench.submit(f"narrow-{index}", 15 * MINUTE, max_replicas=1, min_run_time=15 * MINUTE)
        if index == 1:
            bench.submit("wide", LONG, min_replicas=2)
        bench.run(7.5 * MINUTE if index else 5 * MINUTE)

    starts = [time for time, name, count in bench.cluster.resizes if name == "wide" and count]
    assert starts[0] - bench.jobs["wide"].arrival <= HOUR + 15 * MINUTE


@pytest.mark.parametrize("declared", [{}, UNDECLARED])
def test_a_training_that_short_jobs_keep_parking_makes_headway(declared):
    bench = Bench(1)
    train = bench.submit(
        "train", 100 * HOUR, resize_cost=30, checkpoint_interval=10 * MINUTE, declared=declared
    )
    keep_reporting(bench, train)
    for index in range(60):
        bench.run(5 * MINUTE)
        bench.submit(f"short-{index}", 20)
    bench.edit("train", suspend=True)
    bench.run(MINUTE)

    assert train.work_at(bench.now) >= HOUR
    assert bench.status("train").losses.work == pytest.approx(train.lost_slot_seconds, rel=0.2)
    assert "LosingWork" in bench.events("train")
    assert len(bench.finishes.names) == 60


def test_runs_that_are_shorter_than_the_declared_pause_are_noticed_too():
    bench = Bench(1)
    declared = UNDECLARED | {"resize_cost": 30}
    train = bench.submit("train", HOUR, checkpoint_interval=60, declared=declared)
    keep_reporting(bench, train, every=3)
    for index in range(40):
        bench.run(28)
        bench.submit(f"short-{index}", 4)
    bench.edit("train", suspend=True)
    bench.run()

    assert train.work_at(bench.now) >= 4 * 60


def test_a_job_that_is_left_to_save_takes_half_the_pool_until_it_has():
    bench = Bench(8)
    bench.submit("train", LONG, checkpoint_interval=10 * MINUTE)
    interrupt(bench, times=3, every=MINUTE)
    bench.submit("short", 60)
    bench.run()
    assert bench.widths() == {"train": 4, "short": 4}
    assert bench.reason("train", "Allocated") == "ReachingCheckpoint"

    bench.run(11 * MINUTE)

    assert (bench.widths(), bench.reason("train", "WorkKept")) == ({"train": 8}, None)


def test_a_job_is_not_left_to_save_on_the_whole_pool():
    bench = Bench(8)
    bench.submit("train", LONG, checkpoint_interval=10 * MINUTE)
    for most in (7, 6, 5):
        bench.run(MINUTE)
        bench.edit("train", max_replicas=most)
    bench.run()

    assert bench.widths() == {"train": 4}


def test_a_job_whose_save_is_beyond_the_limit_is_warned_but_not_held():
    bench = Bench(1, min_run_time_limit=5 * MINUTE)
    bench.submit("train", LONG, checkpoint_interval=10 * MINUTE)
    interrupt(bench, times=3, every=MINUTE)
    bench.submit("short", 60)
    bench.run()

    assert bench.widths() == {"train": 0, "short": 1}
    assert bench.reason("train", "WorkKept") == "LosingWork"


@pytest.mark.parametrize("seed", range(12))
def test_whatever_the_mix_holds_are_kept_guarantees_are_met_and_every_job_ends(seed):
    """Team g is guaranteed a node. On even seeds it has no jobs, so no hold may then be broken."""
    draw, has_rival = random.Random(seed), seed % 2
    teams = (Team("a"), Team("g", guaranteed=4))
    bench = Bench(3, slots_per_node=4, stop_delay=5, teams=teams, max_lag=float("inf"))
    bench.without_statuses()
    rival = None
    for index in range(25):
        fields = {
            "resize_cost": draw.choice([0, 30]),
            "min_run_time": draw.choice([0, 300, 1200]),
            "checkpoint_interval": draw.choice([None, 240, 900]),
        }
        job = bench.submit(f"job-{index}", draw.choice([60, 1500, 20_000]), 0.8, **fields)
        job.team, job.slots_per_replica = "a", draw.choice([1, 1, 2, 4])
        if draw.random() < 0.3:
            job.declared = replace(job.declared, **UNDECLARED)
            keep_reporting(bench, job, every=60)
        bench.run(draw.uniform(10, 400))
        if has_rival and (rival is None or rival.outcome):
            rival = bench.submit(f"rival-{index}", 100, max_replicas=1)
            rival.team, rival.slots_per_replica = "g", 4
            bench.run(30)
            assert rival.ready == 1
    bench.run(30 * 24 * HOUR)

    assert len(bench.finishes.names) == len(bench.jobs)
    for name, job in () if has_rival else bench.jobs.items():
        counts = [(time, count) for time, each, count in bench.cluster.resizes if each == name]
        for (since, before), (time, after) in pairwise(counts):
            assert after > before or time - since >= job.truth.min_run_time - 1e-6
