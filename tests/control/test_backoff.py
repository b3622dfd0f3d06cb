"""Grants that do not start, other writers and refused writes."""

import pytest

from hesrpt.control.backend import Verdict
from hesrpt.control.snapshot import Pods, TargetView
from tests.control.bench import Bench
from tests.control.watched_job import WatchedJob


def test_replicas_that_never_become_ready_earn_nothing_and_lose_their_room_until_a_retry():
    bench = Bench(4)
    bench.cluster.start_delay = 1e9
    bench.submit("broken", 100)
    bench.run()
    bench.cluster.start_delay = 0
    bench.submit("healthy", 1e6)
    bench.run(630)

    assert bench.widths() == {"broken": 0, "healthy": 4}
    assert (bench.counted("broken"), bench.reason("broken", "Scaled")) == (0, "PodsNotReady")

    bench.run(40)
    assert bench.widths()["broken"] == 4
    assert bench.reason("broken", "Scaled") == "UpToDate"


def test_slow_replicas_keep_their_room_if_nobody_else_wants_it():
    bench = Bench(4, start_delay=2000)
    bench.submit("slow")
    bench.run(1900)
    assert (len(bench.cluster.resizes), bench.reason("slow", "Scaled")) == (1, "PodsNotReady")

    bench.run(200)
    assert (bench.counted("slow"), bench.reason("slow", "Scaled")) == (200, "UpToDate")


def watch_shards_turn_over(cycle_of_pods):
    job = WatchedJob()
    for second in range(1200):
        pods = cycle_of_pods[second % len(cycle_of_pods)]._replace(last_ready_at=second)
        job.see(second, TargetView("uid", replicas=8, pods=pods))
    return job


def test_brief_shards_that_are_never_all_ready_at_once_are_not_a_stall():
    assert watch_shards_turn_over([Pods(7, 7, 7), Pods(8, 8, 7)]).stall is None


def test_brief_shards_under_a_quota_settle_for_the_most_that_ran():
    job = watch_shards_turn_over([Pods(2, 2, 2), Pods(3, 3, 2)])

    assert (job.stall.problem.reason, job.stall.keeps) == ("PodsNotCreated", 3)


@pytest.mark.parametrize(
    ("placed_at", "kept"),
    [
        ({0: 3, 1: 2, 2: 1, 3: 0}, 0),
        ({0: 3, 5: 2, 29: 1}, 1),
        ({0: 3, 15: 2}, 2),
        ({0: 3, 16: 2}, 3),
        ({0: 3, 1: 2, 2: 3, 29: 2}, 3),
    ],
)
@pytest.mark.parametrize("unschedulable", [0, 1], ids=["not replaced", "replaced but not placed"])
def test_pods_that_went_one_by_one_and_stayed_away_keep_no_room(placed_at, kept, unschedulable):
    job = WatchedJob()

    for second, placed in (placed_at | {30: placed_at[max(placed_at)]}).items():
        pods = Pods(placed + unschedulable, placed, placed, unschedulable)
        job.see(second, TargetView("uid", 4, pods))

    assert job.bounds.maximum == kept


@pytest.mark.parametrize(
    ("others_gain_pods_until", "given_up_at"), [(0, 30), (100, 130), (999, 300)]
)
def test_pods_that_are_not_made_are_awaited_while_the_controller_is_busy_with_others(
    others_gain_pods_until, given_up_at
):
    job, second = WatchedJob(), -1
    while not job.stall:
        second += 1
        job.see(second, TargetView("uid", 4), min(second, others_gain_pods_until))

    assert second == given_up_at


def test_a_writer_that_keeps_resetting_the_count_is_named_and_left_to_it():
    bench = Bench(16)
    contested = bench.submit("contested", 1e5)
    bench.submit("other", 1e7)
    for _ in range(3600):
        bench.run()
        if contested.replicas != 3:
            bench.cluster.scale(contested, 3, "argocd")

    assert bench.widths() == {"contested": 3, "other": 13}
    assert "argocd keeps resetting" in bench.status("contested").condition("Scaled").message
    assert len([name for _, name, _ in bench.cluster.resizes if name == "contested"]) < 10


def test_one_stray_edit_is_simply_put_right():
    bench = Bench(8)
    job = bench.submit("a")
    bench.run()
    bench.cluster.scale(job, 2, "kubectl")
    bench.run()

    assert (bench.widths(), bench.reason("a", "Scaled")) == ({"a": 8}, "UpToDate")


@pytest.mark.parametrize("verdict", [Verdict.REJECTED, Verdict.UNKNOWN])
def test_a_job_whose_writes_fail_leaves_the_pool_to_the_others_and_is_retried(verdict):
    bench = Bench(8)
    bench.cluster.refusals["refused"] = verdict
    bench.submit("refused", 1e4)
    other = bench.submit("other", 1e6)
    bench.run(2000)
    assert other.work_at(bench.now) > 0.9 * 2000 * 8**0.5
    assert bench.reason("refused", "Scaled") == "WriteRejected"

    bench.cluster.refusals.clear()
    bench.run(901)
    assert bench.widths() == {"refused": 8, "other": 0}


def test_a_grow_whose_answer_was_lost_holds_its_room_for_a_while():
    bench = Bench(8)
    bench.cluster.refusals["unsure"] = Verdict.UNKNOWN
    bench.submit("unsure", 1e4)
    bench.submit("other", 1e6)
    bench.run(4)

    assert bench.widths()["other"] == 0
