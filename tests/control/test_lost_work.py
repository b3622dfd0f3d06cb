"""A job that goes back to a checkpoint at each resize: what is counted, priced and learned."""

import pytest

from hesrpt.backends.kube.records.status import read_status, write_status
from hesrpt.control.snapshot import Pods
from hesrpt.model.checkpoints import Checkpoints
from hesrpt.model.durations import HOUR, MINUTE
from tests.control.bench import Bench
from tests.control.training import UNDECLARED, interrupt, keep_reporting

EVERY_10M = {"checkpoint_interval": 10 * MINUTE}


def lost(bench, name="train"):
    return bench.status(name).losses.work


@pytest.mark.parametrize(
    ("is_exact", "ran_for", "unsaved", "at_risk"),
    [
        (True, 40, 40, 40),
        (True, 102, 2, 102),
        (True, 106, 6, 6),
        (True, 370, 70, 70),
        (False, 40, 40, 40),
        (False, 370, 50, 50),
    ],
)
def test_a_save_that_has_only_just_fallen_due_is_not_relied_on(is_exact, ran_for, unsaved, at_risk):
    checkpoints = Checkpoints(100, is_exact, ran_for)

    assert (checkpoints.unsaved, checkpoints.at_risk) == pytest.approx((unsaved, at_risk))


@pytest.mark.parametrize("restarts", [False, True])
def test_work_since_the_last_save_is_not_counted_as_done(restarts):
    bench = Bench(4)
    train = bench.submit("train", 10 * HOUR, resize_cost=30, **EVERY_10M)
    bench.run(30 + 14 * MINUTE)
    if restarts:
        bench.restart()

    bench.edit("train", suspend=True)
    bench.run()

    assert bench.counted("train") == train.work_at(bench.now) == 2 * 10 * MINUTE
    assert lost(bench) == 2 * 4 * MINUTE


def test_a_job_that_ends_between_two_saves_has_lost_nothing():
    bench = Bench(4)
    train = bench.submit("train", 1000, **EVERY_10M)
    bench.run(499)
    bench.cluster.show_target(train, pods=Pods())
    bench.run(0.5)
    bench.cluster.show(train, lambda view: view)
    bench.run_to_the_end()

    assert (lost(bench), bench.counted("train")) == (0, pytest.approx(1000, abs=3))


def test_shards_that_stay_lose_nothing():
    bench = Bench(4)
    bench.submit("train", 10 * HOUR, declared=EVERY_10M).shards = 100
    bench.run(5 * MINUTE)
    bench.edit("train", max_replicas=2)
    bench.run()

    assert (bench.widths(), lost(bench)) == ({"train": 2}, 0)


@pytest.mark.parametrize(("fields", "grows_after"), [({}, 0), (EVERY_10M, 90)])
def test_a_grow_that_would_lose_too_much_waits_for_the_next_save(fields, grows_after):
    bench = Bench(7)
    bench.submit("train", 2 * HOUR, **fields)
    bench.run(9 * MINUTE)
    bench.cluster.add_nodes(1)
    added_at = bench.now
    bench.run()
    if fields:
        assert "lose its work" in bench.status("train").condition("Allocated").message
    foreseen = bench.status("train").outlook.finish

    bench.run_to_the_end()

    assert bench.cluster.resizes[1] == (pytest.approx(added_at + grows_after, abs=2), "train", 8)
    assert bench.status("train").finish_time == pytest.approx(foreseen, abs=1)


def test_of_two_like_jobs_the_one_that_has_just_saved_makes_room():
    bench = Bench(2)
    bench.submit("unsaved", 100 * HOUR, checkpoint_interval=HOUR, max_replicas=1)
    bench.submit("saved", 99 * HOUR, checkpoint_interval=50 * MINUTE, max_replicas=1)
    bench.run(55 * MINUTE)
    bench.submit("short", 60, max_replicas=1)
    bench.run()

    assert bench.widths() == {"unsaved": 1, "saved": 0, "short": 1}


def test_the_forecast_of_a_job_of_years_is_not_held_up_by_its_saves():
    bench = Bench(3)
    for name in "ab":
        bench.submit(name, 1e9, checkpoint_interval=60)
    bench.run()

    assert bench.status("a").outlook.finish > bench.now + 1e8


def test_a_parked_job_is_shown_at_its_checkpoint_and_not_at_its_last_report():
    bench = Bench(1)
    keep_reporting(bench, bench.submit("train", 100 * MINUTE, **EVERY_10M))
    bench.run(19 * MINUTE + 1)
    bench.edit("train", suspend=True)
    bench.run()

    status = bench.status("train")
    assert (status.reported, status.progress_at(bench.now)) == pytest.approx((0.19, 0.1))


@pytest.mark.parametrize("restarts", [False, True])
def test_an_interval_is_learned_from_reports_that_fall_back(restarts):
    bench = Bench(1)
    train = bench.submit("train", 100 * HOUR, resize_cost=30, declared=UNDECLARED, **EVERY_10M)
    keep_reporting(bench, train)
    for minutes in (34, 27, 43, 36, 25):
        bench.run(minutes * MINUTE)
        bench.edit("train", suspend=True)
        bench.run(100)
        if restarts:
            train.status = read_status(write_status(train.status))
            bench.restart()
        bench.edit("train", suspend=False)
    bench.run(5 * MINUTE)

    status = bench.status("train")
    assert 7 * MINUTE < status.losses.interval < 14 * MINUTE
    assert lost(bench) == pytest.approx(train.lost_slot_seconds, rel=0.1)
    if not restarts:
        # What was lost is not charged a second time, as a pause.
        assert status.pauses.grow < 60


def test_a_learned_interval_is_forgotten_once_resizes_stop_losing_work():
    bench = Bench(1)
    train = bench.submit("train", 100 * HOUR, declared=UNDECLARED, **EVERY_10M)
    keep_reporting(bench, train)
    interrupt(bench, times=1, every=14 * MINUTE)
    bench.run(MINUTE)
    assert bench.status("train").losses.interval

    train.truth = train.declared
    interrupt(bench, times=6, every=15 * MINUTE)

    assert bench.status("train").losses.interval is None


def test_reports_take_back_a_loss_that_did_not_happen():
    bench = Bench(1)
    keep_reporting(bench, bench.submit("train", 100 * HOUR, declared=EVERY_10M))
    interrupt(bench, times=1, every=9 * MINUTE)
    assert lost(bench) == pytest.approx(9 * MINUTE)

    bench.run(MINUTE)

    assert lost(bench) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("declared", "interval"), [({}, None), (EVERY_10M, 10 * MINUTE)])
def test_a_job_that_saves_on_stop_has_an_interval_only_if_it_declares_one(declared, interval):
    bench = Bench(1)
    train = bench.submit("train", 1000, declared=declared)
    train.save_time = 10
    for fraction in (0.1, 0.2, 0.3):
        bench.run(100)
        bench.cluster.report(train, fraction)
    interrupt(bench, times=1, every=0)
    bench.run(20)
    bench.cluster.report(train, 0.1)
    bench.run()

    assert bench.status("train").losses.interval == interval
    assert lost(bench) >= 200 - 1e-6


def test_a_crash_is_lost_work_but_teaches_no_interval():
    bench = Bench(1)
    train = bench.submit("train", 1000)
    for fraction in (0.1, 0.2, 0.3, 0.15):
        bench.run(100)
        bench.cluster.report(train, fraction)
    bench.run()

    assert (lost(bench), bench.status("train").losses.interval) == (pytest.approx(150), None)
