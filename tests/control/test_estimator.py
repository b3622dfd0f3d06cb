"""One job's estimator and ledger, a step at a time."""

import math
from dataclasses import replace

import pytest

from hesrpt.control.estimate.estimator import Estimator
from hesrpt.control.estimate.ledger import Ledger, Unmeasured, size_and_remaining
from hesrpt.control.snapshot import Pods, Report, TargetView
from hesrpt.control.status import JobStatus
from hesrpt.model.job import MIN_SIZE, JobSpec
from hesrpt.model.speedup import PowerLaw

SPEC = JobSpec(1000, PowerLaw(0.5), resize_cost=10)


def target(replicas=4, ready=None, **fields):
    ready = replicas if ready is None else ready
    pods = Pods(replicas, replicas, ready, last_ready_at=fields.pop("ready_at", 0.0))
    return TargetView("uid", replicas, pods, **fields)


@pytest.fixture
def running():
    """On 4 replicas, so at a speed of 2, with its first pause over at time 100."""
    estimator = Estimator(JobStatus())
    estimator.count(80, SPEC, target(0), None)
    estimator.count(90, SPEC, target(), None)
    assert estimator.ledger == Ledger(0, 100, 2, 4)
    return estimator


def tell(estimator, now, fraction, dated=True, replicas=4):
    return estimator.count(now, SPEC, target(replicas), Report(fraction, now if dated else 0))


@pytest.mark.parametrize(
    ("work", "told"), [(40, (100, 60)), (100, (100, 10)), (109, (100, 10)), (120, (360, 240))]
)
def test_the_size_that_the_policy_is_told_grows_only_past_a_grace(work, told):
    assert size_and_remaining(100, work) == told


def test_a_ledger_stands_still_in_a_pause_and_knows_when_it_reaches_a_figure():
    ledger = Ledger(work=50, since=100, rate=2, ready=4)

    assert [ledger.work_at(time) for time in (90, 110)] == [50, 70]
    assert [ledger.time_of(work) for work in (50, 70)] == [-math.inf, 110]
    assert ledger._replace(rate=0).time_of(70) == math.inf
    assert ledger.moved(95, ready=1, rate=1) == Ledger(50, 100, 1, 1)
    assert ledger.moved(95, ready=0, rate=0, pause=30) == Ledger(50, 95, 0, 0)
    assert ledger.moved(110, ready=1, rate=1) == Ledger(70, 110, 1, 1)


def test_what_is_unmeasured_only_grows_and_is_at_most_the_whole_job():
    assert Unmeasured(0.5, 5).plus(-0.1, -1) == (0.5, 5)
    assert Unmeasured(0.5, 5).plus(0.7, 0.5) == (1, 5.5)


def test_neither_an_adoption_nor_a_replaced_pod_is_a_pause_but_each_step_of_a_resize_is():
    estimator, seen = Estimator(JobStatus()), []
    views = [
        target(),
        target(ready=3),
        target(),
        target(9, 4),
        target(9, 6),
        target(9),
        target(9, 8),
    ]
    for step, view in enumerate(views, start=1):
        estimator.count(100 * step, SPEC, view, None)
        seen.append(estimator.ledger.since)

    assert seen == [100, 200, 300, 300, 510, 610, 700]


def test_a_resize_that_is_undone_before_it_is_complete_is_still_a_pause(running):
    running.count(200, SPEC, target(9, 6), None)
    running.count(300, SPEC, target(4), None)

    assert running.ledger.since == 310


@pytest.mark.parametrize(
    ("view", "changed_at"),
    [
        (target(9, ready_at=150, resized_at=140), 150),
        (target(9, ready_at=140, resized_at=150), 150),
        (target(1, ready_at=170, resized_at=150), 150),
        (target(1, resized_at=150, draining=True), 200),
        (target(2, 1, resized_at=150), 200),
        (target(9, ready_at=200.5), 200),
        (target(9, ready_at=100), 200),
    ],
)
def test_a_change_is_dated_by_the_stamp_that_can_explain_it(running, view, changed_at):
    running.count(200, SPEC, view, None)

    assert running.ledger[:2] == (2 * (changed_at - 100), changed_at + 10)


@pytest.mark.parametrize(
    ("fraction", "size"), [(0.4, 500), (0.01, 20_000), (0.009, 1000), (0.05, 4000)]
)
def test_a_first_report_sizes_the_job_unless_its_gain_is_too_small_to_tell(running, fraction, size):
    tell(running, 200, fraction)

    assert running.current[:3] == (pytest.approx(size), SPEC.speedup, 10)
    assert running.ledger == (pytest.approx(fraction * size), 200, 2, 4)
    assert running.unmeasured == (fraction, 200)


@pytest.mark.parametrize(("fraction", "size"), [(0.29, 10 / 0.29), (0.31, 1000), (1, 10)])
def test_a_jump_of_over_thirty_times_is_a_checkpoint_unless_it_is_the_end(running, fraction, size):
    tell(running, 105, fraction)

    assert running.current.size == pytest.approx(size)


def test_reports_cause_a_decision_only_as_their_corrections_add_up(running):
    assert not tell(running, 200, 0.2)
    assert not tell(running, 201, 0.2)

    moved = []
    for step in range(1, 7):
        # It falls behind, but by a little at a time.
        moved.append(tell(running, 200 + 10 * step, 0.2 + 0.02 * step - 0.0004 * step**2))

    assert moved.count(True) == 1
    assert not moved[0]


def test_an_undated_report_counts_only_if_it_rises_and_no_dated_one_has_come(running):
    seen = []
    for now, fraction, dated in [
        (110, 0.3, 0),
        (120, 0.2, 0),
        (130, 0.4, 0),
        (140, 0.35, 1),
        (150, 0.5, 0),
    ]:
        tell(running, now, fraction, dated)
        seen.append(running.reported)
    running.count(160, SPEC, target(), Report(0.9, time=140))

    assert [*seen, running.reported] == [0.3, 0.3, 0.4, 0.35, 0.35, 0.35]
    assert running.reported_at == 140


def test_the_second_report_in_a_pause_shows_that_it_is_over(running):
    running.count(200, SPEC, target(9), None)

    tell(running, 202, 0.2, replicas=9)
    assert running.ledger.since == 210
    tell(running, 204, 0.206, replicas=9)
    assert running.ledger.since == 204


def test_a_long_gap_between_reports_is_forgotten_slowly(running):
    tell(running, 200, 0.2)
    tell(running, 210, 0.22)

    assert running.report_gap == 95
    assert running.review_at == pytest.approx(min(210 + 5 * 95, running.ledger.time_of(1100) + 1))


def test_an_overrun_causes_a_decision_as_it_begins_and_at_each_doubling(running):
    moved = {now: running.count(now, SPEC, target(), None) for now in (649, 651, 1201, 1202)}

    assert moved == {649: False, 651: True, 1201: False, 1202: True}
    assert running.review_at == 100 + 2204 + 1

    running.count(1300, replace(SPEC, size=1e4), target(), None)
    assert not running.overrunning


def test_an_edit_keeps_the_fraction_that_was_reported(running):
    tell(running, 200, 0.001)

    running.count(200, replace(SPEC, size=4000, speedup=PowerLaw(1)), target(), None)

    assert running.ledger == (4, 200, 4, 4)


def test_saving_lasts_half_an_hour_with_next_to_no_work_left(running):
    tell(running, 600, 1.0)
    assert running.size_and_remaining(700) == (1000, MIN_SIZE)

    tell(running, 2399, 1.0)
    assert (running.is_saving, running.is_silent, running.review_at) == (True, False, 2400)
    tell(running, 2400, 1.0)
    assert not running.is_saving


def test_a_stop_ends_the_count_and_the_run_of_reports(running):
    tell(running, 200, 0.2)

    running.stop(250)
    assert (running.ledger, running.review_at) == (Ledger(300, 250, 0, 0), math.inf)
    running.stop(260)
    assert running.ledger.since == 250


@pytest.mark.parametrize(("size", "alone"), [(1000, 10), (8, 4)])
def test_a_job_that_ends_in_its_first_pause_took_at_most_that_alone(size, alone):
    estimator = Estimator(JobStatus())
    estimator.count(1, replace(SPEC, size=size), target(0), None)

    assert (estimator.settle(best_speedup=2), estimator.ledger.work) == (alone, 0)


def test_work_that_was_reported_but_not_counted_is_believed_for_one_pause(running):
    tell(running, 101, 0.9)
    running.stop(101)

    assert running.settle(best_speedup=2) == (2 + 10 * 2) / 2
    assert running.unmeasured == (0, 0)
