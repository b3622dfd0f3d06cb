import pytest

from hesrpt.control.cache.cache import Cache
from hesrpt.control.snapshot import JobId, JobView, Limits, Snapshot
from hesrpt.control.status import Phase
from hesrpt.model.job import JobSpec
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.speedup import Measured, PowerLaw
from tests.control.bench import Bench


def test_jobs_finish_smallest_first_and_hand_their_nodes_on():
    bench = Bench(100)
    for name, size in {"large": 5000, "medium": 3000, "small": 2000}.items():
        bench.submit(name, size)
    bench.run()
    assert bench.widths() == {"small": 73, "medium": 23, "large": 4}

    bench.run_to_the_end()

    assert bench.finishes.names == ["small", "medium", "large"]
    finishes = [bench.jobs[name].outcome.time - 1e6 for name in bench.finishes.names]
    assert finishes == pytest.approx([233.51, 436.60, 815.25], rel=0.01)
    assert bench.status("large").slowdown == pytest.approx(finishes[2] / 500)


def test_a_burst_is_one_decision_and_silence_is_no_write():
    bench = Bench(16)
    for index in range(100):
        bench.submit(f"job-{index}", 100_000 + index, resize_cost=30)
    bench.run(60)
    assert len(bench.cluster.resizes) <= 16
    stores, resizes = bench.cluster.stores, len(bench.cluster.resizes)

    bench.run(3600)

    assert (bench.cluster.stores, len(bench.cluster.resizes)) == (stores, resizes)


def test_after_a_burst_freed_nodes_are_still_handed_on():
    bench = Bench(16)
    for index in range(40):
        bench.submit(f"job-{index}", 600 + index, resize_cost=30)
    bench.submit("last", 1e6, resize_cost=30)
    bench.run(20_000)

    assert bench.widths() == {"last": 16}
    assert len(bench.cluster.resizes) < 3 * 41


def test_a_grow_waits_for_stopping_pods_while_the_rest_go_on():
    bench = Bench(16, stop_delay=60)
    bench.submit("old", 1e5)
    bench.run()
    bench.submit("new", 1e4, max_replicas=12)
    bench.run(59)
    assert bench.widths() == {"old": 4, "new": 0}
    assert bench.reason("new", "Scaled") == "WaitingForRoom"
    assert bench.status("old").ready_replicas == 4

    bench.run(2)
    assert bench.widths() == {"old": 4, "new": 12}


def test_a_job_starts_in_the_free_part_of_its_room():
    bench = Bench(16, stop_delay=600)
    bench.submit("old", 1e6, max_replicas=9)
    bench.run()
    bench.submit("new", 1e4, min_replicas=2, step=2)
    bench.run(5)

    assert bench.widths()["new"] == 6
    assert bench.status("new").desired_replicas > 6


def test_a_job_does_not_regrow_onto_its_own_stopping_pods():
    bench = Bench(8, stop_delay=30)
    bench.submit("a")
    bench.run()
    bench.edit("a", suspend=True)
    bench.run()
    bench.edit("a", suspend=False)
    bench.run(20)
    assert bench.widths() == {"a": 0}

    bench.run(10)
    assert bench.widths() == {"a": 8}


@pytest.mark.parametrize(
    ("nodes", "fields", "phase", "reason"),
    [
        (0, {}, Phase.PENDING, "NoCapacity"),
        (4, {"min_replicas": 5}, Phase.PENDING, "MinimumTooLarge"),
        (4, {"suspend": True}, Phase.SUSPENDED, "Suspended"),
        (4, {}, Phase.RUNNING, "WholePool"),
        (4, {"max_replicas": 3}, Phase.RUNNING, "AtMaximum"),
        (9, {"speedup": Measured.through([(4, 3), (8, 2)])}, Phase.RUNNING, "AtPeak"),
    ],
)
def test_the_status_says_why(nodes, fields, phase, reason):
    bench = Bench(nodes)
    bench.submit("a", **fields)
    bench.run()

    assert (bench.status("a").phase, bench.reason("a", "Allocated")) == (phase, reason)


def test_with_more_jobs_than_nodes_the_rest_are_parked_and_told_once():
    bench = Bench(2)
    for index in range(5):
        bench.submit(f"job-{index}", 1000 * (index + 1))
        bench.run()

    assert list(bench.widths().values()) == [1, 1, 0, 0, 0]
    assert bench.status("job-3").phase is Phase.PARKED
    assert bench.events("job-3") == ["Outranked"]


def test_weight_is_capped_by_the_pool_and_the_status_says_so():
    bench = Bench(1, max_weight=2)
    bench.submit("pushy", 10_000, weight=1000)
    bench.submit("short", 5000)
    bench.run()

    assert bench.widths() == {"pushy": 0, "short": 1}
    assert "counts as 2" in bench.status("pushy").condition("WeightCapped").message


def test_an_unparkable_job_waits_its_turn_and_then_keeps_its_minimum():
    bench = Bench(4)
    bench.submit("first", 100)
    bench.submit("fragile", 1e6, min_replicas=2, parkable=False)
    bench.run()
    assert bench.widths()["fragile"] == 0

    bench.run(100)
    bench.submit("urgent", 100)
    bench.run()
    assert bench.widths() == {"fragile": 2, "urgent": 2}
    assert bench.reason("fragile", "Allocated") == "KeptAtMinimum"

    bench.cluster.fail_nodes(3)
    bench.run(300)
    assert bench.widths() == {"fragile": 2, "urgent": 0}


def test_the_last_shards_run_though_they_are_fewer_than_the_minimum():
    bench = Bench(8)
    bench.submit("sharded", min_replicas=4).limits = Limits(shards_left=3)
    bench.run()

    assert bench.widths() == {"sharded": 3}
    assert bench.reason("sharded", "Allocated") == "ShardsLeft"


def test_a_replica_may_take_several_slots():
    bench = Bench(16)
    bench.submit("wide").slots_per_replica = 5
    bench.submit("narrow", 1e6)
    bench.run()

    assert bench.widths() == {"wide": 3, "narrow": 1}
    assert bench.status("wide").share == 15 / 16


@pytest.mark.parametrize(("end_at_size", "phase"), [(True, "Succeeded"), (False, "Running")])
def test_only_end_at_size_lets_an_estimate_end_a_job(end_at_size, phase):
    bench = Bench(4)
    bench.submit("service", 100, end_at_size=end_at_size).ends_itself = False
    bench.run(1000)

    assert bench.status("service").phase == phase
    assert bench.jobs["service"].replicas == (0 if end_at_size else 4)
    assert bench.status("service").finish_time == (1e6 + 50 if end_at_size else None)


def test_end_at_size_never_ends_a_kind_that_ends_itself():
    bench = Bench(4)
    bench.submit("job", 1e6, declared={"size": 100}, end_at_size=True)
    bench.run(1000)

    assert bench.status("job").phase is Phase.RUNNING


def test_a_service_that_reports_all_done_is_scaled_to_zero_once():
    bench = Bench(4)
    service = bench.submit("service")
    service.ends_itself = False
    bench.run()
    bench.cluster.report(service, 1.0)
    bench.run()
    assert (bench.status("service").phase, service.replicas) == (Phase.SUCCEEDED, 0)

    bench.cluster.scale(service, 3, "its owner")
    bench.submit("next")
    bench.run()
    bench.restart()
    bench.run()
    assert bench.widths() == {"service": 3, "next": 1}


def test_a_target_is_given_a_moment_to_appear_before_it_is_called_missing():
    missing = Problem(Reason.TARGET_MISSING, "Create it.")
    view = JobView(JobId("default", "a", "uid"), 0, JobSpec(60, PowerLaw(0.5)), problem=missing)
    cache, problems = Cache(), []
    for now in (100, 101, 102):
        cache.sync(Snapshot(now, {}, [view]))
        problems += [job.problem for _, job in cache.jobs()]

    assert problems == [None, None, missing]


def test_room_that_a_deleted_workload_is_giving_up_is_granted_once_it_is_free():
    releasing = 3

    def wrap(cluster):
        def snapshot(plain=cluster.snapshot):
            found = plain()
            view = found.pools["default"]._replace(releasing=releasing)
            return found._replace(pools={"default": view})

        cluster.snapshot = snapshot
        return cluster

    bench = Bench(8, wrap=wrap)
    bench.submit("a", 1e6)
    bench.run(60)
    assert bench.widths() == {"a": 5}

    releasing, bench.cluster.changed = 0, True
    bench.run(60)
    assert bench.widths() == {"a": 8}
