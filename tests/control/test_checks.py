"""A parked job that is believed to be long gets an early turn, in case it is short."""

import math

import pytest

from hesrpt.model.durations import HOUR, MINUTE
from hesrpt.model.pool import Team
from tests.control.bench import Bench
from tests.control.test_learning import report_for, submit, teach


def trusted_user_behind_a_long_job(**pool):
    bench = teach(Bench(1, **{"max_wait": math.inf} | pool), jobs=20, size=600, declared={})
    submit(bench, "long", 100 * HOUR, {}, resize_cost=30)
    bench.run(MINUTE)
    return bench


def starts_of(bench, name):
    return [time for time, job, count in bench.cluster.resizes if job == name and count]


@pytest.mark.parametrize("pool", [{}, {"max_wait": 12 * HOUR}, {"max_lag": HOUR}])
@pytest.mark.parametrize("declared", [1e6, 1e9])
def test_a_short_job_is_found_out_however_wrong_its_size_and_good_its_users_record(declared, pool):
    bench = trusted_user_behind_a_long_job(**pool)
    submit(bench, "short", 100, {"size": declared}, resize_cost=30)
    bench.run(29 * MINUTE)
    assert bench.widths() == {"long": 1, "short": 0}
    assert bench.status("short").outlook.next_resize == (pytest.approx(bench.now + MINUTE), 1)

    bench.restart()
    bench.run(2 * MINUTE)
    assert bench.widths() == {"long": 0, "short": 1}

    bench.run(2 * MINUTE)
    assert bench.widths() == {"long": 1}


def test_a_check_is_explained():
    bench = Bench(4)
    bench.submit("long", 100 * HOUR, p=1.0)
    bench.submit("longer", 300 * HOUR, p=1.0)
    bench.run(31 * MINUTE)

    allocated = bench.status("longer").condition("Allocated")
    assert bench.widths() == {"long": 3, "longer": 1}
    assert "after waiting 30m, to see whether it is shorter than expected" in allocated.message


def test_a_job_that_outlasts_a_check_gets_a_longer_one_later():
    bench = trusted_user_behind_a_long_job()
    submit(bench, "middling", 30 * MINUTE, {"size": 1e7}, resize_cost=30)
    bench.run(10 * HOUR)

    assert bench.widths() == {"long": 1}
    assert len(starts_of(bench, "middling")) == 3


def test_checks_take_little_from_the_job_that_rightly_goes_first():
    bench = trusted_user_behind_a_long_job()
    submit(bench, "longer", 200 * HOUR, {}, resize_cost=30)
    bench.run(100 * HOUR)

    assert 0 < bench.jobs["longer"].work_at(bench.now) < 6 * HOUR
    assert len(starts_of(bench, "longer")) <= 5


def test_a_user_who_has_been_wrong_waits_less_and_one_whose_checks_found_nothing_waits_more():
    def first_wait(bench):
        name, submitted_at = f"next-{bench.now:.0f}", bench.now
        submit(bench, name, 1e8, {}, family=name, resize_cost=30)
        bench.run(2 * HOUR)
        bench.cluster.delete(bench.jobs.pop(name))
        bench.run()
        return starts_of(bench, name)[0] - submitted_at

    bench = trusted_user_behind_a_long_job()
    assert [first_wait(bench), first_wait(bench)] == pytest.approx([30 * MINUTE, HOUR])

    submit(bench, "padded", 100, {"size": 1000})
    bench.run(5 * MINUTE)
    assert first_wait(bench) == pytest.approx(10 * MINUTE)


def test_a_backlog_of_true_sizes_is_only_sampled():
    bench = Bench(2, max_wait=math.inf).without_statuses()
    for number in range(100):
        submit(bench, f"job-{number}", 10 * HOUR - number, {}, resize_cost=30, max_replicas=1)
    bench.run(9 * HOUR)

    assert 2 < sum(bool(starts_of(bench, name)) for name in bench.jobs) < 12


@pytest.mark.parametrize(("reports", "starts"), [(False, 2), (True, 1)])
def test_a_job_whose_reports_have_shown_its_size_needs_no_check(reports, starts):
    bench = trusted_user_behind_a_long_job()
    if reports:
        report_for(bench, bench.jobs["long"], 60)
    submit(bench, "shorter", 20 * HOUR, {}, resize_cost=30)
    bench.run(HOUR)

    assert len(starts_of(bench, "long")) == starts


def test_a_baseline_makes_no_checks():
    bench = trusted_user_behind_a_long_job(policy="srpt")
    submit(bench, "short", 100, {"size": 1e9}, resize_cost=30)
    bench.run(10 * HOUR)

    assert not starts_of(bench, "short")


@pytest.mark.parametrize("guaranteed", [3, 4])
def test_a_check_takes_only_room_that_is_not_guaranteed_to_another_team(guaranteed):
    bench = Bench(4, max_wait=math.inf, teams=(Team("a", guaranteed=guaranteed), Team("b")))
    bench.submit("guaranteed", 100 * HOUR, p=1.0).team = "a"
    bench.submit("parked", 300 * HOUR, p=1.0).team = "b"
    bench.run(31 * MINUTE)

    assert bench.widths() == {"guaranteed": guaranteed, "parked": 4 - guaranteed}


def test_a_job_that_declares_under_an_hour_is_checked_too_if_it_stays_parked():
    bench = teach(Bench(1, max_wait=math.inf), jobs=10, size=600, declared={})
    for number in range(12):
        submit(bench, f"half-hour-{number}", 30 * MINUTE, {}, family="stream")
    short = submit(bench, "short", 3, {"size": 3000})
    bench.run(2 * HOUR)

    assert short.outcome.time - short.arrival == pytest.approx(HOUR, abs=MINUTE)
