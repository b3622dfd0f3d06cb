"""Cases in which teams, packing, resources and backing off meet. Nodes have 8 GPUs."""

import logging
import math

import pytest

from hesrpt.control.report.decision_log import DecisionLog
from hesrpt.model.durations import HOUR, MINUTE
from hesrpt.model.pool import Team
from hesrpt.model.reasons import Problem, Reason
from tests.control.bench import Bench

LONG = 10_000 * HOUR
NO_IMAGE = Problem(Reason.PODS_NOT_READY, "ErrImagePull")


def gpu_pool(nodes, **options):
    return Bench(nodes, **{"start_delay": 5, "stop_delay": 5, "slots_per_node": 8} | options)


def submit(bench, name, size=LONG, gpus=1, team="", requests=None, **fields):
    job = bench.submit(name, size, **{"p": 0.9} | fields)
    job.slots_per_replica, job.team, job.requests = gpus, team, requests or {}
    return job


def counts_of(bench, name):
    return [count for _, job, count in bench.cluster.resizes if job == name]


def message(bench, name):
    return bench.status(name).condition("Allocated").message


@pytest.mark.parametrize(
    ("resource", "has", "long", "short"), [("memory", 480, 120, 48), ("cpu", 64, 16, 6)]
)
def test_a_short_job_gets_room_in_a_resource_that_is_not_the_slot(resource, has, long, short):
    bench = gpu_pool(2, node_resources={resource: has})
    heavy = submit(bench, "heavy", requests={resource: long})
    bench.run(MINUTE)
    assert heavy.ready == 8

    light = submit(bench, "light", 5 * HOUR, requests={resource: short}, max_replicas=10)
    bench.run(20)

    assert (light.ready, light.replicas, heavy.ready, heavy.replicas) == (10, 10, 4, 4)


def test_a_job_that_needs_much_memory_keeps_no_gpu_from_one_that_needs_little():
    bench = gpu_pool(2, node_resources={"memory": 480})
    heavy = submit(bench, "heavy", HOUR, requests={"memory": 200})
    light = submit(bench, "light", requests={"memory": 10})
    bench.run(MINUTE)

    assert (heavy.ready, light.ready) == (4, 12)


def test_pods_that_take_their_grace_period_to_stop_set_off_no_second_cut():
    teams = (Team("a", guaranteed=16), Team("b", guaranteed=16))
    bench = gpu_pool(4, stop_delay=5 * MINUTE, teams=teams)
    submit(bench, "first", team="a")
    bench.run(MINUTE)
    second = submit(bench, "second", team="b")
    bench.run(10 * MINUTE)

    assert (counts_of(bench, "first"), counts_of(bench, "second"), second.ready) == (
        [32, 16],
        [16],
        16,
    )


@pytest.mark.parametrize("stop_delay", [5, 5 * MINUTE])
def test_way_is_made_for_a_wide_pod_that_its_owner_created(stop_delay):
    bench = gpu_pool(4, stop_delay=stop_delay)
    thin = submit(bench, "thin", max_replicas=8)
    bench.run(MINUTE)
    wide = submit(bench, "wide", gpus=8, max_replicas=1)
    bench.cluster.scale(wide, 1, "its owner")
    bench.run(stop_delay + MINUTE)

    assert (wide.ready, thin.ready, counts_of(bench, "wide")) == (1, 8, [])


@pytest.mark.parametrize("parkable", [True, False])
def test_way_is_made_for_a_wide_pod_that_has_lost_its_node(parkable):
    bench = gpu_pool(5)
    wide = submit(bench, "wide", gpus=8, max_replicas=1, parkable=parkable)
    bench.run(MINUTE)
    thin = submit(bench, "thin", max_replicas=8)
    bench.run(MINUTE)

    bench.cluster.fail_nodes(1)
    bench.run(MINUTE)

    assert (wide.ready, thin.ready) == (1, 8)


def dotted_with_unparkable_pods():
    bench = gpu_pool(4, teams=(Team("a"), Team("b", guaranteed=16)))
    for number in range(4):
        submit(
            bench, f"dot-{number}", (number + 1) * HOUR, team="a", max_replicas=1, parkable=False
        )
        bench.run(10)
    return bench


def test_a_guarantee_that_no_shrink_can_meet_is_fragmented_and_holds_no_room():
    bench = dotted_with_unparkable_pods()
    bench.cluster.show_target(bench.jobs["dot-0"], pod_names=("dot-0-x7k",))
    wide = submit(bench, "wide", 10 * HOUR, gpus=8, team="b")
    other = submit(bench, "other", team="a")
    bench.run(MINUTE)

    assert (wide.replicas, other.ready, bench.reason("wide", "Allocated")) == (0, 28, "Fragmented")
    assert "pod default/dot-0-x7k, job default/dot-1, job" in message(bench, "wide")
    starts_at, _ = bench.status("wide").outlook.next_resize
    assert starts_at == pytest.approx(bench.jobs["dot-0"].finish_due, abs=15, rel=0)

    bench.run(HOUR)
    assert wide.ready == 1


def test_pods_that_the_operator_does_not_manage_can_fragment_a_pool_too():
    bench = gpu_pool(2)
    bench.cluster.show_target(submit(bench, "wide", gpus=8), fit=0, is_fragmented=True)
    bench.run()

    assert bench.reason("wide", "Allocated") == "Fragmented"
    assert "pods that hesrpt does not manage" in message(bench, "wide")


def test_a_pod_that_must_stay_but_has_no_node_keeps_no_room_from_others():
    bench = gpu_pool(2)
    submit(bench, "wide", gpus=8, max_replicas=1, parkable=False)
    bench.run(MINUTE)
    thin = submit(bench, "thin", parkable=False)
    bench.run(MINUTE)

    bench.cluster.fail_nodes(1)
    bench.run(HOUR)

    assert (counts_of(bench, "thin"), thin.ready, counts_of(bench, "wide")) == ([8], 8, [1])


@pytest.mark.parametrize("parkable", [True, False])
def test_of_two_jobs_that_split_a_resource_quota_one_runs_whole(parkable):
    bench = Bench(16, start_delay=5, stop_delay=5)
    bench.cluster.resource_quota = 6
    jobs = [submit(bench, name, min_replicas=4, max_replicas=4, parkable=parkable) for name in "ab"]
    bench.run(20)
    assert [job.ready for job in jobs] == [3, 3]

    bench.run(3 * MINUTE)
    whole = max(jobs, key=lambda job: job.ready)
    resizes = whole.resizes
    bench.run(2 * HOUR)

    assert (whole.ready, whole.resizes) == (4, resizes)


def test_an_unparkable_job_that_was_adopted_below_its_minimum_keeps_its_work():
    bench = Bench(16)
    bench.cluster.resource_quota = 3
    job = submit(bench, "adopted", min_replicas=4, parkable=False)
    bench.cluster.scale(job, 3, "its owner")
    bench.restart(down_for=HOUR)

    bench.run(HOUR)

    assert (job.ready, 0 in counts_of(bench, "adopted")) == (3, False)


@pytest.mark.parametrize(("gpus", "replicas"), [(8, 2), (1, 16)])
def test_no_replica_goes_because_a_node_has_lost_a_gpu_under_it(gpus, replicas):
    bench = gpu_pool(2)
    submit(bench, "job", gpus=gpus)
    bench.run(MINUTE)

    bench.cluster.resize_node(0, 7)
    bench.run(HOUR)

    assert counts_of(bench, "job") == [replicas]


@pytest.mark.parametrize(
    ("job", "pool", "lent"),
    [({}, {}, 1), ({"start_timeout": 720}, {}, 0), ({}, {"start_timeout": 720}, 0)],
)
@pytest.mark.usefixtures("no_checks")
def test_pods_that_take_eleven_minutes_to_be_ready_get_to_run(job, pool, lent):
    bench = Bench(8, **pool)
    submit(bench, "neighbour")
    bench.run()
    bench.cluster.start_delay = 11 * MINUTE
    slow = submit(bench, "slow", 100 * HOUR, **job)
    bench.run(HOUR)

    assert (slow.ready, counts_of(bench, "slow").count(0)) == (8, lent)
    assert len(counts_of(bench, "neighbour")) <= 5


def broken_sweep():
    bench = Bench(16, start_delay=5, stop_delay=5).without_statuses()
    healthy = submit(bench, "healthy", resize_cost=30)
    for number in range(30):
        submit(bench, f"broken-{number}", HOUR).trouble = NO_IMAGE
    bench.run(2 * HOUR)
    return bench, healthy


def test_a_sweep_with_a_bad_image_costs_a_healthy_job_little():
    bench, healthy = broken_sweep()
    resizes, work = healthy.resizes, healthy.work_at(bench.now)
    bench.run(4 * HOUR)

    assert healthy.resizes - resizes <= 4 * 8
    assert healthy.work_at(bench.now) - work > 0.9 * 4 * HOUR * 16**0.9


def test_once_one_retry_succeeds_the_others_follow_soon():
    bench, _ = broken_sweep()
    for job in bench.jobs.values():
        job.trouble = None
    bench.run(15 * MINUTE + 30 * HOUR / 16**0.9 + 10 * MINUTE)

    assert len(bench.finishes.names) == 30


def test_a_job_that_stalls_for_the_first_time_does_not_queue_behind_a_broken_sweep():
    bench, _ = broken_sweep()
    flaky = submit(bench, "flaky", 60)
    flaky.trouble = NO_IMAGE
    bench.run(MINUTE)
    flaky.trouble = None
    bench.run(17 * MINUTE)

    assert bench.finishes.names == ["flaky"]


def test_a_turn_does_not_take_a_team_past_its_limit():
    teams = (Team("a"), Team("b", guaranteed=3, limit=3))
    bench = Bench(2, slots_per_node=4, teams=teams, max_wait=600, node_resources={"memory": 100})
    submit(bench, "a0", 1e6, 2, "a", {"memory": 60}, min_run_time=300).only_nodes = frozenset({1})
    submit(bench, "b0", 3e4, 1, "b", {"memory": 30}, min_replicas=2).only_nodes = frozenset({1})
    submit(bench, "b1", 3e3, 1, "b")
    bench.run(5)
    submit(bench, "b2", 3e4, 1, "b").only_nodes = frozenset({0})
    submit(bench, "a1", 1e6, 2, "a", {"memory": 60})

    for _ in range(60):
        bench.run(15)
        assert sum(count for name, count in bench.widths().items() if name[0] == "b") <= 3


@pytest.mark.parametrize("policy", ["backfill", "rigid", "equi"])
def test_a_policy_that_changes_its_mind_does_not_resize_a_settled_pool_for_ever(policy):
    bench = Bench(4, slots_per_node=4, policy=policy, node_resources={"memory": 100})
    bench.cluster.snapshots_left = 400
    submit(bench, "threes", 3e3, 3, p=0.5, parkable=False)
    bench.run(5)
    submit(bench, "tied", 3e3, 4, "", {"memory": 30}, parkable=False).only_nodes = frozenset({3})
    bench.run(200)
    submit(bench, "thin", 3e3, min_replicas=2)
    bench.run(300)

    assert len(counts_of(bench, "thin")) <= 2


def test_a_job_whose_maximum_falls_to_what_started_is_stalled_no_longer():
    bench = Bench(8)
    bench.cluster.resource_quota = 7
    job = submit(bench, "job")
    bench.run(MINUTE)

    bench.edit("job", max_replicas=4)
    bench.run(MINUTE)

    assert bench.cycle.cache.pools["default"].jobs[job.id.uid].setback is None


def test_a_lone_job_beside_idle_slots_is_not_told_that_others_need_them():
    bench = gpu_pool(1)
    submit(bench, "lone", 10 * MINUTE, gpus=2, p=0.3, resize_cost=200)
    bench.run(5 * MINUTE)
    bench.cluster.add_nodes(1)
    bench.run(10)

    assert (bench.widths(), bench.reason("lone", "Allocated")) == ({"lone": 4}, "ResizeTooCostly")


def test_a_job_behind_pods_that_cannot_be_moved_is_not_told_that_they_outrank_it():
    bench = Bench(4)
    submit(bench, "firm", min_replicas=4, parkable=False)
    bench.run()
    submit(bench, "short", 10)
    bench.run()

    assert "cannot be shrunk any further" in message(bench, "short")


def test_a_hold_is_not_the_reason_while_no_other_job_wants_the_room():
    bench = Bench(4)
    submit(bench, "held", min_run_time=HOUR)
    bench.run(MINUTE)

    assert bench.reason("held", "Allocated") == "WholePool"


def test_a_job_that_reported_its_end_and_was_then_deleted_is_logged_as_a_success(caplog):
    bench = Bench(4)
    bench.listeners.append(DecisionLog())
    bench.restart()
    job = submit(bench, "done")
    bench.run()
    bench.cluster.report(job, 1.0)
    bench.run()

    with caplog.at_level(logging.INFO, "hesrpt"):
        bench.cluster.hide_target(job, Reason.TARGET_DELETED)
        bench.run(5)

    assert {"succeeded", "failed"} & set(caplog.messages) == {"succeeded"}


def test_a_guarantee_that_firm_pods_cut_into_gets_what_another_team_cannot_use():
    bench = Bench(24, teams=(Team("a", guaranteed=16), Team("b", guaranteed=8)), max_lag=math.inf)
    bench.cluster.add_nodes(8)
    submit(bench, "firm", 100 * HOUR, team="c", min_replicas=3, parkable=False)
    bench.run()
    bench.cluster.fail_nodes(8)
    submit(bench, "thirteen", team="a", max_replicas=13)
    submit(bench, "too-wide", team="a", min_replicas=20)
    submit(bench, "owed", team="b")
    bench.run(MINUTE)

    assert bench.widths() == {"firm": 3, "thirteen": 13, "too-wide": 0, "owed": 8}
