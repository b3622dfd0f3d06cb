"""Jobs whose counts Kueue must admit."""

import pytest

from hesrpt.control.cache.quota import QuotaSearch
from hesrpt.control.settings import QUOTA_TIMEOUT
from hesrpt.control.snapshot import Pods, TargetView
from hesrpt.model.durations import HOUR, MINUTE
from hesrpt.model.job import JobSpec
from hesrpt.model.speedup import PowerLaw
from tests.control.bench import Bench


@pytest.mark.parametrize("quota", [1, 5, 11, 15])
def test_the_most_that_is_admitted_is_found_within_a_minute(quota):
    bench = Bench()
    job = bench.submit("a", 1000 * HOUR)
    job.quota = quota
    bench.run(MINUTE)

    assert (job.ready, job.replicas) == (quota, quota + 1)
    assert bench.reason("a", "Scaled") == "WaitingForQuota"
    resizes = len(bench.cluster.resizes)
    bench.run(HOUR)
    assert len(bench.cluster.resizes) == resizes


def test_the_room_is_lent_and_taken_again_when_quota_comes():
    bench = Bench()
    job = bench.submit("a", 100 * HOUR)
    job.quota = 3
    bench.submit("b", 10_000 * HOUR)
    bench.run(50)
    assert (job.ready, bench.jobs["b"].ready) == (3, 13)

    bench.cluster.set_quota(job, 16)
    bench.run(3 * MINUTE)

    assert job.ready > 12
    assert bench.reason("a", "Scaled") == "UpToDate"


def test_a_job_whose_minimum_has_no_quota_starts_as_soon_as_it_has():
    bench = Bench()
    job = bench.submit("a", 1000 * HOUR, min_replicas=4)
    job.quota = 2
    bench.run(HOUR)
    assert (job.ready, job.replicas, bench.reason("a", "Scaled")) == (0, 4, "WaitingForQuota")

    bench.cluster.set_quota(job, 16)
    bench.run(5)

    assert job.ready == 16


def test_a_count_that_kueue_has_not_admitted_is_not_grown():
    bench = Bench()
    job = bench.submit("a", 1000 * HOUR)
    bench.cluster.show_target(job, pods=Pods(gated=1))
    bench.run(MINUTE)
    assert (job.replicas, bench.reason("a", "Scaled")) == (0, "WaitingForQuota")

    bench.cluster.show(job, lambda view: view)
    bench.run()

    assert job.replicas == 16


def test_each_count_that_is_asked_for_has_its_own_time_to_be_admitted():
    search, spec = QuotaSearch(), JobSpec(HOUR, PowerLaw(0.5))

    def ask(now, count):
        search.watch(now, spec, TargetView("uid", count, Pods(count, 2, 2, gated=count - 2)))
        return search.review_at - QUOTA_TIMEOUT, search.problem is not None

    assert [ask(0, 16), ask(1, 16), ask(2, 8)] == [(0, False), (0, False), (2, False)]
    assert ask(2 + QUOTA_TIMEOUT, 8)[1]
    assert search.limit == 5
