"""Pods that cannot start, cannot land or will not go harm no other job."""

import pytest

from hesrpt.control.decide.bounds import bounds_of, retry_limit
from hesrpt.control.snapshot import Pods, TargetView
from hesrpt.model.job import JobSpec
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.speedup import PowerLaw
from tests.control.bench import Bench
from tests.control.watched_job import WatchedJob

NO_IMAGE = Problem(Reason.PODS_NOT_READY, "Pod x cannot start: ErrImagePull")
CRASHING = Problem(Reason.PODS_CRASHING, "Pod x is in CrashLoopBackOff.")
CANNOT_LAND = Problem(Reason.CANNOT_LAND, "No node.")


def counts_of(bench, name):
    return [count for _, job, count in bench.cluster.resizes if job == name]


def broken_beside_healthy():
    bench = Bench(8)
    bench.submit("healthy", 1e8)
    bench.submit("broken", 1e4).trouble = NO_IMAGE
    return bench


def test_the_kubelets_reason_is_shown_at_once_and_the_room_is_lent_within_a_minute():
    bench = broken_beside_healthy()
    bench.run(2)
    assert bench.status("broken").condition("Scaled").message == NO_IMAGE.message

    bench.run(28)
    assert bench.widths() == {"healthy": 8, "broken": 0}
    assert bench.status("broken").outlook is None


def test_one_replica_retries_ever_more_seldom_and_a_cure_brings_back_the_rest():
    bench = broken_beside_healthy()
    bench.run(3600)
    assert counts_of(bench, "broken") == [8, 0, *[1, 0] * 6]

    bench.jobs["broken"].trouble = None
    bench.run(900)
    assert bench.widths() == {"healthy": 0, "broken": 8}


@pytest.mark.parametrize(("has_lost_a_node", "most"), [(True, 2), (False, 8)])
def test_only_the_room_of_pods_on_a_lost_node_is_lent_at_once(has_lost_a_node, most):
    pods = Pods(4, 4, 2, sick=2, has_lost_a_node=has_lost_a_node)

    job = WatchedJob(max_replicas=8).see(0, TargetView("uid", 4, pods, trouble=NO_IMAGE))

    assert job.bounds.maximum == most


def test_a_crash_loop_is_given_up_on_although_it_is_ready_now_and_then():
    job = WatchedJob()
    for second in range(40):
        is_up = second % 10 < 3
        pods = Pods(4, 4, 4 * is_up, last_ready_at=second, sick=4 * (not is_up))
        job.see(second, TargetView("uid", 4, pods, trouble=None if is_up else CRASHING))

    assert (job.stall.problem, job.bounds.maximum) == (CRASHING, 0)

    healthy = TargetView("uid", 1, Pods(1, 1, 1))
    for second, problem in ((100, CRASHING), (159, CRASHING), (160, None)):
        job.see(second, healthy)
        assert (job.stall and job.stall.problem) == problem


@pytest.mark.parametrize("sick", [1, 4])
def test_a_pod_that_is_still_sick_after_a_long_silence_has_been_sick_all_along(sick):
    job = WatchedJob()
    target = TargetView("uid", 4, Pods(4, 4, 4 - sick, sick=sick), trouble=NO_IMAGE)
    for second in (1000, 1100):
        job.see(second, target)

    assert job.stall.problem == NO_IMAGE


def test_one_crash_is_not_a_loop():
    job = WatchedJob()
    for second in range(600):
        sick = second % 200 < 10
        job.see(second, TargetView("uid", 4, Pods(4, 4, 4 - sick, sick=sick)))

    assert job.setback is None


def test_no_healthy_replica_goes_for_a_sick_one_of_a_lower_index():
    job, target = WatchedJob(), TargetView("uid", 6, Pods(6, 6, 3, sick=3, healthy_span=4))
    job.see(0, target)
    job.see(25, target)

    assert job.bounds.maximum == 4
    spec = JobSpec(1, PowerLaw(1), min_replicas=1, step=2)
    assert bounds_of(spec, target, 4, keeps_minimum=False) == (1, 5, Reason.ROOM_LENT)
    assert [retry_limit(spec, target, started) for started in (0, 1, 2, 3)] == [1, 3, 3, 5]


def test_a_job_that_seems_unable_to_land_is_tried_at_nobodys_cost_and_runs_if_it_can():
    bench = Bench(4, slots_per_node=2)
    bench.submit("other", 1e8, max_replicas=6)
    job = bench.submit("unsure", 1e4)
    job.only_nodes = frozenset()

    def as_inferred(view):
        placement = None if job.only_nodes is None else CANNOT_LAND
        return view._replace(target=view.target._replace(placement=placement))

    bench.cluster.show(job, as_inferred)
    bench.run(200)
    assert (counts_of(bench, "unsure"), counts_of(bench, "other")) == ([1, 0] * 3, [6])
    assert bench.reason("unsure", "Allocated") == "CannotLand"

    job.only_nodes = None
    bench.cluster.show(job, as_inferred)
    bench.run(10)
    assert job.ready == 8


@pytest.mark.parametrize("created_with", [0, 2])
def test_a_rigid_job_that_cannot_land_is_never_given_a_time_to_finish(created_with):
    bench = Bench(4, slots_per_node=2)
    job = bench.submit("typo", 1e4, min_replicas=2, max_replicas=2, parkable=False)
    job.only_nodes = frozenset()
    bench.cluster.show_target(job, placement=CANNOT_LAND)
    if created_with:
        bench.cluster.scale(job, created_with, "its owner")

    for _ in range(12):
        bench.run(5)
        assert bench.status("typo").outlook is None


def test_pods_that_will_not_go_are_out_of_the_pool_and_their_job_is_named():
    bench = Bench(8, stop_delay=1e6)
    bench.submit("stuck", 1e7, max_replicas=6)
    bench.run()
    bench.edit("stuck", suspend=True)
    bench.submit("needs-four", 1e3, min_replicas=4)
    bench.submit("fits", 1e6)
    bench.run(125)

    assert bench.widths() == {"stuck": 0, "needs-four": 0, "fits": 2}
    assert "job stuck" in bench.status("needs-four").condition("Allocated").message
