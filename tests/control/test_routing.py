"""Jobs that name several pools, under the whole operator in virtual time."""

import math
import random
from dataclasses import replace
from itertools import pairwise

import pytest

from hesrpt.backends.dry_run import DryRun
from hesrpt.control import settings
from hesrpt.control.backend import Verdict
from hesrpt.control.cache.routing import prospects
from hesrpt.control.snapshot import QuotaLimit
from hesrpt.control.status import JobStatus
from hesrpt.model.durations import HOUR
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import PoolSpec, Team
from hesrpt.model.reasons import ConditionType
from hesrpt.model.speedup import PowerLaw
from tests.control.bench import Bench

BOTH = {"pool": "slow", "pools": ("slow", "fast"), "speeds": (("fast", 2.0),)}


def two_pools(slow=4, fast=4, fast_spec=None, **options):
    bench = Bench(slow, name="slow", **options)
    bench.cluster.add_pool(PoolSpec("fast", **fast_spec or {}), fast)
    return bench


def where(bench, name):
    job = bench.jobs[name]
    assert job.status.route.pool == job.pool or not job.replicas
    return job.status.route.pool, job.replicas


def block(bench, pool, name="blocker", size=400 * HOUR, replicas=4):
    """A job that fills the pool, and that nothing can shrink."""
    bench.submit(name, size, pool=pool, min_replicas=replicas, parkable=False)
    bench.run()


@pytest.fixture(params=["forecast", "estimate"])
def either_method(request, monkeypatch):
    if request.param == "estimate":
        monkeypatch.setattr(settings, "ROUTING_BUDGET", 0)


@pytest.mark.usefixtures("either_method")
class TestTheFirstRoute:
    def test_is_to_the_fastest_of_idle_pools(self):
        bench = two_pools()
        bench.submit("job", 4000, **BOTH)
        bench.run(2)

        assert where(bench, "job") == ("fast", 4)
        assert bench.status("job").outlook.finish == pytest.approx(bench.now - 2 + 1000)
        assert bench.status("job").route.why == (
            "It was routed to pool fast, where it was forecast to take 16m40s and to delay nobody. "
            "In slow it would take 33m20s even if it were alone."
        )
        assert "Routed" in bench.events("job")

    def test_is_to_a_slower_pool_that_is_large_enough_to_make_up_for_it(self):
        bench = two_pools(slow=32)
        bench.submit("job", **BOTH)
        bench.run()

        assert where(bench, "job") == ("slow", 32)

    def test_avoids_a_pool_that_is_held(self):
        bench = two_pools()
        block(bench, "fast")
        bench.submit("job", **BOTH)
        bench.run()

        assert where(bench, "job") == ("slow", 4)
        assert bench.status("job").route.moved_at is None

    @pytest.mark.parametrize(("others", "pool"), [(1, "fast"), (5, "slow")])
    def test_counts_the_delay_to_others(self, others, pool):
        bench = two_pools(1, 1)
        for index in range(others):
            bench.submit(f"other-{index}", 2000, pool="fast")
        bench.run()
        bench.submit("job", 2000, **BOTH)
        bench.run()

        assert where(bench, "job") == (pool, 1)

    @pytest.mark.parametrize("size", [1500, 3000, 1e10])
    @pytest.mark.parametrize("team", ["ours", "theirs"])
    def test_is_not_said_to_delay_nobody_if_a_job_is_cut_for_it(self, size, team):
        bench = two_pools(1, 16, fast_spec={"teams": (Team("ours", guaranteed=8),)})
        bench.submit("other", size, p=0.1, pool="fast").team = team
        bench.run()
        bench.submit("job", 40_000, **BOTH).team = "ours"
        bench.run()

        assert bench.jobs["other"].replicas < 16
        assert "nobody" not in bench.status("job").route.why

    def test_avoids_a_pool_that_is_too_small(self):
        bench = two_pools(slow=8)
        bench.submit("job", 1000, p=1.0, min_replicas=6, max_replicas=6, **BOTH)
        bench.run_to_the_end()

        assert bench.jobs["job"].pool == "slow"
        assert bench.status("job").slowdown == pytest.approx(1, abs=0.01)

    def test_avoids_nodes_that_cannot_take_a_replica(self):
        bench = Bench(1, name="slow", slots_per_node=8)
        bench.cluster.add_pool(PoolSpec("fast"), 8, slots_per_node=2)
        bench.submit("job", **BOTH).slots_per_replica = 4
        bench.run()

        assert where(bench, "job") == ("slow", 2)

    @pytest.mark.parametrize(("limit", "pool"), [(0, "slow"), (1, "slow"), (8, "fast")])
    def test_goes_by_what_its_teams_limit_leaves(self, limit, pool):
        bench = two_pools(8, 8, {"teams": (Team("ml", limit=limit),)})
        bench.submit("job", **BOTH).team = "ml"
        bench.run()

        assert where(bench, "job") == (pool, 8)

    @pytest.mark.parametrize(("owner", "pool"), [("ml", "fast"), ("web", "slow")])
    def test_goes_by_who_is_guaranteed_the_pool(self, owner, pool):
        bench = two_pools(fast_spec={"teams": (Team(owner, guaranteed=4),)})
        bench.submit("other", 1000 * HOUR, pool="fast").team = "web"
        bench.run()
        bench.submit("job", **BOTH).team = "ml"
        bench.run()

        assert where(bench, "job") == (pool, 4)
        assert bench.status("job").route.moved_at is None


def parked_in_fast(bench, **fields):
    """The job has done a quarter of its work in pool fast, when a short job takes all of that."""
    bench.submit("job", 4 * HOUR, **BOTH | fields)
    bench.run(HOUR / 4)
    assert where(bench, "job") == ("fast", 4)
    bench.submit("blocker", 100 * HOUR, pool="fast", min_replicas=4, parkable=False, weight=1e6)


def heavy(**options):
    return two_pools(fast_spec={"max_weight": 1e6}, **options)


@pytest.mark.usefixtures("either_method")
@pytest.mark.parametrize("restarts", [False, True])
def test_a_parked_job_moves_with_its_work_and_its_slowdown_is_over_its_best_pool(restarts):
    bench = heavy()
    began = bench.now
    parked_in_fast(bench)
    bench.run(10)
    if restarts:
        bench.restart()
    bench.run(10)

    assert where(bench, "job") == ("slow", 4)
    status = bench.status("job")
    assert status.route.why.startswith("It left pool fast for pool slow")
    assert status.progress_at(bench.now) == pytest.approx(0.25, abs=0.01)
    assert status.outlook.finish - began == pytest.approx(1.75 * HOUR, rel=0.01)
    assert status.slowdown == pytest.approx(1.75, abs=0.01)
    bench.run(2 * HOUR)
    assert bench.status("job").slowdown == pytest.approx(1.75, abs=0.01)
    [run] = bench.cluster.records["slow", "default"].runs
    assert (run.size, run.was_accurate) == (pytest.approx(4 * HOUR, rel=0.01), True)
    assert run.size_at_speed_one is None


@pytest.mark.parametrize("restarts", [False, True])
def test_a_job_that_moves_has_its_usage_noted_in_the_pool_that_it_left(restarts):
    bench = heavy()
    bench.cluster.note_usage = (notes := []).append
    bench.restart()
    parked_in_fast(bench)
    if restarts:
        bench.restart()
    bench.run(20)

    own = [(each.pool, each.has_moved) for each in notes if each.job.name == "job"]
    assert own[-2:] == [("fast", True), ("slow", False)]
    assert not any(each.is_deleted for each in notes)


def test_a_move_whose_status_was_never_written_is_found_in_the_workload():
    bench = heavy()
    parked_in_fast(bench)
    bench.cluster.store = lambda *_: None
    bench.run(5)
    del bench.cluster.store
    assert (bench.jobs["job"].pool, bench.status("job").route.pool) == ("slow", "fast")
    bench.restart()
    bench.run(5)

    assert where(bench, "job") == ("slow", 4)
    assert bench.status("job").progress_at(bench.now) == pytest.approx(0.25, abs=0.01)


def test_reports_correct_a_speed_that_was_declared_wrongly():
    bench = heavy()
    began = bench.now
    job = bench.submit("job", 4 * HOUR, **BOTH, declared={"speeds": (("fast", 4.0),)})
    for minute in range(40):
        if minute == 15:
            bench.submit(
                "blocker", 100 * HOUR, pool="fast", min_replicas=4, parkable=False, weight=1e6
            )
        bench.run(60)
        bench.cluster.report(job, job.work_at(bench.now) / job.truth.size)
    bench.run(5)

    assert where(bench, "job") == ("slow", 4)
    assert bench.status("job").outlook.finish - began == pytest.approx(1.75 * HOUR, rel=0.05)


def test_a_job_does_not_move_until_its_last_pod_has_stopped():
    bench = heavy(stop_delay=60)
    parked_in_fast(bench)
    bench.run(30)
    bench.restart()
    bench.run(25)
    assert where(bench, "job") == ("fast", 0)

    bench.run(10)
    assert where(bench, "job") == ("slow", 4)


@pytest.mark.usefixtures("either_method")
def test_a_job_that_is_parked_for_a_moment_stays():
    bench = two_pools()
    bench.submit("job", 40 * HOUR, **BOTH)
    bench.run(60)
    bench.submit("short", 600, pool="fast", min_replicas=4)
    bench.run(60)
    assert where(bench, "job") == ("fast", 0)

    bench.run(300)
    assert where(bench, "job") == ("fast", 4)


def under_a_quota(bench, name, **amounts):
    """Each amount is what the namespace's jobs in the other pool leave of one quota."""
    limits = tuple(QuotaLimit("default", "gpus", "pods", *each, 1) for each in amounts.items())
    bench.cluster.show(bench.jobs[name], lambda view: view._replace(quotas=limits))


@pytest.mark.usefixtures("either_method")
def test_a_short_job_goes_to_the_pool_in_which_a_long_one_holds_their_quota():
    bench = two_pools()
    bench.submit("long", 100 * HOUR, pool="slow")
    under_a_quota(bench, "long", slow=2)
    bench.run(10)

    bench.submit("short", 300, **BOTH)
    under_a_quota(bench, "short", slow=2, fast=0)
    bench.run(10)

    assert where(bench, "short") == ("slow", 2)
    why = bench.status("short").route.why
    assert why.startswith("It was routed to pool slow, where it was forecast to take 3m32s")
    assert why.endswith("In fast its namespace's jobs in other pools leave it too little quota.")


@pytest.mark.usefixtures("either_method")
def test_a_job_that_could_not_win_that_quota_waits_for_it_in_its_best_pool():
    bench = two_pools()
    bench.submit("rigid", 100 * HOUR, pool="slow", min_replicas=2, parkable=False)
    under_a_quota(bench, "rigid", slow=2)
    bench.run(10)

    bench.submit("job", **BOTH)
    under_a_quota(bench, "job", slow=2, fast=0)
    bench.run(HOUR)

    assert where(bench, "job") == ("fast", 0)


def test_quota_that_has_just_been_given_up_draws_no_job_to_a_slower_pool():
    bench = two_pools()

    bench.submit("job", **BOTH)
    under_a_quota(bench, "job", slow=2, fast=0)
    bench.run(5)
    under_a_quota(bench, "job", slow=2, fast=2)
    bench.run(5)

    assert where(bench, "job") == ("fast", 2)


def test_a_job_that_has_quota_in_no_pool_waits_for_the_best():
    bench = two_pools()
    bench.submit("job", **BOTH)
    under_a_quota(bench, "job", slow=0, fast=0)
    bench.run(10)

    assert where(bench, "job") == ("fast", 0)


def test_a_running_job_is_not_moved_to_a_better_pool():
    bench = two_pools()
    block(bench, "fast")
    bench.submit("job", **BOTH)
    bench.run()
    bench.cluster.finish(bench.jobs["blocker"])
    bench.run(600)

    assert where(bench, "job") == ("slow", 4)


def test_a_workload_that_cannot_move_waits_where_it_is():
    bench = heavy()
    parked_in_fast(bench)
    bench.jobs["job"].can_move = False
    bench.run(HOUR)

    assert where(bench, "job") == ("fast", 0)


def test_a_job_that_is_pushed_out_of_each_pool_in_turn_moves_only_now_and_then():
    bench = two_pools(fast_spec={"max_weight": 1e6}, max_weight=1e6)
    job = bench.submit("job", 100 * HOUR, **BOTH)
    moves = []
    for index in range(60):
        bench.run(10)
        pool = job.status.route.pool
        bully = bench.submit(
            f"bully-{index}", 1e7, pool=pool, min_replicas=4, parkable=False, weight=1e6
        )
        bench.run(10)
        bench.cluster.finish(bully, succeeded=False)
        moves += [job.status.route.moved_at] * (job.status.route.pool != pool)

    assert len(moves) >= 3
    assert min(later - time for time, later in pairwise(moves)) >= settings.REROUTING_GAP


def test_the_one_job_of_a_backlog_that_can_use_a_freed_pool_finds_it():
    bench = two_pools()
    bench.cluster.add_pool(PoolSpec("other"), 4)
    for pool in ("slow", "fast"):
        block(bench, pool, pool)
    block(bench, "other", "other", size=4000 * HOUR)
    for index in range(30):
        bench.submit(f"waits-{index}", **BOTH)
    bench.submit("job", pool="slow", pools=("slow", "other"))
    bench.run(10)
    assert where(bench, "job") == ("slow", 0)

    bench.cluster.finish(bench.jobs["other"])
    bench.run(5)
    assert where(bench, "job") == ("other", 4)


def test_a_job_whose_pool_loses_its_nodes_goes_on_in_another():
    bench = two_pools()
    bench.submit("job", **BOTH)
    bench.run(60)
    bench.cluster.fail_nodes(4, "fast")
    bench.run(60)

    assert where(bench, "job") == ("slow", 4)


def test_a_missing_pool_does_not_stop_the_job_and_is_used_once_it_comes():
    bench = Bench(4, name="slow")
    bench.submit("first", min_replicas=4, parkable=False, size=400 * HOUR, **BOTH)
    bench.run()
    bench.submit("job", **BOTH)
    bench.run()
    assert (where(bench, "first"), where(bench, "job")) == (("slow", 4), ("slow", 0))

    bench.cluster.add_pool(PoolSpec("fast"), 4)
    bench.run(5)
    assert where(bench, "job") == ("fast", 4)


def test_a_job_whose_start_got_no_answer_stays_where_that_may_have_put_it():
    bench = two_pools()
    bench.cluster.refusals["job"] = Verdict.UNKNOWN
    bench.submit("job", **BOTH)
    bench.run()
    bench.edit("job", speeds=(("slow", 10.0),))
    bench.run()

    assert where(bench, "job") == ("fast", 0)


def test_a_job_that_has_ended_keeps_its_route_when_its_pool_has_gone():
    bench = two_pools()
    job = bench.submit("job", **BOTH)
    bench.run_to_the_end()
    bench.run()
    ended = job.status
    bench.cluster.show(job, lambda view: view._replace(spec=replace(view.spec, pool="slow")))
    bench.restart()
    bench.run()

    assert (job.status.route, job.status.ledger.work) == (ended.route, ended.ledger.work)


def test_with_no_history_the_times_that_are_told_are_those_of_speed_one():
    bench = two_pools()
    bench.submit("job", **BOTH | {"speeds": ()})
    bench.run()

    assert "forecast to take 30m and" in bench.status("job").route.why


def test_a_routed_job_that_cannot_be_taken_in_stops_no_other():
    bench = two_pools()
    bench.cluster.expects_faults = True
    bad = bench.submit("bad", **BOTH)
    bench.cluster.show(bad, lambda view: view._replace(stored=JobStatus(ledger=None)))
    bench.submit("job", **BOTH)
    bench.run(5)

    assert where(bench, "job") == ("fast", 4)
    assert "SetAside" in bench.events("bad")


def test_an_edit_of_speeds_corrects_a_running_jobs_forecast():
    bench = two_pools()
    bench.submit("job", 4000, **BOTH)
    began = bench.now
    bench.run(100)
    bench.edit("job", speeds=(("fast", 4.0),))
    bench.run(5)

    assert bench.status("job").outlook.finish - began == pytest.approx(500)


def test_a_burst_is_spread_by_speed_with_few_decisions(monkeypatch):
    trials, decide = [], prospects.decide
    monkeypatch.setattr(prospects, "decide", lambda *given: trials.append(1) or decide(*given))
    bench = two_pools(16, 16).without_statuses()
    for index in range(1000):
        bench.submit(f"job-{index}", **BOTH)
    bench.run(60)

    in_fast = len(bench.cycle.cache.pools["fast"].jobs)
    assert in_fast == pytest.approx(667, abs=25)
    assert 0 < len(trials) < 30
    assert sum(bench.widths().values()) == 32


@pytest.mark.parametrize("has_size", [True, False])
def test_speeds_that_are_left_out_are_learned_for_each_family(has_size):
    bench, truths = two_pools(), {"likes-fast": 3.0, "likes-slow": 0.3}
    for index in range(8):
        for family, speed in truths.items():
            declared = {"speeds": (), "has_size": has_size} | ({} if has_size else {"size": HOUR})
            fields = BOTH | {"speeds": (("fast", speed),)}
            bench.submit(f"{family}-{index}", 6000, declared=declared, **fields).family = family
            bench.run_to_the_end()
            bench.restart()

    fast, slow = (bench.status(f"{family}-7").route for family in truths)
    assert (fast.pool, slow.pool) == ("fast", "slow")
    assert bench.status("likes-fast-0").route.is_guess
    assert not fast.is_guess
    if has_size:
        assert (fast.speed, slow.speed) == (pytest.approx(3, rel=0.05), pytest.approx(1, rel=0.05))
        # The first run's size was scaled by a guess, which must not count against its user.
        *later, first = [
            it for it in bench.cluster.records["fast", "default"].runs if it.family == "likes-fast"
        ]
        assert (first.declared_size, all(it.was_accurate for it in later)) == (None, True)


def test_a_dry_run_routes_and_moves_in_pretence_only():
    bench = heavy(wrap=lambda real: DryRun(real, everything=True))
    bench.submit("job", 4 * HOUR, **BOTH)

    def pretended():
        [report] = [each for each in bench.operator.summary.jobs if each.id.name == "job"]
        return report.pool, report.status.replicas

    bench.run(60)
    assert pretended() == ("fast", 4)
    bench.submit("blocker", 100 * HOUR, pool="fast", min_replicas=4, parkable=False, weight=1e6)
    bench.run(60)
    assert pretended() == ("slow", 4)
    assert (bench.cluster.resizes, bench.cluster.stores) == ([], 0)


@pytest.mark.parametrize("slow_is_live", [True, False])
def test_a_pool_in_dry_run_is_used_only_in_pretence_and_for_want_of_a_live_one(slow_is_live):
    options = {"dry_run": not slow_is_live, "wrap": lambda real: DryRun(real, everything=False)}
    bench = two_pools(fast_spec={"dry_run": True}, **options)
    job = bench.submit("job", **BOTH)
    bench.run(5)

    assert (job.pool, job.replicas) == ("slow", 4 * slow_is_live)
    message = job.status.condition(ConditionType.ALLOCATED).message
    assert message.endswith("It would have 4 replicas in pool fast.") != slow_is_live


@pytest.mark.parametrize("seed", range(6))
def test_through_faults_no_job_is_in_two_pools_and_limits_hold_and_every_job_ends(seed):
    draw, names, teams = random.Random(seed), ("a", "b", "c"), ("red", "blue")
    limits = {(pool, team): draw.choice((2, 4, 8)) for pool in names for team in teams}
    specs = {
        pool: tuple(Team(team, guaranteed=2, limit=limits[pool, team]) for team in teams)
        for pool in names
    }
    delays = {"start_delay": 5, "stop_delay": draw.choice((0, 40)), "watch_delay": seed % 3}
    shared = 1 + seed % 2
    bench = Bench(8 // shared, name="a", teams=specs["a"], slots_per_node=shared, **delays)
    cluster, resize, moves = bench.cluster, bench.cluster.resize, []
    for pool in names[1:]:
        cluster.add_pool(PoolSpec(pool, teams=specs[pool]), 8 // shared, shared)

    def checked(requests):
        results = []
        for request in requests:
            job = cluster.workloads[request.target_uid]
            if request.pool != job.pool:
                # The simulated cluster would refuse this, but the cycle must not even ask.
                assert job.replicas + job.placed + job.terminating == 0, "in two pools"
                moves.extend([job] * bool(job.resizes))
            results += resize([request])
            mates = [it for it in bench.jobs.values() if (it.pool, it.team) == (job.pool, job.team)]
            if request is requests[-1] and request.after > request.before:
                assert sum(it.replicas for it in mates) <= limits[job.pool, job.team]
        return results

    cluster.resize, cluster.snapshots_left = checked, 20_000
    for index in range(30):
        pools = tuple(draw.sample(names, draw.choice((2, 3))))
        speeds = tuple((pool, draw.uniform(0.5, 2)) for pool in pools)
        spec = JobSpec(
            draw.lognormvariate(7.5, 1), PowerLaw(0.8), pool=pools[0], pools=pools, speeds=speeds
        )
        spec = replace(spec, min_replicas=draw.choice((1, 2, 2)), parkable=draw.random() < 0.9)
        declared = replace(spec, speeds=()) if draw.random() < 0.3 else spec
        job = bench.jobs[f"job-{index}"] = cluster.submit(f"job-{index}", spec, declared)
        job.team, job.can_move = draw.choice(teams), draw.random() < 0.8
        bench.run(draw.expovariate(1 / 60))
        if (fault := draw.random()) < 0.15:
            bench.restart(down_for=draw.uniform(0, 60))
        elif fault < 0.3 and cluster.nodes_in(pool := draw.choice(names)).slots == 8:
            cluster.fail_nodes(lost := draw.randint(1, 8 // shared), pool)
            cluster.at(bench.now + 300, lambda n=lost, pool=pool: cluster.add_nodes(n, pool))
    bench.without_statuses().run(100 * HOUR)

    assert bench.widths() == {}
    assert moves, "no job moved, so little was checked"
    assert all(math.isclose(it.work_at(bench.now), it.truth.size) for it in bench.jobs.values())
