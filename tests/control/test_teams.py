import math
import random
from collections import Counter
from dataclasses import replace

import pytest

from hesrpt.backends.dry_run import DryRun
from hesrpt.control.cache.teams import TrackedTeams
from hesrpt.control.decide.fairness.entitlements import entitlements, guarantees_within
from hesrpt.control.decide.fairness.turns import Turns
from hesrpt.control.decide.state import Decision
from hesrpt.control.lag import Account
from hesrpt.control.snapshot import PoolView
from hesrpt.model.durations import DAY, HOUR, MINUTE
from hesrpt.model.pool import PoolSpec, Team
from hesrpt.model.reasons import Problem, Reason
from hesrpt.policy.arrivals import Arrivals
from tests.control.bench import Bench
from tests.control.rival_team import TRICKS, delay_beside

LONG = 1000 * HOUR


def submit(bench, name, size=LONG, **fields):
    """Its team is the first letter of its name."""
    job = bench.submit(name, size, **{"p": 0.9} | fields)
    job.team = name[0]
    return job


def holdings(bench):
    held = Counter()
    for name, replicas in bench.widths().items():
        held[name[0]] += replicas * bench.jobs[name].slots_per_replica
    return held


def account(bench, team):
    return bench.cluster.pool_statuses["default"].accounts[team]


@pytest.mark.parametrize(
    ("wanted", "least", "weights", "shares"),
    [
        ((99, 99, 99), (0, 0, 0), (1, 1, 2), (4, 4, 8)),
        ((2, 99, 99), (0, 0, 0), (1, 1, 1), (2, 7, 7)),
        ((99, 99, 99), (10, 0, 0), (1, 1, 2), (10, 2, 4)),
        ((4, 99, 0), (10, 0, 5), (1, 1, 1), (4, 12, 0)),
        ((3, 4, 5), (0, 0, 0), (1, 9, 1), (3, 4, 5)),
        ((99, 99, 99), (8, 8, 0), (1, 1, 1), (8, 8, 0)),
    ],
)
def test_entitlements_are_weighted_max_min_shares(wanted, least, weights, shares):
    by_team = (dict(zip("abc", each, strict=True)) for each in (wanted, least, weights))

    assert tuple(entitlements(*by_team, 16).values()) == shares


@pytest.mark.parametrize("seed", range(20))
def test_entitlements_are_those_of_the_level_that_fills_the_pool(seed):
    draw = random.Random(seed)
    wanted = {name: draw.randint(0, 40) for name in "abcde"}
    least = {name: draw.randint(0, 8) for name in wanted}
    weights = {name: draw.choice([0.25, 1, 2, 5]) for name in wanted}

    def shares(level):
        return {name: min(max(level * weights[name], least[name]), wanted[name]) for name in wanted}

    low, high = 0, 1000
    while high - low > 1e-6:
        level = (low + high) / 2
        low, high = (level, high) if sum(shares(level).values()) < 48 else (low, level)

    assert entitlements(wanted, least, weights, 48) == pytest.approx(shares(low), abs=1e-3)


def test_guarantees_above_the_pool_shrink_in_proportion_and_its_status_says_so():
    teams = (Team("a", guaranteed=12), Team("b", guaranteed=4))
    assert guarantees_within(teams, 100) == {"a": 12, "b": 4}
    bench = Bench(teams=teams)
    for name, size in (("a", LONG), ("b", LONG), ("c", HOUR)):
        submit(bench, name, size)
    bench.run()
    assert bench.widths() == {"a": 12, "b": 4, "c": 0}

    bench.cluster.fail_nodes(8)
    bench.run(MINUTE)

    assert bench.widths() == {"a": 6, "b": 2, "c": 0}
    [problem] = bench.cluster.pool_statuses["default"].problems
    assert problem.reason == "GuaranteesTooLarge"


def test_lag_halves_every_12_hours_and_is_never_negative():
    assert Account(100).lag_at(12 * HOUR) == pytest.approx(50)
    assert Account(0, entitlement=8, holding=2).lag_at(10) == pytest.approx(60, rel=1e-3)
    assert Account(100, entitlement=2, holding=8).lag_at(HOUR) == 0


@pytest.mark.parametrize(
    ("lag", "since", "review_at"),
    [(HOUR, 0, 15 * MINUTE), (9 * HOUR, 0, math.inf), (HOUR, 20 * MINUTE, math.inf)],
)
def test_an_owed_team_that_is_not_paid_is_reviewed_only_if_that_could_end_it(lag, since, review_at):
    unpaid = Account(lag, since, entitlement=8, holding=0, owed_since=0)

    assert unpaid.review_at(max_lag=HOUR) == review_at


@pytest.mark.usefixtures("no_checks")
def test_a_team_lends_for_max_lag_and_is_then_owed_until_half_of_it_is_left():
    bench = Bench(max_lag=HOUR, max_wait=math.inf)
    submit(bench, "a")
    submit(bench, "b", LONG / 2, weight=1, p=1.0, min_replicas=8, step=8)
    bench.run(59 * MINUTE)
    assert bench.widths() == {"a": 0, "b": 16}

    bench.run(4 * MINUTE)
    assert bench.widths() == {"a": 8, "b": 8}
    stores = bench.cluster.stores, account(bench, "a")
    bench.run(11.9 * HOUR)
    assert (bench.cluster.stores, account(bench, "a")) == stores

    bench.run(0.2 * HOUR)
    assert bench.widths() == {"a": 0, "b": 16}


@pytest.mark.usefixtures("no_checks")
def test_lag_survives_a_restart():
    bench = Bench(max_lag=HOUR)
    submit(bench, "a")
    submit(bench, "b", LONG / 2, p=1.0, min_replicas=8, step=8)
    bench.run(30 * MINUTE)
    before = account(bench, "a")

    bench.restart(down_for=20 * MINUTE)
    bench.run()
    assert account(bench, "a") == before
    bench.run(13 * MINUTE)

    assert bench.widths() == {"a": 8, "b": 8}


@pytest.mark.usefixtures("no_checks")
def test_a_forecast_knows_when_a_team_will_be_owed():
    bench = Bench(max_lag=HOUR)
    submit(bench, "a", 100 * HOUR)
    submit(bench, "b", 50 * HOUR, p=1.0, min_replicas=8, step=8)
    bench.run(5)
    foreseen = bench.status("a").outlook

    bench.run_to_the_end()

    assert foreseen.next_resize == (pytest.approx(1_000_000 + 1.03 * HOUR, abs=60), 8)
    assert foreseen.finish == pytest.approx(bench.jobs["a"].outcome.time, abs=5)


@pytest.mark.usefixtures("no_checks")
def test_a_forecast_goes_on_lending_after_a_departure():
    bench = Bench(max_lag=HOUR)
    submit(bench, "a", 100 * HOUR)
    submit(bench, "b1", HOUR, p=1.0, min_replicas=8, step=8)
    submit(bench, "b2", 30 * HOUR, p=1.0, min_replicas=8, step=8)
    bench.run(5)

    assert bench.status("a").outlook.next_resize == (pytest.approx(bench.now + HOUR, abs=200), 8)


def test_the_summary_has_each_team_as_it_was_declared_with_what_it_holds():
    declared = Team("a", guaranteed=2, limit=6)
    bench = Bench(teams=(declared,))
    submit(bench, "a")
    submit(bench, "b", max_replicas=3)
    bench.run()

    [pool] = bench.operator.summary.pools
    assert [(each.team, each.held_slots) for each in pool.teams] == [(declared, 6), (Team("b"), 3)]


def test_a_guarantee_is_lent_while_idle_and_is_back_in_one_resize_whatever_that_costs():
    bench = Bench(teams=(Team("a", guaranteed=10),), stop_delay=1)
    submit(bench, "b", 10 * HOUR, declared={"resize_cost": DAY})
    bench.run(MINUTE)
    assert bench.widths() == {"b": 16}
    del bench.cluster.resizes[:]

    submit(bench, "a", resize_cost=30)
    for number in range(20):
        bench.run(40)
        submit(bench, f"c{number}", 30)

    assert [each[1:] for each in bench.cluster.resizes[:2]] == [("b", 6), ("a", 10)]
    assert [replicas for _, name, replicas in bench.cluster.resizes if name == "a"] == [10]


def test_a_limit_holds_on_an_idle_pool_and_is_given_as_the_reason():
    bench = Bench(teams=(Team("a", limit=5),))
    submit(bench, "a1", HOUR)
    submit(bench, "a2", min_replicas=5)
    submit(bench, "a3", min_replicas=6)
    bench.run()

    assert bench.widths() == {"a1": 5, "a2": 0, "a3": 0}
    assert {bench.reason(name, "Allocated") for name in bench.jobs} == {"TeamAtLimit"}
    assert bench.status("a1").team == "a"

    bench.cluster.pool = replace(bench.cluster.pool, teams=(Team("a"),))
    bench.cluster.changed = True
    bench.run()
    assert "TeamAtLimit" not in {bench.reason(name, "Allocated") for name in bench.jobs}


def test_pods_that_do_not_start_are_not_kept_above_a_limit_though_the_pool_has_room():
    bench = Bench(teams=(Team("a", limit=4),))
    submit(bench, "a1", HOUR).trouble = Problem(Reason.PODS_NOT_READY, "ImagePullBackOff")
    submit(bench, "a2")
    bench.run(50)

    assert bench.widths() == {"a1": 0, "a2": 4}


def test_a_team_holds_slots_and_not_replicas():
    bench = Bench(4, slots_per_node=4, teams=(Team("a", limit=9),))
    submit(bench, "a").slots_per_replica = 4
    bench.run()

    assert (bench.widths(), account(bench, "a").holding) == ({"a": 2}, 8)
    assert bench.reason("a", "Allocated") == "TeamAtLimit"


def test_a_team_is_charged_for_the_pods_that_its_ending_jobs_still_have():
    lingering = [("a", 2), ("b", 1), ("a", 3)]

    assert TrackedTeams().state(lingering).lingering == {"a": 5, "b": 1}


def test_each_teams_arrivals_are_remembered_while_it_has_an_account():
    teams = TrackedTeams()
    for team, time in [("a", 100), ("b", 200), ("a", 300)]:
        teams.note_arrival(team, time)
    assert teams.state(()).arrivals == {"a": Arrivals(100, 300, 2), "b": Arrivals(200, 200, 1)}

    teams.note_decision(Decision({}, Turns(), accounts={"b": Account()}))

    assert list(teams.state(()).arrivals) == ["b"]


def test_jobs_that_cannot_be_parked_do_not_start_in_an_idle_guarantee():
    bench = Bench(teams=(Team("a", guaranteed=10),))
    for number in range(4):
        submit(bench, f"b{number}", 10 * HOUR, min_replicas=3, max_replicas=3, parkable=False)
    bench.run()
    assert sorted(map(bool, bench.widths().values())) == [False, False, True, True]
    assert bench.reason("b3", "Allocated") == "RoomGuaranteed"

    submit(bench, "a")
    bench.run(MINUTE)

    assert bench.widths() == {"a": 10, "b0": 3, "b1": 3, "b2": 0, "b3": 0}


@pytest.mark.parametrize(
    ("parkable", "edit"),
    [(True, {"parkable": False, "min_replicas": 16}), (False, {"min_replicas": 16})],
)
@pytest.mark.parametrize("restart", [None, "before it is seen", "after it is seen"])
def test_an_edit_does_not_pin_a_job_in_a_guarantee(parkable, edit, restart):
    bench = Bench(teams=(Team("a", guaranteed=10),))
    submit(bench, "b", 10 * HOUR, parkable=parkable)
    bench.run()
    bench.edit("b", **edit)
    if restart == "after it is seen":
        bench.run()
    if restart:
        bench.restart()
    bench.run()

    submit(bench, "a")
    bench.run(MINUTE)

    assert holdings(bench)["a"] >= 10


def test_a_turn_is_not_taken_from_a_guarantee():
    bench = Bench(teams=(Team("a", guaranteed=10),), max_wait=HOUR, max_lag=math.inf)
    submit(bench, "a", 500 * HOUR)
    submit(bench, "b-wide", min_replicas=12)
    submit(bench, "b-narrow", 50 * LONG, min_replicas=4)
    bench.run()

    least, turns = 16, set()
    for _ in range(60):
        bench.run(3 * MINUTE)
        least = min(least, holdings(bench)["a"])
        turns |= {name for name, replicas in bench.widths().items() if replicas}

    assert (least, turns) == (12, {"a", "b-narrow"})


@pytest.mark.usefixtures("no_checks")
def test_teams_too_many_for_the_slots_take_them_in_turn():
    bench = Bench(2, max_lag=HOUR, max_wait=math.inf).without_statuses()
    for name in "abcde":
        submit(bench, name)
    bench.run(2 * DAY)

    work = [job.work_at(bench.now) for job in bench.jobs.values()]
    assert min(work) > 0.7 * 2 * DAY * 2 / 5
    # Each slot changes hands at most four times an hour.
    assert len(bench.cluster.resizes) < 2 * 2 * 4 * 48


def test_a_backlog_of_one_team_hides_no_job_of_another():
    bench = Bench(4, teams=(Team("a", guaranteed=2),)).without_statuses()
    for number in range(100):
        submit(bench, f"b{number}", HOUR)
    submit(bench, "a")
    bench.run()

    assert holdings(bench) == {"a": 2, "b": 2}


def test_a_dry_run_shares_by_team_and_stores_nothing():
    bench = Bench(
        teams=(Team("a", guaranteed=10),), wrap=lambda real: DryRun(real, everything=True)
    )
    submit(bench, "a")
    submit(bench, "b", HOUR)
    bench.run()

    [pool] = bench.operator.summary.pools
    assert {each.team.name: each.held_slots for each in pool.teams} == {"a": 10, "b": 6}
    assert (bench.cluster.pool_statuses, bench.widths()) == ({}, {"a": 0, "b": 0})


def test_a_namespace_cannot_join_a_team_by_having_its_name():
    view = PoolView(PoolSpec(teams=(Team("vision"),)), 1, members={"cv": "vision"})

    assert list(map(view.team_of, ("cv", "vision", "nlp"))) == ["vision", "namespace/vision", "nlp"]


@pytest.mark.parametrize("trick", TRICKS)
def test_no_trick_costs_another_team_a_tenth_of_its_time(trick):
    assert delay_beside(trick, jobs=40) < 1.1


def test_without_teams_the_same_tricks_do():
    assert delay_beside("Splits its work", jobs=40, max_lag=None) > 1.5


@pytest.mark.parametrize("slots_per_node", [1, 4])
@pytest.mark.parametrize("seed", range(6))
def test_limits_and_guarantees_hold_among_random_jobs(seed, slots_per_node):
    draw = random.Random(seed)
    teams = (
        Team("a", guaranteed=6),
        Team("b", weight=2, guaranteed=2, limit=7),
        Team("c", limit=4),
    )
    bench = Bench(16 // slots_per_node, slots_per_node=slots_per_node, teams=teams, max_wait=HOUR)
    bench.without_statuses()
    submit(bench, "a-steady", 10 * LONG)
    for number in range(40):
        shape = {"min_replicas": draw.choice([1, 1, 2, 5]), "parkable": draw.random() < 0.7}
        job = submit(bench, f"{draw.choice('bcd')}{number}", draw.uniform(1, 8) * HOUR, **shape)
        job.slots_per_replica = draw.choice([1, 2])
        bench.run(draw.uniform(MINUTE, 30 * MINUTE))

        held = holdings(bench)
        assert (held["a"] >= 6, held["b"] <= 7, held["c"] <= 4) == (True, True, True)


def test_a_job_that_does_not_fit_in_the_rest_of_its_teams_guarantee_is_told_so():
    bench = Bench(2, slots_per_node=8, teams=(Team("x"), Team("y", guaranteed=8)))
    submit(bench, "x-fill", 2 * HOUR)
    submit(bench, "y-tiny", max_replicas=1)
    submit(bench, "y-wide", max_replicas=1).slots_per_replica = 8

    bench.run(MINUTE)

    assert holdings(bench) == {"x": 15, "y": 1}
    why = bench.status("y-wide").condition("Allocated").message
    assert why.startswith("Its next 8 slots would take team y past its guarantee of 8,")


def test_no_guarantee_is_blamed_when_a_team_has_the_pool_to_itself():
    bench = Bench(4, teams=(Team("x"), Team("y", guaranteed=2)))
    submit(bench, "y-first", HOUR, min_replicas=4)
    submit(bench, "y-second", 9 * HOUR)

    bench.run(MINUTE)

    allocated = bench.status("y-second").condition("Allocated")
    assert (allocated.reason, "team" in allocated.message) == ("Outranked", False)
