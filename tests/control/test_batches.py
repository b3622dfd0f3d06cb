"""Alike jobs of unknown size learn from each other, and do not take turns at trials."""

import math
import random
from dataclasses import replace

import pytest

from hesrpt.backends.simulated.replay import replay
from hesrpt.model.durations import HOUR, MINUTE
from hesrpt.model.job import JobSpec
from hesrpt.model.speedup import PowerLaw
from hesrpt.model.workload import ReplaySettings, Submission, Told
from hesrpt.study.summary import summarise
from tests.control.bench import Bench
from tests.control.test_learning import NO_SIZE, submit


def sweep(jobs, size=HOUR, gap=0, widest=1, family=""):
    draw = random.Random(3)
    for number in range(jobs):
        spec = JobSpec(size * draw.lognormvariate(0, 0.15), PowerLaw(0.8), max_replicas=widest)
        yield Submission(f"job-{number}", number * gap, spec, family=family)


def start(bench, name, size=HOUR, family="sweep"):
    return submit(bench, name, size, NO_SIZE, family, resize_cost=30, max_replicas=1)


@pytest.mark.parametrize(
    ("slots", "jobs", "settings"),
    [
        (32, {"jobs": 100}, {}),
        (8, {"jobs": 30, "gap": 5, "family": "sweep"}, {}),
        (2, {"jobs": 12}, {}),
        (8, {"jobs": 30, "size": 10 * HOUR}, {}),
        (8, {"jobs": 30, "widest": 4}, {}),
        (8, {"jobs": 20}, {"report_interval": 5 * MINUTE}),
        (8, {"jobs": 30}, {"save_time": 10, "max_lag": HOUR}),
    ],
)
def test_a_sweep_with_no_size_runs_much_as_it_would_with_sizes(slots, jobs, settings):
    pool, submissions = ReplaySettings(slots, max_wait=math.inf, **settings), list(sweep(**jobs))
    blind = replay(submissions, replace(pool, sizes=Told.NONE))
    told = replay(submissions, pool)

    assert summarise(blind).resizes_per_job < 3
    assert min(job.finish for job in blind.jobs) < 1.5 * jobs.get("size", HOUR)
    assert summarise(blind).mean_flow_time < 1.2 * summarise(told).mean_flow_time


def test_the_back_of_a_long_queue_learns_too_and_so_does_a_new_leader():
    bench = Bench(4).without_statuses()
    for number in range(100):
        start(bench, f"job-{number}")
    bench.run(20 * MINUTE)
    bench.restart()
    bench.without_statuses().run(30 * MINUTE)

    assert len(bench.cluster.resizes) == 4


@pytest.mark.parametrize(("later", "family"), [(30 * MINUTE, "sweep"), (5 * MINUTE, "debug")])
def test_a_job_that_comes_later_or_is_of_another_family_gets_its_own_trial(later, family):
    bench = Bench(2)
    for number in range(6):
        start(bench, f"job-{number}")
    bench.run(later)
    start(bench, "quick", 20, family)
    bench.run(2 * MINUTE)

    assert bench.finishes.names == ["quick"]


def test_another_users_arrivals_do_not_set_siblings_taking_turns():
    bench = Bench(8).without_statuses()
    for number in range(20):
        start(bench, f"job-{number}", 2 * HOUR)
    for number in range(12):
        bench.run(5 * MINUTE)
        spec = JobSpec(20, PowerLaw(1.0), max_replicas=1)
        bench.cluster.submit(f"other-{number}", spec, spec, "other")
    bench.run(2 * MINUTE)

    # Eight starts, and then a park, a start and a restart for each arrival, come to 44.
    assert len(bench.cluster.resizes) < 55


def test_an_untried_job_is_not_forecast_to_be_shorter_than_its_running_siblings():
    bench = Bench(4)
    for number in range(12):
        start(bench, f"job-{number}", 10 * HOUR)
    bench.run(5 * HOUR)

    finish, (starts_at, _) = bench.status("job-11").outlook
    assert bench.counted("job-11") == 0
    assert finish - starts_at > 2 * HOUR


def test_jobs_of_unknown_size_do_not_trade_slots_at_every_trial():
    jobs = [replace(job, user=job.name) for job in sweep(16, widest=8)]
    settings = ReplaySettings(64, max_wait=math.inf, sizes=Told.NONE)

    assert summarise(replay(jobs, settings)).resizes_per_job < 3


def test_a_sweep_whose_jobs_each_have_a_family_of_their_own_does_not_thrash():
    submissions = [replace(job, family=job.name) for job in sweep(40, gap=5)]
    pool = ReplaySettings(8, max_wait=math.inf)

    blind, told = (
        summarise(replay(submissions, replace(pool, sizes=s))) for s in (Told.NONE, Told.TRUE)
    )

    assert blind.resizes_per_job <= 4
    assert blind.mean_flow_time <= 1.2 * told.mean_flow_time


def test_where_jobs_report_a_short_one_at_the_end_of_a_batch_still_gets_its_trial():
    smoke = Submission("smoke", 60, JobSpec(60, PowerLaw(0.8), max_replicas=1))
    pool = ReplaySettings(4, max_wait=math.inf, sizes=Told.NONE, report_interval=60)

    *_, ended = replay([*sweep(8, size=2 * HOUR), smoke], pool).jobs

    assert ended.flow_time < 30 * MINUTE
