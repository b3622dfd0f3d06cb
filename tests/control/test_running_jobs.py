"""What is said of a job as it reports, falls silent, saves its result and ends."""

import pytest

from hesrpt.control.status import Phase
from hesrpt.model.durations import HOUR, MINUTE
from tests.control.bench import Bench


def report(bench, name, fraction, after=0):
    bench.run(after)
    bench.cluster.report(bench.jobs[name], fraction)
    bench.run(0)


def progress(bench, name):
    return bench.status(name).progress_at(bench.now)


@pytest.fixture
def saving():
    """A job that has reported 1 and goes on running, with a queue of short jobs behind it."""
    bench = Bench(4)
    bench.submit("a", 1e6, declared={"size": 100})
    report(bench, "a", 0.5, after=20)
    report(bench, "a", 1.0, after=20)
    for number in range(50):
        bench.submit(f"short-{number}", 300)
    return bench


def test_a_job_that_reports_1_is_not_resized_while_it_saves_even_by_a_new_leader(saving):
    saving.run(10 * MINUTE)
    saving.restart()
    saving.cluster.add_nodes(60)
    saving.run(19 * MINUTE)

    assert [count for _, name, count in saving.cluster.resizes if name == "a"] == [4]
    assert (progress(saving, "a"), saving.reason("a", "Allocated")) == (1, "Finishing")
    assert saving.reason("a", "EstimateHolds") is None


def test_one_that_never_ends_gives_up_all_but_its_minimum(saving):
    saving.run(40 * MINUTE)

    assert (saving.widths()["a"], progress(saving, "a")) == (1, 1)
    assert saving.reason("a", "EstimateHolds") == "Overrun"


def test_one_that_reports_1_just_as_it_is_parked_runs_next():
    bench = Bench(1)
    bench.submit("a", 1e6)
    bench.run(100)
    bench.submit("short", 5000)
    report(bench, "a", 1.0, after=1)

    assert bench.widths() == {"a": 1, "short": 0}


@pytest.mark.parametrize("reports", [False, True])
def test_progress_never_falls_though_the_job_outlives_its_size(reports):
    bench, seen = Bench(1), []
    job = bench.submit("a", 1000, declared={"size": 100})
    for second in range(0, 990, 5):
        if reports and second % 200 == 0:
            report(bench, "a", job.work_at(bench.now) / 1000)
        bench.run(5)
        seen.append(progress(bench, "a"))

    assert seen == sorted(seen)
    assert seen[-1] == pytest.approx(0.8 if reports else 0.99)


def test_progress_falls_when_the_job_says_so():
    bench = Bench(1)
    bench.submit("a")
    report(bench, "a", 0.5, after=10)
    report(bench, "a", 0.4, after=10)

    assert progress(bench, "a") == 0.4


@pytest.mark.parametrize(("gap", "silent_after"), [(10, 2 * MINUTE), (HOUR, 5 * HOUR)])
def test_a_silence_is_judged_by_the_jobs_own_pace_and_ends_with_a_report(gap, silent_after):
    bench = Bench(1)
    bench.submit("a", 1e6)
    for number in (1, 2, 3):
        report(bench, "a", number * gap / 1e6, after=gap)
    bench.restart()
    bench.run(silent_after - 1)
    assert bench.reason("a", "EstimateHolds") is None

    bench.run(2)
    assert bench.reason("a", "EstimateHolds") == "ReportsStopped"
    assert bench.events("a").count("ReportsStopped") == 1

    report(bench, "a", 0.5)
    assert bench.reason("a", "EstimateHolds") is None


def test_a_job_that_is_parked_or_never_reported_is_not_silent():
    bench = Bench(2)
    bench.submit("parked", 1e6)
    bench.submit("quiet", 1e6)
    report(bench, "parked", 1e-5, after=10)
    bench.edit("parked", suspend=True)
    bench.run(HOUR)

    assert [bench.reason(name, "EstimateHolds") for name in bench.jobs] == [None, None]


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(
    "reports",
    [{1: 0.0, 39: 1.0}, {1: 0.001, 39: 0.999}, {39: 1.0}, {1: 0.0}, {2: 0.9}, {20: 0.5, 30: 0.75}],
)
def test_forty_seconds_of_work_are_booked_as_such_however_they_were_reported(reports, restart):
    bench = Bench(1, start_delay=40)
    bench.submit("a", 40, declared={"size": 3600})
    bench.run(40)
    for second in range(1, 40):
        bench.run(1)
        if second in reports:
            report(bench, "a", reports[second])
        if restart and second == 25:
            bench.restart()
    bench.run_to_the_end()

    assert bench.status("a").ledger.work == pytest.approx(40, rel=0.05)
    assert bench.status("a").slowdown == pytest.approx(2, rel=0.05)


def test_a_first_report_shows_that_the_declared_pause_is_over():
    bench = Bench(1)
    bench.submit("a", 40, declared={"size": 3600, "resize_cost": 30})
    report(bench, "a", 0.0, after=0.1)
    report(bench, "a", 1.0, after=39.8)
    bench.run_to_the_end()

    assert bench.status("a").ledger.work == pytest.approx(40, rel=0.01)


def test_work_done_before_a_checkpoint_that_it_began_from_is_not_its_own():
    bench = Bench(1, start_delay=1000)
    job = bench.submit("a", 1000, declared={"size": 10_000})
    bench.run(1000)
    for _ in range(9):
        bench.run(100)
        report(bench, "a", 0.9 + job.work_at(bench.now) / 10_000)
    bench.run_to_the_end()

    assert bench.status("a").slowdown == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("pool", "reason", "words"),
    [({}, "ResizeTooCostly", "repay the pause"), ({"policy": "rigid"}, "Share", "policy rigid")],
)
def test_a_lone_job_beside_idle_slots_is_told_why(pool, reason, words):
    bench = Bench(2, **pool)
    bench.submit("a", 600, resize_cost=300, requested=2)
    bench.run(400)
    bench.cluster.add_nodes(2)
    bench.run()

    allocated = bench.status("a").condition("Allocated")
    assert (bench.widths(), allocated.reason) == ({"a": 2}, reason)
    assert words in allocated.message


def test_a_failure_keeps_its_targets_reason_after_the_target_has_gone():
    bench = Bench(1)
    job = bench.submit("a")
    bench.run()
    bench.cluster.finish(job, succeeded=False, cause="DeadlineExceeded: it ran too long")
    bench.run()
    job.outcome = job.outcome._replace(cause="")
    bench.restart()
    bench.run()

    assert bench.status("a").phase is Phase.FAILED
    message = bench.status("a").condition("Finished").message
    assert message == "Its target failed: DeadlineExceeded: it ran too long."
