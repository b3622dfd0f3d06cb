"""Grants land, node by node, on nodes of several slots that not every job can use."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hesrpt.control.cache.room import Room
from hesrpt.control.decide.bounds import Bounds, Role
from hesrpt.control.decide.placing.layout import Layout
from hesrpt.control.decide.placing.packing import Packing
from hesrpt.control.snapshot import (
    ELSEWHERE,
    UNPLACED,
    Footprint,
    Limits,
    Shape,
    pack_slots,
    unpack_slots,
)
from hesrpt.model.pool import OtherPodsPolicy
from hesrpt.model.reasons import Reason
from tests.control.bench import Bench


def gpu_pool(nodes, gpus=8, **options):
    return Bench(nodes, start_delay=5, stop_delay=5, slots_per_node=gpus, **options)


def submit(bench, name, size, gpus=1, only=None, **fields):
    job = bench.submit(name, size, **fields)
    job.slots_per_replica, job.only_nodes = gpus, only and frozenset(only)
    return job


def ready(bench):
    return {name: job.ready for name, job in bench.jobs.items() if not job.outcome}


def counts_of(bench, name):
    return [count for _, job, count in bench.cluster.resizes if job == name]


def test_a_short_job_gets_the_few_nodes_that_it_shares_with_a_long_one():
    bench = gpu_pool(8, gpus=2)
    submit(bench, "long", 3.6e6, only=range(4))
    bench.run(20)
    submit(bench, "short", 3000, only=range(4))
    bench.run(20)

    assert ready(bench) == {"long": 0, "short": 8}


def test_nodes_that_only_some_jobs_can_use_go_to_those():
    bench = gpu_pool(4, gpus=2)
    submit(bench, "choosy", 3000, only=[0])
    submit(bench, "any", 3.6e6)
    bench.run(20)

    assert ready(bench) == {"choosy": 2, "any": 6}


def test_scattered_pods_make_way_for_a_whole_node_and_then_come_back():
    bench = gpu_pool(4)
    submit(bench, "thin", 3.6e6)
    bench.run(20)
    submit(bench, "wide", 600, gpus=8, max_replicas=1)
    bench.run(60)

    assert ready(bench) == {"thin": 24, "wide": 1}
    [first, dip, last] = counts_of(bench, "thin")
    assert (first, last) == (32, 24)
    assert dip <= 3


def test_nobody_is_shrunk_for_a_replica_that_no_shrink_can_make_room_for():
    bench = gpu_pool(4)
    submit(bench, "thin", 3.6e6, min_replicas=4, parkable=False)
    bench.run(20)
    submit(bench, "wide", 600, gpus=8)
    bench.run(300)

    assert (counts_of(bench, "thin"), counts_of(bench, "wide")) == ([32], [])


def test_the_ends_of_nodes_go_to_a_job_that_fits_them():
    bench = gpu_pool(2)
    submit(bench, "threes", 600, gpus=3, p=0.95)
    submit(bench, "ones", 3.6e6)
    bench.run(20)

    assert ready(bench) == {"threes": 4, "ones": 4}


def test_slow_pods_keep_the_nodes_that_nobody_else_wants():
    bench = Bench(2, start_delay=2000, slots_per_node=8)
    submit(bench, "slow", 3.6e6, gpus=4)
    bench.run(1900)

    assert (counts_of(bench, "slow"), bench.reason("slow", "Scaled")) == ([4], "PodsNotReady")


def test_whole_node_replicas_contend_with_a_job_that_is_tied_to_one_of_their_nodes():
    counts, jobs = zip(request(1, 4, room=[4, 0]), request(2, 4), strict=True)
    packing = Packing(Layout(pack_slots([4, 4]), jobs), counts)

    assert (packing.counts.tolist(), packing.in_the_way_of(1)) == ([1, 1], [0])


JOBS = st.tuples(
    st.sampled_from([2e5, 2e6, 2e7]),
    st.sampled_from([1, 2, 3, 4, 8]),
    st.none() | st.sets(st.integers(0, 3), min_size=1),
    st.integers(1, 2),
    st.sampled_from([True, True, False]),
    st.sampled_from([0, 3, 30]),
)


@settings(max_examples=60, deadline=None)
@given(st.lists(JOBS, min_size=2, max_size=6), st.sampled_from([0, 2]))
def test_whatever_is_granted_runs_and_the_pool_comes_to_rest(jobs, watch_delay):
    bench = gpu_pool(4, watch_delay=watch_delay).without_statuses()
    for number, (size, gpus, only, minimum, zero_is_safe, gap) in enumerate(jobs):
        job = submit(bench, str(number), size, gpus, only, min_replicas=minimum, resize_cost=30)
        job.limits = Limits(zero_is_safe=zero_is_safe)
        bench.run(gap)
    bench.run(120)
    resizes = len(bench.cluster.resizes)
    bench.run(200)

    assert ready(bench) == bench.widths()
    assert len(bench.cluster.resizes) == resizes


def request(count, slots=1, live=(), room=None, leader=None, **bounds):
    fields = {"minimum": 1, "maximum": 99, "limited_by": Reason.AT_MAXIMUM} | bounds
    footprint = Footprint(Shape(slots, room and pack_slots(room)), tuple(live), leader=leader)
    role = fields.pop("role", Role.COMPETING)
    return count, (Bounds(role, slots_per_replica=slots, **fields), footprint)


def packed(nodes, *requests):
    counts, jobs = zip(*requests, strict=True)
    packing = Packing(Layout(pack_slots(nodes), jobs), counts)
    return packing.counts.tolist(), packing.keeps


@pytest.mark.parametrize(
    ("bounds", "outcome"),
    [
        ({}, ([4, 1], {0: 2})),
        ({"minimum": 1, "step": 3}, ([4, 1], {0: 1})),
        ({"minimum": 3}, ([4, 1], {0: 0})),
        ({"minimum": 3, "keeps_minimum": True}, ([4, 0], {})),
        ({"minimum": 4, "role": Role.LEFT_ALONE}, ([4, 0], {})),
    ],
)
def test_a_job_makes_way_only_as_far_as_its_bounds_allow(bounds, outcome):
    assert packed([4, 4], request(4, live=[0, 0, 1, 1], **bounds), request(1, 4)) == outcome


def test_the_node_that_is_cleared_is_that_of_a_job_which_is_paused_anyway():
    settled, shrinking = request(1, live=[0]), request(2, live=[1, 1, 1])

    assert packed([4, 4], settled, shrinking, request(1, 4)) == ([1, 2, 1], {1: 0})


def test_a_count_that_does_not_land_falls_to_one_that_is_allowed():
    assert packed([4, 4, 3], request(7, 2, minimum=1, step=3)) == ([4], {})
    assert packed([4, 4, 3], request(7, 2, minimum=6)) == ([0], {})


def test_a_leader_takes_its_room_before_the_workers_or_the_job_gets_nothing():
    assert packed([1] * 4, request(4, leader=Shape())) == ([3], {})
    assert packed([1] * 4, request(2, leader=Shape(2))) == ([0], {})


def test_a_pod_without_a_node_is_counted_as_one_still_to_come():
    assert packed([2], request(3, live=[0, UNPLACED, UNPLACED])) == ([2], {})


def test_new_pods_are_expected_to_spread_as_kube_scheduler_spreads_them():
    first, second = request(2, room=[2, 2, 0, 0]), request(6, room=[2, 0, 2, 2])

    assert packed([2] * 4, first, second) == ([2, 5], {})


def test_a_leader_may_need_a_node_cleared_but_never_by_its_own_workers():
    thin = request(2, live=[0, 1])

    assert packed([2, 2, 1], thin, request(1, leader=Shape(2))) == ([2, 1], {0: 1})
    assert packed([2, 2], request(2, live=[0, 1], leader=Shape(2))) == ([0], {})


def test_seats_that_are_too_few_go_first_to_a_job_that_cannot_be_parked():
    assert packed([3], request(2), request(2, minimum=2, keeps_minimum=True)) == ([1, 2], {})


def seats_now(nodes, *requests):
    counts, jobs = zip(*requests, strict=True)
    packing = Packing(Layout(pack_slots(nodes), jobs), counts)
    return {shape.slots: seats for shape, seats in packing.seats_now(pack_slots(nodes), {}).items()}


def test_no_pod_starts_where_it_could_take_a_node_that_is_being_cleared_for_another():
    assert seats_now([4, 4], request(1, 4), request(2)) == {4: 2, 1: 0}
    assert seats_now([4, 4], request(1, 4, live=[0]), request(2))[1] == 4


def test_stopping_pods_and_leaders_take_seats_for_now():
    count, (bounds, footprint) = request(1, 2, live=[0], leader=Shape(1))
    footprint = footprint._replace(stopping=(0, ELSEWHERE), leader_node=1)

    assert seats_now([6, 4], (count, (bounds, footprint))) == {2: 2, 1: 5}


def test_pods_that_do_not_divide_a_node_make_way_for_wider_ones():
    bench = gpu_pool(4)
    submit(bench, "thin", 3.6e6, gpus=3)
    bench.run(20)
    submit(bench, "wide", 600, gpus=8, max_replicas=1)
    bench.run(60)

    assert ready(bench)["wide"] == 1
    assert ready(bench)["thin"] >= 6


def test_a_pod_does_not_take_the_only_node_on_which_a_wider_one_fits():
    bench = gpu_pool(2)
    ending = submit(bench, "ending", 1e6, gpus=3, max_replicas=1)
    bench.run(20)
    bench.cluster.show_target(ending, draining=True)
    submit(bench, "wide", 1e6, gpus=6)
    submit(bench, "thin", 1e9, gpus=5)
    bench.run(60)

    assert ready(bench) == {"ending": 1, "wide": 1, "thin": 1}
    assert counts_of(bench, "wide") == [1]


def test_a_node_whose_pods_will_not_stop_is_offered_to_nobody():
    bench = Bench(2, stop_delay=1e6, slots_per_node=8)
    submit(bench, "stuck", 1e6, gpus=3, max_replicas=1)
    bench.run(20)
    bench.edit("stuck", suspend=True)
    submit(bench, "wide", 1e6, gpus=6)
    bench.run(600)

    assert unpack_slots(bench.operator.cycle.cache.pools["default"].room().nodes).tolist() == [5, 8]
    assert (counts_of(bench, "wide"), bench.reason("wide", "Scaled")) == ([1], "UpToDate")


def test_a_leader_takes_from_the_free_room_once_with_its_jobs_first_workers():
    bench = Bench(8)
    job = submit(bench, "a", 1e6, suspend=True)
    bench.run()
    pool = bench.operator.cycle.cache.pools["default"]
    tracked = pool.jobs[job.id.uid]
    tracked.footprint = Footprint(leader=Shape(2))
    room = Room(pool, 8)

    room.take(tracked, 0)
    assert room.replicas_for(tracked) == 6
    room.take(tracked, 1)
    tracked.footprint = Footprint()
    assert room.replicas_for(tracked) == 5


def test_a_leader_waits_with_its_workers_for_room_for_both():
    bench = gpu_pool(2, gpus=2)
    submit(bench, "old", 1e8, min_replicas=1, max_replicas=1)
    bench.run(20)
    bench.edit("old", suspend=True)
    job = submit(bench, "led", 1e4)

    def with_leader(view):
        footprint = view.target.footprint._replace(leader=Shape())
        return view._replace(target=view.target._replace(footprint=footprint, fit=3))

    bench.cluster.show(job, with_leader)
    bench.run(20)

    assert counts_of(bench, "led") == [2, 3]


def test_the_event_of_a_shrink_that_only_clears_a_node_says_so():
    bench = Bench(2, stop_delay=5, slots_per_node=8)
    bench.submit("dotted", 1e8)
    bench.run(60)

    bench.submit("wide", 1e4, max_replicas=1).slots_per_replica = 8
    bench.run(60)

    _, shrunk, regrown = (it.message for it in bench.cluster.events if it.job.name == "dotted")
    assert shrunk.endswith("It makes way for other pods. It grows to 8 when it can.")
    assert "to 8. This is its share" in regrown


def test_the_event_of_such_a_shrink_names_a_notebook_if_that_is_the_cause():
    bench = Bench(2, stop_delay=5, slots_per_node=8, other_pods=OtherPodsPolicy.MAKE_ROOM)
    bench.submit("dotted", 1e8)
    bench.run(60)

    bench.cluster.start_pod("notebook", 8)
    bench.run(60)

    _, shrunk, _ = (it.message for it in bench.cluster.events if it.job.name == "dotted")
    assert "pods that hesrpt does not manage" in shrunk
    assert shrunk.endswith("It grows to 8 when it can.")
