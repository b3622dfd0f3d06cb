import gc
import tracemalloc

import pytest

from hesrpt.backends.simulated.replay import replay
from hesrpt.model.errors import InputError
from hesrpt.model.job import JobSpec
from hesrpt.model.speedup import PowerLaw
from hesrpt.model.workload import ReplaySettings, Submission
from tests.control.bench import Bench


def submission(name, arrival, size, **fields):
    return Submission(name, arrival, JobSpec(size, PowerLaw(0.5), **fields))


def test_delays_and_pauses_add_up():
    jobs = [submission("late", 100, 40, resize_cost=3), submission("early", 0, 1e6, resize_cost=3)]
    settings = ReplaySettings(16, "srpt", start_delay=5, stop_delay=7, keep_timeline=True)

    result = replay(jobs, settings)

    late, early = result.jobs
    assert late.finish == 100 + 7 + 5 + 3 + 10
    assert (late.slowdown, late.resizes, early.resizes) == (2.5, 1, 3)
    assert list(result.timeline)[:3] == [(0, 1, 16), (100, 1, 0), (107, 0, 16)]


def test_a_job_wider_than_the_pool_is_refused_by_name():
    with pytest.raises(InputError, match="'wide' needs at least 9 nodes"):
        replay([submission("wide", 0, 1, min_replicas=9)], ReplaySettings(8))


def test_a_files_pool_suspend_and_time_limit_do_not_keep_its_jobs_from_running():
    jobs = [submission("a", 0, 40, pool="gpu", suspend=True, time_limit=5, resize_cost=0)]

    assert replay(jobs, ReplaySettings(16)).jobs[0].finish == 10


def test_nothing_is_kept_of_jobs_that_have_passed_through():
    bench = Bench(4)
    bench.cluster.on_finish = bench.cluster.delete

    def memory_after(count):
        for number in range(count):
            bench.submit(f"job-{number}", 10)
            bench.run(6)
        for record in (
            bench.jobs,
            bench.finishes.names,
            bench.cluster.resizes,
            bench.cluster.events,
        ):
            record.clear()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        baseline, later = memory_after(100), memory_after(1000)
    finally:
        tracemalloc.stop()

    assert later - baseline < 20_000
    assert bench.operator.summary.jobs == []
