"""Pods that no job manages, in a pool whose otherPods is MakeRoom."""

import math
from dataclasses import replace

import pytest

from hesrpt.control.pool_status import OtherSlots
from hesrpt.model.durations import DAY, HOUR, MINUTE
from hesrpt.model.pool import OtherPodsPolicy, Team
from hesrpt.model.reasons import ConditionType, Reason
from tests.control.bench import Bench

HALVES = (Team("vision", guaranteed=4), Team("speech", guaranteed=4))


def bench_of(nodes=2, gpus=4, other_pods=OtherPodsPolicy.MAKE_ROOM, **pool):
    return Bench(nodes, 5, 10, slots_per_node=gpus, other_pods=other_pods, **pool)


def train(bench, name="training", team="speech", **fields):
    job = bench.submit(name, 10_000 * HOUR, **{"p": 0.9, "resize_cost": 30} | fields)
    job.team = team
    bench.run(MINUTE)
    return job


def notebook(bench, slots, team="vision", name="notebook"):
    return bench.cluster.start_pod(name, slots, team)


def counts(bench, name="training"):
    return [count for _, job, count in bench.cluster.resizes if job == name]


def shown(bench):
    return dict(bench.cluster.pool_statuses["default"].other_pods)


@pytest.mark.parametrize("teams", [HALVES, ()])
def test_a_notebook_gets_room_and_the_training_grows_back_when_it_goes(teams):
    bench = bench_of(teams=teams)
    training = train(bench)

    pod = notebook(bench, 1)
    bench.run(5)
    assert bench.reason("training", ConditionType.ALLOCATED) == Reason.OTHER_PODS
    assert shown(bench) == {"vision": OtherSlots(pending=1, making_room=1)}
    bench.run(HOUR)
    assert (pod.ready, training.ready) == (1, 7)
    assert shown(bench) == {"vision": OtherSlots(running=1)}

    bench.cluster.finish(pod)
    bench.run(10)
    assert counts(bench) == [8, 7, 8]
    assert shown(bench) == {}


def test_by_default_a_notebook_stays_pending():
    bench = bench_of(teams=HALVES, other_pods=OtherPodsPolicy.IGNORE)
    train(bench)

    pod = notebook(bench, 1)
    bench.run(HOUR)

    assert (pod.ready, counts(bench), shown(bench)) == (0, [8], {})


def test_a_node_that_is_dotted_with_two_jobs_pods_is_cleared_and_not_taken_back():
    bench = bench_of(nodes=3, teams=HALVES)
    first, second = train(bench), train(bench, "second")

    pod = notebook(bench, 4)
    bench.run(5 * MINUTE)

    assert (pod.ready, first.ready + second.ready) == (1, 8)


def test_a_teams_notebooks_count_against_it():
    bench = bench_of(teams=(Team("vision"), Team("speech")), max_lag=0)
    notebook(bench, 4)
    own, others = train(bench, "own", "vision"), train(bench)

    assert (own.ready, others.ready) == (0, 4)
    assert bench.cluster.pool_statuses["default"].accounts["vision"].holding == 4
    assert [each.held_slots for each in bench.operator.summary.pools[0].teams] == [4, 4]


def test_notebooks_do_not_make_the_guarantees_seem_too_large():
    bench = bench_of(teams=HALVES)
    notebook(bench, 4)
    train(bench)

    status = bench.cluster.pool_statuses["default"]
    assert (status.slots, status.problems) == (4, ())


def test_a_rigid_job_that_anothers_guarantee_bars_is_not_told_of_its_teams_limit():
    bench = bench_of(teams=(Team("vision", guaranteed=4), Team("speech", limit=6)))
    notebook(bench, 1, "speech")
    train(bench)
    train(bench, "rigid", min_replicas=4, max_replicas=4, parkable=False)

    assert bench.reason("rigid", ConditionType.ALLOCATED) == Reason.ROOM_GUARANTEED


def test_a_teams_notebooks_count_towards_its_limit():
    bench = bench_of(teams=(Team("vision", limit=5),))
    notebook(bench, 2)

    assert train(bench, team="vision").ready == 3


def test_a_notebook_takes_room_from_its_own_teams_training_with_no_guarantee():
    bench = bench_of(teams=(Team("vision"),), max_lag=math.inf)
    training = train(bench, team="vision")

    pod = notebook(bench, 2)
    bench.run(MINUTE)

    assert (pod.ready, training.ready) == (1, 6)


def test_a_team_with_no_guarantee_gets_room_once_it_is_owed():
    bench = bench_of(max_lag=HOUR)
    train(bench)

    pod = notebook(bench, 2)
    bench.run(55 * MINUTE)
    assert (pod.ready, shown(bench)) == (0, {"vision": OtherSlots(pending=2)})
    bench.run(10 * MINUTE)

    assert pod.ready == 1


@pytest.mark.parametrize(
    ("teams", "slots"),
    [
        ((Team("speech", guaranteed=8),), 1),
        ((Team("vision", guaranteed=2, limit=2),), 3),
        # Even an idle guarantee is out of bounds, since the pod could not be made to give it back.
        ((Team("idle", guaranteed=6),), 3),
    ],
)
def test_a_pod_that_nobody_is_owed_shrinks_nobody(teams, slots):
    bench = bench_of(teams=teams, max_lag=0)
    train(bench)

    notebook(bench, slots)
    bench.run(DAY)

    assert counts(bench) == [8]


def test_only_as_many_pods_get_room_as_the_guarantee_holds_and_a_burst_costs_two_shrinks():
    bench = bench_of(teams=HALVES)
    train(bench)

    pods = []
    for index in range(7):
        pods.append(notebook(bench, 1, name=f"notebook-{index}"))
        bench.run(1)
    bench.run(HOUR)

    assert [pod.ready for pod in pods] == [1, 1, 1, 1, 0, 0, 0]
    assert counts(bench) == [8, 7, 4]


def test_a_pod_that_no_shrink_could_seat_shrinks_nobody_and_blocks_no_other():
    bench = bench_of(teams=(Team("vision", guaranteed=4),))
    for name in "ab":
        train(bench, name, max_replicas=1, parkable=False)
    training = train(bench)

    large = notebook(bench, 4, name="large")
    bench.run(HOUR)
    assert counts(bench) == [6]
    small = notebook(bench, 1, name="small")
    bench.run(MINUTE)

    assert (large.ready, small.ready, training.ready) == (0, 1, 5)


def test_of_two_pods_that_need_the_same_node_only_the_first_is_given_room():
    bench = bench_of()
    training = train(bench)

    pods = [notebook(bench, 3, name=name) for name in "ab"]
    for pod in pods:
        pod.only_nodes = frozenset({0})
    bench.run(5)
    assert shown(bench) == {"vision": OtherSlots(pending=6, making_room=3)}
    bench.run(HOUR)

    assert ([pod.ready for pod in pods], training.ready) == ([1, 0], 5)


def test_pods_that_could_never_be_due_do_not_move_slots_between_other_teams():
    bench = bench_of(nodes=3, max_lag=0, teams=(Team("vision", weight=0.5),))
    train(bench, "long", "a")
    bench.submit("short", 1000 * HOUR, p=0.9).team = "b"
    bench.run(HOUR)
    before = len(bench.cluster.resizes)

    for index in range(20):
        pod = notebook(bench, 4, name=f"notebook-{index}")
        bench.run(MINUTE)
        bench.cluster.finish(pod)
        bench.run(MINUTE)

    assert bench.cluster.resizes[before:] == []


@pytest.fixture
def unseen_obstacle(monkeypatch):
    """Pods whose names begin with `stuck` stay Pending, as for a volume in another zone."""

    def block(bench):
        nodes = bench.cluster.nodes_in(None)
        place = nodes.place
        monkeypatch.setattr(
            nodes,
            "place",
            lambda it, pods: 0 if it.id.name.startswith("stuck") else place(it, pods),
        )

    return block


def test_room_that_is_not_taken_goes_back_and_is_offered_ever_more_seldom(unseen_obstacle):
    bench = bench_of(teams=HALVES)
    unseen_obstacle(bench)
    train(bench, resize_cost=0)

    notebook(bench, 1, name="stuck")
    bench.run(45)
    assert counts(bench) == [8, 7, 8]
    bench.run(DAY)
    assert counts(bench) == [8, *[7, 8] * 9]

    sound = notebook(bench, 1)
    bench.run(30)
    assert sound.ready == 1


def test_a_stream_of_pods_that_do_not_take_their_room_causes_few_resizes(unseen_obstacle):
    bench = bench_of(teams=HALVES)
    unseen_obstacle(bench)
    training = train(bench, resize_cost=0)

    for index in range(120):
        pod = notebook(bench, 1, name=f"stuck-{index}")
        bench.run(2 * MINUTE)
        bench.cluster.finish(pod)

    assert len(counts(bench)) <= 24
    bench.run(15 * MINUTE)
    assert training.ready == 8


@pytest.mark.parametrize(("runs_for", "gap"), [(2, 30), (30, 60), (5 * MINUTE, 8 * MINUTE)])
def test_a_stream_of_brief_pods_shares_one_room_until_it_ends(runs_for, gap):
    bench = bench_of(teams=HALVES)
    training = train(bench, resize_cost=0)

    for index in range(40):
        pod = notebook(bench, 1, name=f"step-{index}")
        bench.run(runs_for)
        assert pod.placed or index < 3
        bench.cluster.finish(pod)
        bench.run(gap)
    assert counts(bench) == [8, 7, 8, 7, 8, 7]

    bench.run(10 * MINUTE)
    assert training.ready == 8


def test_room_is_kept_while_slow_pods_stop_and_through_a_restart():
    bench = bench_of(teams=HALVES)
    bench.cluster.stop_delay = 20 * MINUTE
    train(bench)

    pod = notebook(bench, 1)
    bench.run(10 * MINUTE)
    bench.restart(down_for=30)
    bench.run(HOUR)

    assert (pod.ready, counts(bench)) == (1, [8, 7])


@pytest.mark.parametrize(("teams", "lands_within"), [(HALVES, MINUTE), ((), 31 * MINUTE)])
def test_a_min_run_time_gives_way_only_to_what_a_team_is_due(teams, lands_within):
    bench = bench_of(teams=teams)
    train(bench, min_run_time=30 * MINUTE)

    pod = notebook(bench, 1)
    bench.run(max(lands_within - 2 * MINUTE, 1))
    assert not pod.placed
    bench.run(min(lands_within, 2 * MINUTE))

    assert pod.ready == 1


def test_a_job_that_cannot_be_parked_keeps_its_minimum():
    bench = bench_of()
    training = train(bench, min_replicas=6, parkable=False)

    pods = [notebook(bench, 1, name=f"notebook-{index}") for index in range(4)]
    bench.run(HOUR)

    assert (sum(pod.ready for pod in pods), training.ready) == (2, 6)


def test_a_pool_whose_nodes_are_only_counted_makes_room_too():
    bench = bench_of(nodes=8, gpus=1, teams=HALVES)
    training = train(bench)

    pod = notebook(bench, 1)
    bench.run(MINUTE)

    assert (pod.ready, training.ready) == (1, 7)


def test_a_pod_that_could_land_in_two_pools_is_given_room_in_one_at_a_time():
    def listing_it_in_both(cluster):
        snapshot = cluster.snapshot

        def shown():
            pools = (found := snapshot()).pools
            pods = [pod for pod in pools["default"].other_pods if pod.is_pending]
            return found._replace(pools=pools | {"b": pools["b"]._replace(other_pods=tuple(pods))})

        cluster.snapshot = shown

    bench = bench_of()
    bench.cluster.add_pool(replace(bench.cluster.pool, name="b"), 2, 4)
    listing_it_in_both(bench.cluster)
    train(bench)
    train(bench, "other", pool="b")

    pod = notebook(bench, 1)
    bench.run(MINUTE)

    assert (pod.ready, counts(bench), counts(bench, "other")) == (1, [8, 7], [8])


def test_a_notebook_that_leaves_a_node_which_has_lost_a_gpu_costs_no_job_a_replica():
    bench = Bench(1, slots_per_node=4, watch_delay=2, other_pods=OtherPodsPolicy.MAKE_ROOM)
    pod = notebook(bench, 1)
    bench.run(MINUTE)
    train(bench)
    bench.cluster.resize_node(0, 3)
    bench.run(MINUTE)

    bench.cluster.finish(pod)
    bench.run(MINUTE)

    assert counts(bench) == [3]


def stream(bench, gap, pods=12):
    for index in range(pods):
        pod = notebook(bench, 1, name=f"step-{index}")
        bench.run(40)
        assert pod.placed
        bench.cluster.finish(pod)
        bench.run(gap)


@pytest.mark.parametrize("teams", [HALVES, ()])
def test_a_parked_job_runs_in_the_long_gaps_of_a_stream_and_no_other_is_resized_for_that(teams):
    bench = bench_of(teams=teams)
    bench.submit("short", 100 * HOUR, p=0.99, resize_cost=30).team = "speech"
    parked = train(bench, max_replicas=1)

    stream(bench, gap=5 * MINUTE)

    assert (parked.ready, counts(bench, "short")) == (1, [8, 7])


def test_a_job_that_needs_the_whole_pool_is_not_parked_for_all_of_a_slow_stream():
    bench = bench_of()
    training = train(bench, min_replicas=8)

    stream(bench, gap=5 * MINUTE)

    assert training.ready == 8


def test_no_parked_job_is_started_in_the_short_gaps_of_a_stream():
    bench = bench_of()
    train(bench, min_replicas=8)

    stream(bench, gap=45)

    assert counts(bench) == [8, 0, 8, 0, 8, 0]
    assert bench.reason("training", ConditionType.ALLOCATED) == Reason.OTHER_PODS
