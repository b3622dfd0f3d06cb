"""A pool with autoscale, beside a simulated autoscaler whose nodes come in 3 min and go in 1."""

import logging
import math
import random

import pytest

from hesrpt.backends.dry_run import DryRun
from hesrpt.control.cycle import Cycle
from hesrpt.control.pool_status import NodeTemplate
from hesrpt.control.report.decision_log import DecisionLog
from hesrpt.control.snapshot import Allowance, Rented
from hesrpt.model.durations import DAY, HOUR, MINUTE
from hesrpt.model.pool import Autoscale, OtherPodsPolicy, PoolSpec, Team
from hesrpt.model.reasons import ConditionType, Problem, Reason
from hesrpt.model.speedup import Measured, PowerLaw
from hesrpt.policy.renting import worthwhile_count
from tests.control.bench import Bench

LONG = 10_000 * HOUR
NO_IMAGE = Problem(Reason.PODS_NOT_READY, "ErrImagePull")
NO_QUOTA = Problem(Reason.WAITING_FOR_QUOTA, "Too little.")


class RentedBench(Bench):
    def __init__(self, least=0, most=16, worth=4, gpus=1, nodes=0, idle_time=MINUTE, **options):
        terms = Autoscale(least, most, worth, options.pop("node_delay", 3 * MINUTE))
        super().__init__(nodes, 5, 10, slots_per_node=gpus, autoscale=terms, **options)
        self.autoscaler = self.cluster.add_autoscaler(3 * MINUTE, idle_time)
        self.most_nodes = 0

    def run(self, seconds=1.0):
        for _ in range(steps := min(math.ceil(seconds / 30), 50)):
            super().run(seconds / steps)
            self.most_nodes = max(self.most_nodes, self.cluster.nodes + self.autoscaler.coming)

    @property
    def pool_status(self):
        return self.cluster.pool_statuses["default"]

    def counts(self, name):
        return [count for _, job, count in self.cluster.resizes if job == name]

    def why(self, name):
        return self.status(name).condition(ConditionType.ALLOCATED)[2:4]


class _Edited:
    """A backend whose jobs all have those fields."""

    def __init__(self, backend, **fields):
        self._backend, self._fields = backend, fields

    def __getattr__(self, name):
        return getattr(self._backend, name)

    def snapshot(self):
        snapshot = self._backend.snapshot()
        return snapshot._replace(jobs=[job._replace(**self._fields) for job in snapshot.jobs])


@pytest.mark.parametrize(
    ("curve", "bounds", "slots_each", "worth", "count"),
    [
        # For a power law the best count is worth * p / (1 - p) slots.
        (PowerLaw(0.5), (1, 99, 1), 1, 4, 4),
        (PowerLaw(0.8), (1, 99, 1), 1, 4, 16),
        (PowerLaw(0.8), (1, 99, 1), 8, 4, 2),
        (PowerLaw(1.0), (1, 99, 1), 1, 0.01, 99),
        (PowerLaw(0.9), (3, 99, 1), 1, 0, 3),
        (PowerLaw(0.5), (2, 99, 3), 1, 4, 5),
        (Measured.through([(2, 1.1), (4, 3.9), (8, 4.0)]), (1, 8, 1), 1, 1, 4),
        (PowerLaw(0.5), (4, 3, 1), 1, 4, 0),
    ],
)
def test_the_count_that_is_worth_paying_for(curve, bounds, slots_each, worth, count):
    assert worthwhile_count(curve, *bounds, slots_each, worth) == count


@pytest.mark.parametrize(("gpus", "nodes"), [(1, 4), (2, 2), (8, 1)])
def test_from_nothing_to_whole_nodes_for_what_a_job_is_worth_and_back(gpus, nodes):
    bench = RentedBench(gpus=gpus)
    job = bench.submit("a", 10 * HOUR)
    bench.run(MINUTE)
    assert bench.why("a")[0] == Reason.WAITING_FOR_NODES
    assert bench.pool_status.rental[:3] == (nodes, 0, 0)

    bench.run(HOUR)
    assert (job.ready, bench.why("a")[0]) == (nodes * gpus, Reason.NOT_WORTH_RENTING)
    bench.run(5 * HOUR)

    assert (job.outcome.succeeded, bench.cluster.nodes, bench.most_nodes) == (True, 0, nodes)
    had_for = job.outcome.time - job.arrival - 3 * MINUTE + MINUTE
    assert bench.pool_status.rental.slot_seconds == pytest.approx(nodes * gpus * had_for)
    alone_on_all = 10 * HOUR / math.sqrt(16 * gpus)
    flow_time = job.outcome.time - job.arrival
    assert bench.status("a").slowdown == pytest.approx(flow_time / alone_on_all, rel=0.01)


def _one_node_at_a_time(bench, nodes, gap):
    for bench.autoscaler.stock in range(1, nodes + 1):
        bench.cluster.changed = True
        bench.run(gap)
    bench.run(3 * MINUTE)


@pytest.mark.parametrize("gap", [1, 20, MINUTE])
@pytest.mark.parametrize("worth", [5, 16])
def test_a_job_takes_all_of_its_nodes_though_they_come_one_at_a_time(worth, gap):
    bench = RentedBench(worth=worth)
    bench.autoscaler.stock = 0
    job = bench.submit("a", LONG, resize_cost=MINUTE)

    _one_node_at_a_time(bench, worth, gap)

    assert (bench.cluster.nodes, job.replicas) == (worth, worth)
    assert bench.why("a")[0] == (Reason.NOT_WORTH_RENTING if worth < 16 else Reason.WHOLE_POOL)
    assert len(bench.counts("a")) <= max(5, worth * 0.6)


def test_a_job_takes_the_nodes_that_did_come_once_the_rest_are_overdue():
    bench = RentedBench(worth=16)
    bench.autoscaler.stock = 0
    job = bench.submit("a", LONG, resize_cost=5 * MINUTE)
    _one_node_at_a_time(bench, 15, 1)
    assert job.replicas < bench.cluster.nodes == 15
    assert bench.why("a")[0] == Reason.WAITING_FOR_NODES

    bench.run(6 * MINUTE)

    assert job.replicas == 15


def test_a_job_takes_a_rented_node_just_after_its_next_save():
    bench = RentedBench(least=3, nodes=3, node_delay=HOUR)
    bench.autoscaler.stock = 3
    job = bench.submit("a", LONG, resize_cost=30 * MINUTE, checkpoint_interval=HOUR)
    bench.run(80 * MINUTE)

    bench.autoscaler.stock, bench.cluster.changed = 4, True
    bench.run(10 * MINUTE)
    assert (bench.cluster.nodes, job.replicas) == (4, 3)
    bench.run(5 * MINUTE)
    assert job.replicas == 4


@pytest.mark.parametrize(("size", "nodes"), [(3 * HOUR, 3), (LONG, 4)])
def test_no_node_is_kept_for_a_grow_that_would_not_repay_its_pause(size, nodes):
    bench = RentedBench(least=3, nodes=3)

    job = bench.submit("a", size, resize_cost=20 * MINUTE)
    bench.run(10 * MINUTE)

    assert (job.replicas, bench.cluster.nodes) == (nodes, nodes)


@pytest.mark.parametrize(("limit", "nodes"), [(2 * MINUTE, 2), (HOUR, 4)])
def test_no_node_is_rented_for_a_job_whose_time_limit_will_come_first(limit, nodes):
    bench = RentedBench(least=2, nodes=2)

    bench.submit("a", LONG, time_limit=limit)
    bench.run(10 * MINUTE)

    assert bench.most_nodes == nodes


def test_no_node_is_rented_for_what_a_limit_leaves_of_a_step():
    bench = RentedBench(teams=(Team("default", limit=3),))

    job = bench.submit("a", LONG, min_replicas=2, step=2)
    job.team = "default"
    bench.run(HOUR)

    assert (job.ready, bench.most_nodes) == (2, 2)


@pytest.mark.parametrize("pause", [30, 10 * MINUTE])
def test_one_node_is_rented_for_a_job_that_ends_on_it_before_a_second_could_come(pause):
    bench = RentedBench(worth=8)

    job = bench.submit("a", 100, resize_cost=pause)
    bench.run(HOUR)

    assert (job.outcome.succeeded, bench.most_nodes) == (True, 1)


def test_a_forecast_does_not_count_on_nodes_that_will_be_given_back():
    bench = RentedBench()
    long, _ = bench.submit("long", 20 * HOUR), bench.submit("short", 2 * HOUR)
    bench.run(10 * MINUTE)
    foreseen = bench.status("long").outlook.finish

    bench.run(DAY)

    assert foreseen == pytest.approx(long.outcome.time, abs=5 * MINUTE)


def test_a_spare_node_that_never_goes_is_left_idle_and_does_not_ratchet_the_pool():
    bench = RentedBench(nodes=5, idle_time=math.inf)

    job = bench.submit("a", LONG)
    bench.run(DAY)

    assert (job.ready, bench.most_nodes, bench.pool_status.rental[:3]) == (4, 5, (4, 5, 1))


def test_a_short_job_borrows_from_a_long_one_and_no_node_is_rented_for_it():
    bench = RentedBench()
    bench.submit("long", LONG)
    bench.run(HOUR)

    short = bench.submit("short", 2 * MINUTE)
    bench.run(10 * MINUTE)

    assert short.outcome.time - short.arrival < 90
    assert bench.most_nodes == 4


def test_nodes_are_rented_for_more_short_jobs_than_the_pool_could_finish_in_time():
    bench = RentedBench(least=1)
    bench.run(5 * MINUTE)

    for index in range(100):
        bench.submit(f"short-{index}", MINUTE)
    bench.run(HOUR)

    assert (bench.most_nodes, bench.cluster.nodes) == (16, 1)


def test_a_waiting_job_gets_whole_nodes_enough_for_its_minimum():
    bench = RentedBench(gpus=8, worth=0)

    job = bench.submit("a", LONG, min_replicas=5)
    job.slots_per_replica = 3
    bench.run(HOUR)

    assert (job.ready, bench.most_nodes) == (6, 3)


def test_a_wide_replica_gets_a_node_beside_pods_that_cannot_move_and_keeps_it():
    bench = RentedBench(gpus=4, worth=0, nodes=2)
    for name in "ab":
        bench.submit(name, LONG, max_replicas=1, parkable=False)
    bench.autoscaler.stock = 2
    bench.submit("filler", LONG, min_replicas=6, max_replicas=6)
    bench.run(MINUTE)
    bench.cluster.finish(bench.jobs["filler"])
    bench.autoscaler.stock = math.inf

    wide = bench.submit("wide", LONG, max_replicas=1)
    wide.slots_per_replica = 4
    bench.run(DAY)

    assert (bench.counts("wide"), bench.cluster.nodes) == ([1], 3)


@pytest.mark.parametrize(
    ("pool", "job", "nodes"),
    [
        ({"teams": (Team("a", limit=2),)}, {}, 2),
        ({"teams": (Team("a", limit=2),)}, {"min_replicas": 3}, 0),
        ({}, {"min_replicas": 17}, 0),
        ({}, {"suspend": True}, 0),
        ({"teams": (Team("b", guaranteed=14),)}, {"min_replicas": 3, "parkable": False}, 0),
        ({"teams": (Team("b", guaranteed=12),)}, {"min_replicas": 3, "parkable": False}, 4),
    ],
)
def test_no_node_is_rented_that_a_job_could_not_use(pool, job, nodes):
    bench = RentedBench(**pool)

    bench.submit("a", LONG, **job).team = "a"
    bench.run(HOUR)

    assert (bench.most_nodes, bench.jobs["a"].ready) == (nodes, nodes)


def test_a_broken_image_gives_its_nodes_back_and_is_seldom_given_one_again():
    bench = RentedBench()
    job = bench.submit("a", LONG)
    job.trouble = NO_IMAGE
    bench.run(15 * MINUTE)
    assert (bench.cluster.nodes, bench.why("a")[0]) == (0, Reason.NOT_WORTH_RENTING)

    bench.run(7 * DAY)
    assert 1 < bench.autoscaler.node_seconds(bench.now) / HOUR < 4

    job.trouble = None
    bench.edit("a", weight=0.9)
    bench.run(15 * MINUTE)
    assert job.ready == 4


def test_to_shrink_jobs_empty_whole_nodes_and_do_not_refill_them():
    bench = RentedBench(gpus=4, idle_time=10 * MINUTE)
    first, second = bench.submit("first", LONG), bench.submit("second", LONG)
    bench.run(HOUR)
    assert len(set(first.nodes_shown[0])) == bench.cluster.nodes == 2

    bench.cluster.finish(second)
    bench.run(9 * MINUTE)
    assert bench.cluster.nodes_in(None).empty == 1
    assert "spare nodes" in bench.status("first").condition(ConditionType.SCALED).message
    bench.run(DAY)

    assert (first.ready, bench.cluster.nodes, bench.counts("first")) == (4, 1, [6, 1, 4])


def test_no_job_is_narrowed_until_less_has_been_asked_for_as_long_as_a_node_takes():
    bench = RentedBench(gpus=4)
    first, second = bench.submit("first", LONG), bench.submit("second", LONG)
    bench.run(HOUR)

    bench.cluster.finish(second)
    bench.run(2 * MINUTE)
    assert (first.replicas, bench.pool_status.rental.wanted) == (6, 2)
    bench.run(2 * MINUTE)
    assert bench.pool_status.rental.wanted == 1


def test_a_job_whose_pods_pack_grows_back_without_waiting_for_the_spare_node_to_go():
    bench = RentedBench(gpus=4, idle_time=10 * MINUTE)
    first, second = bench.submit("first", LONG), bench.submit("second", LONG)
    bench.run(HOUR)
    first.packs = True

    bench.cluster.finish(second)
    bench.run(5 * MINUTE)

    assert (first.ready, bench.cluster.nodes, bench.cluster.nodes_in(None).empty) == (4, 2, 1)
    bench.run(DAY)
    assert (bench.cluster.nodes, bench.counts("first")[-2:]) == (1, [1, 4])


def test_a_packed_job_is_told_that_it_waits_only_for_pods_to_stop():
    bench = RentedBench(gpus=4, idle_time=10 * MINUTE)
    first, second = bench.submit("first", LONG), bench.submit("second", LONG)
    bench.run(HOUR)
    first.packs, bench.cluster.stop_delay = True, MINUTE

    bench.cluster.finish(second)
    while first.replicas > 1:
        bench.run(5)

    scaled = bench.status("first").condition(ConditionType.SCALED)
    assert scaled.message == "It grows once its own pods have stopped."


def test_pods_that_only_ask_to_be_packed_refill_a_spare_node_once_and_no_more():
    bench = RentedBench(gpus=4, idle_time=10 * MINUTE, wrap=lambda it: _Edited(it, packs=True))
    bench.submit("first", LONG)
    second = bench.submit("second", LONG)
    bench.run(HOUR)

    bench.cluster.finish(second)
    bench.run(DAY)

    assert (bench.cluster.nodes, bench.counts("first")) == (1, [6, 1, 4, 1, 4])


def allow(bench, job, replicas):
    bench.cluster.show(job, lambda view: view._replace(quota=Allowance(replicas, NO_QUOTA)))


@pytest.mark.parametrize(
    ("bounds", "nodes"), [({"min_replicas": 4, "max_replicas": 4}, 0), ({}, 2)]
)
def test_no_node_is_rented_for_replicas_that_lack_quota_until_there_is_some(bounds, nodes):
    bench = RentedBench()
    job = bench.submit("a", LONG, **bounds)
    allow(bench, job, 2)
    bench.run(HOUR)
    assert (bench.most_nodes, job.ready, bench.why("a")) == (nodes, nodes, NO_QUOTA)

    allow(bench, job, 9)
    bench.run(5 * MINUTE)
    assert job.ready == 4
    allow(bench, job, 1)
    bench.run(HOUR)

    assert job.ready == 4


@pytest.mark.parametrize("parkable", [True, False])
def test_the_jobs_of_a_namespace_share_its_quota(parkable):
    bench = RentedBench()
    allow(bench, bench.submit("first", LONG, min_replicas=2, parkable=parkable), 6)
    bench.run(HOUR)

    for name in "ab":
        allow(bench, bench.submit(name, LONG), 6 if parkable else 4)
    bench.run(HOUR)

    assert bench.most_nodes == sum(bench.widths().values()) == 6


def test_an_emptied_node_is_taken_back_if_work_comes_first():
    bench = RentedBench(gpus=4, idle_time=10 * MINUTE)
    bench.submit("first", LONG)
    bench.run(HOUR)
    bench.cluster.finish(bench.jobs["first"])
    bench.run(5 * MINUTE)
    assert bench.pool_status.rental[:3] == (0, 1, 1)

    second = bench.submit("second", LONG)
    bench.run(10)
    assert second.ready == 4
    bench.run(HOUR)

    assert (bench.counts("second"), bench.most_nodes) == ([4], 1)


def test_a_node_that_nothing_removes_holds_up_a_regrow_only_for_a_while():
    bench = RentedBench(gpus=4, idle_time=math.inf)
    bench.submit("first", LONG)
    second = bench.submit("second", LONG)
    bench.run(HOUR)

    bench.cluster.finish(second)
    bench.run(5 * HOUR)

    assert bench.counts("first") == [6, 1, 4]


@pytest.mark.parametrize("terms", [{"min_run_time": 50 * MINUTE}, {"parkable": False}])
def test_no_node_is_emptied_of_pods_that_may_not_be_cut(terms):
    bench = RentedBench(gpus=4, worth=0, nodes=2)
    kept = bench.submit("kept", LONG, min_replicas=2, max_replicas=2, **terms)
    other = bench.submit("other", LONG, min_replicas=6, max_replicas=6)
    bench.run(MINUTE)
    assert len(set(kept.nodes_shown[0])) == 2

    bench.cluster.finish(other)
    bench.run(45 * MINUTE)
    assert (bench.counts("kept"), bench.pool_status.rental[:3]) == ([2], (2, 2, 0))
    bench.run(HOUR)

    assert (kept.ready, bench.cluster.nodes) == (2, 1 if kept.truth.parkable else 2)


def test_nodes_that_do_not_come_are_named_and_jobs_go_on_with_what_there_is():
    bench = RentedBench()
    bench.autoscaler.stock = 1
    job = bench.submit("a", LONG)
    bench.run(8 * MINUTE)
    assert (job.ready, bench.pool_status.problems) == (1, ())

    bench.restart(down_for=30)
    bench.run(MINUTE)
    [problem] = bench.pool_status.problems
    assert problem.reason is Reason.NODES_OVERDUE
    assert problem.message.startswith("3 of the 4 nodes that it wants have not come in over 9m.")

    bench.autoscaler.stock, bench.cluster.changed = math.inf, True
    bench.run(5 * MINUTE)
    assert (job.ready, bench.pool_status.problems) == (4, ())


@pytest.mark.parametrize("template", [None, NodeTemplate()])
def test_only_a_pool_that_never_had_a_node_is_told_to_check_its_selector(template):
    bench = RentedBench()
    bench.autoscaler.stock, view_of = 0, bench.cluster._pool_view
    rented = Rented(0, 1, template=template)
    bench.cluster._pool_view = lambda *pool: view_of(*pool)._replace(rented=rented)
    bench.submit("a", LONG)
    bench.run(10 * MINUTE)

    [problem] = bench.pool_status.problems
    assert ("check its nodeSelector in autoscale.pools" in problem.message) == (template is None)


def test_a_job_is_told_if_its_empty_pool_cannot_rent():
    bench = Bench(0, autoscale=Autoscale(0, 4))
    warning, view_of = Problem(Reason.CANNOT_RENT, "Add it to the chart."), bench.cluster._pool_view
    bench.cluster._pool_view = lambda *pool: view_of(*pool)._replace(warning=warning)
    bench.submit("a", LONG)
    bench.run(MINUTE)

    why = bench.status("a").condition(ConditionType.ALLOCATED)
    assert why[2:4] == (Reason.NO_CAPACITY, "Pool default has no room. Add it to the chart.")


def test_a_lost_node_is_replaced_and_a_restart_changes_nothing():
    bench = RentedBench()
    bench.submit("a", LONG)
    bench.run(HOUR)
    bench.cluster.fail_nodes(1)
    bench.run(HOUR)
    before = bench.pool_status

    bench.restart(down_for=HOUR)
    bench.run(HOUR)

    assert (bench.counts("a"), bench.pool_status) == ([4, 3, 4], before)


def with_half_its_pods_dead(minutes):
    """As when a node has vanished, and its pods are still listed."""
    bench = RentedBench(gpus=4, worth=8)
    job = bench.submit("a", LONG)
    bench.run(HOUR)
    assert job.ready == 8

    def half_dead(view):
        pods = view.target.pods
        pods = pods._replace(ready=min(pods.ready, 4), sick=max(pods.placed - 4, 0))
        return view._replace(target=view.target._replace(pods=pods))

    bench.cluster.show(job, half_dead)
    bench.run(minutes * MINUTE)
    bench.cluster.show(job, lambda view: view)
    return bench, job


@pytest.mark.parametrize("minutes", [1, 6])
def test_a_job_keeps_its_nodes_through_a_passing_fault_of_some_pods(minutes):
    bench, job = with_half_its_pods_dead(minutes)
    assert bench.cluster.nodes == 2

    bench.run(6 * MINUTE)

    assert job.ready == 8


def test_a_lasting_fault_of_some_pods_gives_their_node_back_and_is_tried_again_later():
    bench, job = with_half_its_pods_dead(30)
    assert (bench.cluster.nodes, job.ready) == (1, 4)
    assert "some of its pods have failed" in bench.why("a")[1]

    bench.run(HOUR)

    assert (bench.cluster.nodes, job.ready) == (2, 8)


def test_a_notebook_and_a_training_both_get_what_they_need():
    bench = RentedBench(gpus=4, other_pods=OtherPodsPolicy.MAKE_ROOM)
    job = bench.submit("a", LONG)
    bench.run(HOUR)

    notebook = bench.cluster.start_pod("notebook", 4)
    bench.run(30)
    assert notebook.ready == 1
    bench.run(HOUR)

    assert (job.ready, bench.most_nodes) == (4, 2)


@pytest.mark.parametrize(
    ("owned_is_full", "pool", "nodes"), [(False, "owned", 0), (True, "default", 4)]
)
def test_a_job_that_may_use_either_goes_to_a_rented_pool_only_when_that_pays(
    owned_is_full, pool, nodes
):
    bench = RentedBench()
    bench.cluster.add_pool(PoolSpec("owned"), 4)
    if owned_is_full:
        bench.submit("firm", LONG, pool="owned", min_replicas=4, parkable=False)
    bench.run(MINUTE)

    job = bench.submit("a", 10 * HOUR, pool="owned", pools=("owned", "default"))
    bench.run(HOUR)

    assert (job.pool, job.ready, bench.most_nodes) == (pool, 4, nodes)


def test_a_routed_job_waits_for_all_of_a_pools_nodes_and_leaves_once_they_are_overdue():
    bench = RentedBench(most=4, worth=100)
    bench.autoscaler.stock = 0
    bench.cluster.add_pool(PoolSpec("owned"), 1)
    bench.run(MINUTE)

    job = bench.submit("a", 100 * HOUR, p=0.9, pool="owned", pools=("owned", "default"))
    bench.run(8 * MINUTE)
    assert (job.ready, bench.why("a")[0]) == (0, Reason.WAITING_FOR_NODES)
    bench.run(2 * MINUTE)

    assert (job.pool, job.ready) == ("owned", 1)
    assert "that were asked for have not come" in bench.status("a").route.why


def test_a_job_that_has_just_moved_need_not_stay_in_a_pool_that_gets_no_node():
    bench = RentedBench(most=4, worth=100, node_delay=20)
    bench.autoscaler.stock = 0
    bench.cluster.add_pool(PoolSpec("owned"), 4)
    job = bench.submit("a", 10 * HOUR, pool="owned", pools=("owned", "default"))
    bench.run(HOUR)
    firm = bench.submit("firm", 4 * HOUR, pool="owned", min_replicas=4, parkable=False)
    bench.run(40)
    assert bench.status("a").route.pool == "default"

    bench.cluster.finish(firm)
    bench.run(2 * MINUTE)

    assert (job.pool, job.ready) == ("owned", 4)


def test_a_dry_run_shows_what_it_would_rent_and_rents_nothing():
    bench = RentedBench(dry_run=True, wrap=lambda real: DryRun(real, everything=False))

    bench.submit("a", LONG)
    bench.run(HOUR)

    assert (bench.most_nodes, bench.pool_status.rental.wanted) == (0, 4)
    assert "It would have 4 replicas" in bench.why("a")[1]


def test_a_dry_run_beside_a_live_operator_starts_from_the_nodes_that_are_there():
    bench = RentedBench()
    bench.submit("a", LONG)
    bench.run(10 * MINUTE)

    cycle = Cycle(DryRun(bench.cluster, everything=True))
    cycle.run_once()

    pool = cycle.cache.pools["default"]
    assert (pool.view.slots, [job.desired for job in pool.jobs.values()]) == (4, [4])


@pytest.mark.parametrize("seed", range(30))
def test_any_mix_of_jobs_ends_within_the_bounds_and_leaves_only_the_minimum(seed):
    draw = random.Random(seed)
    gpus, least, most = draw.choice([1, 4, 8]), draw.choice([0, 0, 1]), draw.randint(3, 6)
    teams = draw.choice([(), (Team("a", guaranteed=gpus), Team("b", limit=3 * gpus))])
    bench = RentedBench(
        least,
        most,
        draw.choice([0, 2, 10]),
        gpus,
        idle_time=draw.choice([MINUTE, 10 * MINUTE]),
        watch_delay=draw.choice([0, 2]),
        teams=teams,
    )
    for index in range(12):
        job = bench.submit(
            f"job-{index}",
            10 ** draw.uniform(2, 4.5),
            p=draw.choice([0.5, 0.9]),
            min_replicas=draw.choice([1, 1, 2]),
            parkable=draw.random() < 0.8,
            resize_cost=30,
        )
        job.team, job.slots_per_replica = draw.choice("abc"), min(gpus, draw.choice([1, 1, 2, 8]))
        Bench.run(bench, draw.expovariate(1 / 1800))
        if draw.random() < 0.15 and bench.cluster.nodes:
            bench.cluster.fail_nodes(1)
        if draw.random() < 0.15:
            bench.restart(down_for=60)
    bench.run(4 * DAY)

    assert [name for name, job in bench.jobs.items() if not job.outcome] == []
    assert (bench.cluster.nodes, bench.most_nodes <= most) == (least, True)
    assert len(bench.cluster.resizes) <= 6 * len(bench.jobs)


@pytest.mark.parametrize("seed", range(30))
def test_a_pool_of_long_jobs_comes_to_rest_and_pays_for_no_empty_node(seed):
    draw = random.Random(seed)
    gpus, most = draw.choice([1, 1, 4, 8]), draw.randint(3, 24)
    teams = draw.choice([(), (Team("a", guaranteed=gpus), Team("b", limit=3 * gpus))])
    bench = RentedBench(0, most, draw.choice([2, 10, 30]), gpus, teams=teams).without_statuses()
    bench.autoscaler.stock = 0
    for index in range(draw.randint(1, 4)):
        job = bench.submit(
            f"job-{index}",
            LONG * draw.uniform(1, 9),
            p=draw.choice([0.5, 0.7]),
            min_replicas=draw.choice([1, 1, 2]),
            step=draw.choice([1, 1, 2]),
            parkable=draw.random() < 0.8,
            resize_cost=draw.choice([30, 5 * MINUTE]),
            min_run_time=draw.choice([0, 0, 10 * MINUTE]),
        )
        job.team, job.slots_per_replica = draw.choice("abc"), min(gpus, draw.choice([1, 1, 2]))
    _one_node_at_a_time(bench, most, draw.choice([1, 10]))
    Bench.run(bench, 30 * MINUTE)
    resizes = len(bench.cluster.resizes)

    # What the jobs leave of the pool may be less than a step.
    assert bench.cluster.nodes_in("default").empty < max(j.truth.step for j in bench.jobs.values())
    Bench.run(bench, HOUR)
    assert len(bench.cluster.resizes) <= resizes + 2 * len(bench.jobs)


def test_the_log_of_a_decision_has_the_nodes_wanted(caplog):
    bench = RentedBench()
    bench.listeners.append(DecisionLog())
    bench.restart()
    bench.submit("a", LONG)
    with caplog.at_level(logging.INFO, "hesrpt"):
        bench.run(MINUTE)

    assert {it.nodes_wanted for it in caplog.records if it.message == "decided"} == {4}
