"""When expectations lapse, when retries come, and when a move may be made."""

import math

import pytest

from hesrpt.control.backend import Verdict, WriteResult
from hesrpt.control.cache.expectations import Expectations
from hesrpt.control.decide.bounds import Role
from hesrpt.control.snapshot import Pods, TargetView
from tests.control.bench import Bench
from tests.control.watched_job import WatchedJob

IDLE = TargetView("uid", 0)


def test_a_grow_that_was_undone_holds_its_room_until_its_pods_are_seen():
    expectations = Expectations()
    expectations.note_write(100, 8, certain=True)
    assert expectations.may_shrink_at() == 102
    expectations.note_write(103, 2, certain=True)
    expectations.observe(104, 2, Pods(live=3, terminating=1))
    assert (expectations.held, expectations.may_grow_at(), expectations.review_at()) == (
        9,
        118,
        115,
    )

    expectations.observe(105, 2, Pods(live=8))
    assert (expectations.held, expectations.may_shrink_at()) == (8, -math.inf)
    expectations.observe(106, 2, Pods(live=2, terminating=1))
    assert (expectations.held, expectations.may_grow_at()) == (3, -math.inf)


@pytest.mark.parametrize(
    ("now", "ended", "held"), [(114, False, 8), (115, False, 0), (101, True, 0)]
)
def test_an_expectation_lapses_in_time_or_with_the_job(now, ended, held):
    expectations = Expectations()
    expectations.note_write(100, 8)
    expectations.note_write(100, 3)

    expectations.observe(now, 0, Pods(), has_ended=ended)

    assert expectations.held == held


def test_a_count_that_we_may_have_written_is_no_surprise_until_another_is_seen():
    expectations = Expectations(replicas=2)
    expectations.note_write(100, 8)
    expectations.observe(101, 2, Pods())
    assert [expectations.is_surprised_by(count) for count in (2, 8, 5)] == [False, False, True]

    expectations.observe(102, 5, Pods())
    assert expectations.is_surprised_by(8)
    expectations.note_write(103, 8)
    expectations.note_write(104, 6, certain=True)
    assert expectations.is_surprised_by(8)


def test_a_shortage_dates_from_its_first_notice_since_the_last_write():
    expectations = Expectations()
    assert [expectations.note_shortage(now) for now in (5, 9)] == [5, 5]

    expectations.note_write(10, 1, certain=True)

    assert expectations.note_shortage(11) == 11


@pytest.mark.parametrize(
    ("others_move", "delays"),
    [(False, [5, 10, 20, 30, 30]), (True, [5, 10, 20, 40, 80, 160, 320, 640, 900])],
)
def test_retries_of_a_refused_write_grow_rare_only_if_they_disturb_others(others_move, delays):
    job, seen = WatchedJob().see(0, IDLE), []
    for attempt in range(len(delays)):
        job.note_result(1000, 1, WriteResult(Verdict.REJECTED, "no"), attempt * others_move)
        seen.append(job.setback.until - 1000)

    assert seen == delays
    assert job.setback.problem.message == "The last resize failed and will be retried: no"
    roles = [job.see(1000 + delays[-1] + offset, IDLE).bounds.role for offset in (-1, 0)]
    assert roles == [Role.LEFT_ALONE, Role.COMPETING]


def test_three_resets_within_an_hour_of_each_other_are_a_contest():
    job, seen = WatchedJob().see(-100, IDLE), []
    for count, now in enumerate((0, 3600, 7200, 7230, 7260, 20_000, 20_001, 20_002), 1):
        job.see(now, TargetView("uid", count, Pods(count, count, count)))
        seen.append(job.setback and job.setback.until)

    assert seen == [None, None, 7260, 7260, 7380, None, None, 20_062]
    assert job.setback.problem.message.startswith("Another writer keeps resetting")


def test_a_refused_write_does_not_make_the_cycle_forget_a_stall():
    job, stalled = WatchedJob(), TargetView("uid", 4, Pods(2, 2, 2))
    stall = job.see(0, stalled).see(30, stalled).stall

    job.note_result(30, 2, WriteResult(Verdict.REJECTED), 0)

    assert (job.see(34, stalled).stall, job.see(35, stalled).stall) == (None, stall)


@pytest.mark.parametrize(
    ("pods", "after", "reason", "limit"),
    [
        (Pods(4, 3, 2, unschedulable=1), 30, "PodsUnschedulable", 3),
        (Pods(2, 2, 2), 30, "PodsNotCreated", 2),
        (Pods(2, 2, 2, terminating=1), 600, "PodsNotReady", 2),
        (Pods(2, 2, 1), 30, "PodsNotCreated", 2),
        (Pods(5, 4, 3, unschedulable=1), 600, "PodsNotReady", 3),
    ],
)
def test_replicas_that_do_not_start_are_given_up_on_by_what_holds_them(pods, after, reason, limit):
    job, target = WatchedJob(), TargetView("uid", 4, pods)
    job.see(1000, target).see(1000 + after - 1, target)
    assert (job.setback, job.review_at <= 1000 + after) == (None, True)

    job.see(1000 + after, target)

    assert (job.stall.problem.reason, job.stall.until) == (reason, 1060 + after)
    assert job.bounds.maximum == limit


def test_a_controller_that_starts_pods_in_turn_is_given_the_time_for_one_to_be_ready():
    job = WatchedJob().see(0, TargetView("uid", 4, Pods(2, 2, 1), starts_in_turn=True))

    assert job.review_at == 600


def test_workers_that_wait_for_an_earlier_step_are_given_the_start_timeout():
    job = WatchedJob().see(0, TargetView("uid", 4, awaits_other_pods=True))

    assert job.review_at == 600


@pytest.mark.parametrize(("room_due_at", "given_up_at"), [(-math.inf, 30), (10, 40), (400, 430)])
def test_pods_that_have_no_node_wait_for_those_that_are_stopping(room_due_at, given_up_at):
    job, now = WatchedJob(), 0
    pending = TargetView("uid", 4, Pods(4, unschedulable=4))
    while not job.see(now, pending, room_due_at=room_due_at).stall:
        now = job.review_at

    assert now == given_up_at


def test_headway_restarts_the_clock_and_success_ends_the_backoff():
    job = WatchedJob()

    def deadline(now, pods):
        job.see(now, TargetView("uid", 4, pods))
        return min(job.review_at, 1e6)

    assert deadline(100, Pods(4, 1, 1, unschedulable=3)) == 130
    assert deadline(120, Pods(4, 2, 1, unschedulable=2)) == 150
    assert deadline(150, Pods(4, 2, 2, unschedulable=2)) == 210
    assert deadline(160, Pods(4, 4, 2, last_ready_at=1)) == 210
    assert deadline(170, Pods(4, 4, 3, last_ready_at=170)) == 770
    assert deadline(180, Pods(4, 4, 4)) == 1e6
    assert deadline(190, Pods(4, 4, 3, last_ready_at=170)) == 790


def resizes_of(bench, name):
    return [(time - 1e6, count) for time, job, count in bench.cluster.resizes if job == name]


def test_a_job_takes_part_of_its_room_after_a_moment_and_then_once_a_pause():
    bench = Bench(12, stop_delay=1000)
    bench.submit("old", 1e7, max_replicas=9)
    bench.run(0)
    bench.edit("old", suspend=True)
    bench.submit("new", 1e5, min_replicas=1, step=2, resize_cost=30)
    bench.run(10)
    bench.cluster.add_nodes(3)
    bench.run(100)

    assert resizes_of(bench, "new") == [(2, 3), (32, 5)]


def test_too_little_room_for_its_minimum_is_not_taken():
    bench = Bench(12, stop_delay=50)
    bench.submit("old", 1e7, max_replicas=7)
    bench.run(0)
    bench.edit("old", suspend=True)
    bench.submit("new", 1e5, min_replicas=3).slots_per_replica = 2
    bench.run(100)

    assert resizes_of(bench, "new") == [(50, 6)]


def test_a_shrink_waits_a_moment_for_the_pods_of_the_last_grow():
    bench = Bench(4, watch_delay=5)
    bench.submit("a")
    bench.run(1)
    bench.edit("a", max_replicas=1)
    bench.run(10)

    assert resizes_of(bench, "a") == [(0, 4), (2, 1)]


def test_room_goes_to_a_turn_before_a_shorter_job():
    bench = Bench(4, stop_delay=500, max_wait=100)
    bench.submit("hog", 3000, max_replicas=3, min_replicas=3)
    bench.submit("small", 150, max_replicas=1)
    bench.submit("starving", 1e6, resize_cost=100)
    bench.run(50)
    bench.submit("short", 30, max_replicas=1)
    bench.run(110)

    assert resizes_of(bench, "starving")[0] < (resizes_of(bench, "short") or [(math.inf,)])[0]


@pytest.mark.parametrize(("verdict", "retry_at"), [(Verdict.STALE, 4), (Verdict.REJECTED, 8)])
def test_a_failed_write_is_retried_counting_from_its_answer(verdict, retry_at):
    bench = Bench(4)
    real = bench.cluster.resize

    def slow_refusal(requests):
        bench.cluster.resize = real
        return [WriteResult(verdict, time=bench.now + 3)]

    bench.cluster.resize = slow_refusal
    bench.submit("a")
    bench.run(20)

    assert resizes_of(bench, "a") == [(retry_at, 4)]
    assert (bench.status("a").resizes, bench.events("a").count("Resized")) == (1, 1)


def test_a_write_that_succeeds_starts_the_backoff_afresh():
    bench = Bench(4)
    bench.submit("a", 1e6)
    for maximum in (4, 2):
        bench.cluster.refusals["a"] = Verdict.REJECTED
        bench.edit("a", max_replicas=maximum)
        bench.run(1)
        bench.cluster.refusals.clear()
        bench.run(99)

    assert resizes_of(bench, "a") == [(5, 4), (105, 2)]
