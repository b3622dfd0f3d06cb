import math
from dataclasses import replace

import pytest

from hesrpt.control.estimate.estimator import Estimator
from hesrpt.control.snapshot import Pods, TargetView
from hesrpt.control.status import JobStatus
from hesrpt.model.job import JobSpec
from hesrpt.model.speedup import PowerLaw
from tests.control.bench import Bench


def test_only_ready_replicas_count_and_a_resize_pauses_the_count():
    bench = Bench(16, start_delay=20)
    job = bench.submit("a", resize_cost=30)
    bench.run(50)
    assert bench.counted("a") == 0

    bench.run(100)
    assert bench.counted("a") == job.work_at(bench.now) == 400


def test_a_restart_loses_no_work_and_changes_nothing():
    bench = Bench(16)
    jobs = [bench.submit(name, size, resize_cost=30) for name, size in [("a", 9e3), ("b", 2e4)]]
    bench.run(500)
    writes = (bench.cluster.stores, len(bench.cluster.resizes))

    bench.restart(down_for=300)
    bench.run(100)

    assert (bench.cluster.stores, len(bench.cluster.resizes)) == writes
    for job in jobs:
        assert bench.counted(job.id.name) == pytest.approx(job.work_at(bench.now))


def test_pods_that_started_while_no_operator_ran_count_from_then():
    bench = Bench(16, start_delay=10)
    job = bench.submit("a", resize_cost=5)
    bench.run(1)
    bench.restart(down_for=100)
    bench.run(1)

    assert bench.counted("a") == pytest.approx(job.work_at(bench.now))


def test_a_shrink_whose_status_was_never_stored_counts_from_when_it_was_made():
    bench = Bench(16)
    job = bench.submit("a")
    bench.run(100)
    bench.cluster.scale(job, 4, "hesrpt")
    bench.restart(down_for=100)
    bench.run(1)

    assert bench.counted("a") == pytest.approx(job.work_at(bench.now))


@pytest.mark.parametrize(
    "later",
    [
        {"replicas": 0, "pods": Pods(), "draining": True},
        {"pods": Pods(9, 9, 9, last_ready_at=101)},
    ],
    ids=["its pods end", "a node comes back"],
)
def test_a_change_is_not_dated_by_the_stamp_of_an_earlier_one(later):
    # Stamps are rounded up to a second, so they can lie after the anchor that they led to.
    target = TargetView("uid", 9, Pods(9, 9, 4, last_ready_at=101), resized_at=101)
    estimator, spec = Estimator(JobStatus()), JobSpec(3600, PowerLaw(0.5), resize_cost=0)
    estimator.count(100.5, spec, target, None)

    estimator.count(200.5, spec, target._replace(**later), None)

    assert estimator.ledger.work_at(200.5) == 200


def test_a_job_that_ended_while_no_operator_ran_is_recorded_once_at_its_own_time():
    bench = Bench(16)
    bench.submit("a", 400)
    bench.run(1)
    for _ in range(2):
        bench.restart(down_for=1000)
        bench.run(1)

    assert bench.finishes.names == ["a"]
    assert bench.events("a").count("Succeeded") == 1
    assert (bench.status("a").finish_time, bench.status("a").slowdown) == (1e6 + 100, 1)


def test_editing_the_size_keeps_the_work_done():
    bench = Bench(16)
    bench.submit("a", 10_000)
    bench.run(1000)
    bench.edit("a", size=40_000)
    bench.run(1000)

    assert bench.status("a").progress_at(bench.now) == pytest.approx(0.2)


def test_an_over_declared_job_ends_early_and_its_slowdown_is_by_its_real_size():
    bench = Bench(16, start_delay=25)
    bench.submit("a", 400, declared={"size": 1e6})
    bench.run_to_the_end()

    assert bench.status("a").slowdown == pytest.approx(1.25)


def busy_for_a_day(bench):
    """A long job that is never resized, beside short ones that are deleted as they end."""
    bench.cluster.on_finish = bench.cluster.delete
    bench.submit("long", 1e7, max_replicas=1)
    for number in range(48):
        bench.submit(f"short-{number}", 60, max_replicas=1)
        bench.run(1800)


def horizon(bench):
    return bench.operator.cycle.cache.pools["default"].arrivals.horizon(bench.now)


def test_the_arrival_horizon_survives_a_restart_though_the_jobs_that_made_it_are_gone():
    bench = Bench(4, max_wait=math.inf)
    busy_for_a_day(bench)
    before, stores = horizon(bench), bench.cluster.stores

    bench.restart()
    bench.run(0)

    assert horizon(bench) == before == (48 * 1800 + 600) / 48
    assert bench.cluster.stores == stores


def test_with_no_record_of_arrivals_the_survivors_are_not_taken_for_all_that_came():
    bench = Bench(4, max_wait=math.inf)
    busy_for_a_day(bench)
    bench.cluster.store(bench.jobs["long"].id, replace(bench.status("long"), arrivals=None))

    bench.restart()
    bench.run(0)

    assert horizon(bench) == 600
