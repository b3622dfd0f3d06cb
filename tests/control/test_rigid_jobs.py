"""Jobs of one exact width, beside teams, Kueue and maxWait."""

import pytest

from hesrpt.model.durations import HOUR, MINUTE
from hesrpt.model.pool import Team
from tests.control.bench import Bench

LONG = 1000 * HOUR


def submit_rigid(bench, name, replicas, size=LONG, **fields):
    bounds = {"min_replicas": replicas, "max_replicas": replicas, "parkable": False}
    job = bench.submit(name, size, **bounds | fields)
    bench.cluster.show(job, lambda view: view._replace(starts_whole=True))
    return job


def counts_of(bench, name):
    return [count for _, resized, count in bench.cluster.resizes if resized == name]


@pytest.mark.parametrize(("parkable", "width"), [(False, 6), (True, 0)])
def test_it_is_parked_for_a_shorter_job_only_if_it_says_that_it_can_be(parkable, width):
    bench = Bench(8)
    submit_rigid(bench, "long", 6, parkable=parkable)
    bench.run(MINUTE)

    bench.submit("short", HOUR, p=0.9)
    bench.run(MINUTE)

    assert bench.widths() == {"long": width, "short": 8 - width}


def test_it_does_not_start_while_its_teams_limit_leaves_room_for_only_part():
    bench = Bench(16, teams=(Team("a", limit=6),))
    submit_rigid(bench, "first", 4, HOUR).team = "a"
    bench.run(MINUTE)
    submit_rigid(bench, "second", 4, HOUR).team = "a"
    bench.run(MINUTE)
    assert (counts_of(bench, "second"), bench.reason("second", "Allocated")) == ([], "TeamAtLimit")

    bench.run(HOUR)

    assert counts_of(bench, "second") == [4]


def test_its_turn_after_max_wait_lasts_to_its_end():
    bench = Bench(8, max_wait=HOUR)
    rigid = submit_rigid(bench, "wide", 8)
    for number in range(30):
        bench.submit(f"short-{number}", HOUR, p=0.9)
    bench.run(59 * MINUTE)
    assert rigid.replicas == 0

    bench.run(6 * HOUR)

    assert counts_of(bench, "wide") == [8]


@pytest.mark.parametrize("pool", [{"nodes": 6}, {"teams": (Team("a", limit=6),)}])
def test_one_that_kueue_admits_into_too_little_room_is_sent_back_to_wait(pool):
    bench = Bench(start_delay=10, **pool)
    submit_rigid(bench, "first", 4, HOUR).team = "a"
    bench.run(MINUTE)

    second = submit_rigid(bench, "second", 4, HOUR)
    second.team = "a"
    bench.cluster.scale(second, 4, "kueue")
    bench.run(5)
    assert bench.widths() == {"first": 4, "second": 0}

    bench.run(HOUR)
    assert second.outcome or second.ready == 4


def test_one_that_was_running_when_it_was_adopted_is_kept():
    bench = Bench(8)
    bench.cluster.scale(submit_rigid(bench, "long", 6), 6, "kubectl")
    bench.submit("short", HOUR, p=0.9)

    bench.run(MINUTE)

    assert bench.widths() == {"long": 6, "short": 2}


@pytest.mark.parametrize(("age", "width"), [(1, 0), (HOUR, 4)])
def test_one_that_its_owner_has_just_started_in_part_waits_but_an_old_one_keeps_its_pods(
    age, width
):
    bench = Bench(7)
    submit_rigid(bench, "first", 4)
    bench.run(MINUTE)
    job = submit_rigid(bench, "second", 4)
    bench.cluster.scale(job, 4, "kubectl")
    bench.restart(down_for=age)
    assert job.ready == 3

    bench.run(10 * MINUTE)

    assert bench.widths() == {"first": 4, "second": width}
