"""What the operator makes of a program's word: its batch, its saves, its width and its end."""

import pytest

from hesrpt.control.snapshot import Limits
from hesrpt.model.durations import HOUR, MINUTE
from tests.control.bench import Bench
from tests.control.training import keep_reporting


@pytest.mark.parametrize(
    ("usable", "fields", "count", "reason"),
    [
        (6, {}, 6, "BatchLimit"),
        (6, {"step": 2}, 5, "BatchLimit"),
        (2, {"min_replicas": 4}, 4, "BatchLimit"),
        (6, {"max_replicas": 3}, 3, "AtMaximum"),
    ],
)
def test_a_job_gets_no_more_than_its_batch_can_use(usable, fields, count, reason):
    bench = Bench(16)
    bench.submit("train", **fields).limits = Limits(usable=usable)
    bench.run()

    assert (bench.widths()["train"], bench.reason("train", "Allocated")) == (count, reason)


def test_a_slow_save_cuts_nobody_again_and_is_not_called_stuck():
    bench = Bench(8)
    train = bench.submit("train", 100 * HOUR, resize_cost=30)
    train.save_time = 10 * MINUTE
    keep_reporting(bench, train)
    bench.run(5 * MINUTE)
    bench.submit("new", 50 * HOUR, resize_cost=30)
    bench.run(15 * MINUTE)

    assert [name for _, name, _ in bench.cluster.resizes] == ["train", "train", "new"]
    assert set(bench.events("train") + bench.events("new")) == {"Resized"}


def test_a_start_waits_for_a_quick_save_rather_than_take_two_steps():
    bench = Bench(8)
    bench.submit("train", 1000 * HOUR, max_replicas=6).save_time = 10
    bench.run(MINUTE)
    bench.submit("short", HOUR, resize_cost=30)
    bench.run(MINUTE)

    assert [count for _, name, count in bench.cluster.resizes if name == "short"] == [8]


def measured(bench):
    return {each.replicas: each.rate for each in bench.status("train").learned.measurements}


@pytest.mark.parametrize("says_its_width", [False, True])
@pytest.mark.parametrize(("before", "after"), [(1, 4), (4, 1)])
def test_only_work_at_a_width_teaches_about_it(before, after, says_its_width):
    bench, done = Bench(4), 0.0
    train = bench.submit("train", 10_000, max_replicas=before, resize_cost=10)

    def work(width, reports):
        nonlocal done
        for _ in range(reports):
            bench.run(30)
            done += 30 * width**0.5 / 10_000
            bench.cluster.report(train, done, width if says_its_width else None)
        bench.run(0)

    work(before, reports=4)
    bench.edit("train", max_replicas=after)
    work(before, reports=6)
    assert (train.ready, list(measured(bench))) == (after, [before])

    bench.run(100)
    work(after, reports=4)
    assert measured(bench) == pytest.approx({1: 1e-4, 4: 2e-4})
    assert max(bench.status("train").pauses, key=bool) == pytest.approx(100, abs=10)


def test_a_job_that_gains_nothing_from_a_grow_is_believed_in_the_end():
    bench = Bench(4)
    train = bench.submit("train", 10 * HOUR, max_replicas=1)
    for step in range(1, 30):
        bench.run(30)
        bench.cluster.report(train, step / 1200)
        if step == 4:
            bench.run(0)
            bench.edit("train", max_replicas=4)

    assert measured(bench) == pytest.approx({1: 1 / 36_000, 4: 1 / 36_000})


@pytest.mark.parametrize(
    ("reports", "then_runs_for", "last_word", "shown"),
    [
        ((0.3, 0.6), 2, None, 0.6),
        ((0.3, 0.6), 29, None, 1),
        ((0.3, 0.6), 20, 0.67, 0.67),
        ((0.3, 0.6), 2, 1, 1),
        ((0.46, 0.92), 0, None, 1),
        ((0.01,), 2, None, 1),
        ((), 2, None, 1),
    ],
)
def test_a_success_far_below_the_last_report_is_flagged(reports, then_runs_for, last_word, shown):
    bench = Bench(1)
    train = bench.submit("train")
    for fraction in reports:
        bench.run(30)
        bench.cluster.report(train, fraction)
    bench.run(then_runs_for)
    if last_word:
        bench.cluster.report(train, last_word)
    bench.cluster.finish(train)
    bench.run()
    bench.restart()
    bench.run()

    is_flagged = shown < 1
    assert (bench.status("train").phase, bench.status("train").progress) == ("Succeeded", shown)
    assert bench.reason("train", "WorkComplete") == ("EndedEarly" if is_flagged else None)
    assert bench.events("train").count("EndedEarly") == is_flagged
    assert bool(bench.cluster.records) != is_flagged


def test_a_last_report_that_is_seen_after_the_end_lifts_the_flag():
    bench = Bench(1)
    train = bench.submit("train")
    bench.cluster.report(train, 0.5)
    bench.run()
    bench.cluster.finish(train)
    bench.run()
    assert bench.status("train").progress == 0.5

    bench.cluster.report(train, 1)
    bench.run()

    assert (bench.status("train").progress, bench.reason("train", "WorkComplete")) == (1, None)
