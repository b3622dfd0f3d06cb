"""Bounds and the decision, as the pure functions that they are."""

import math
from dataclasses import replace

import pytest

from hesrpt.control.decide.bounds import Bounds, Role, bounds_of, competing_bounds, fixed_bounds
from hesrpt.control.decide.decision import decide
from hesrpt.control.decide.fairness.teams import Teams
from hesrpt.control.decide.fairness.turns import Turns, Wait
from hesrpt.control.decide.state import Demand, PoolState
from hesrpt.control.estimate.estimator import Estimator
from hesrpt.control.estimate.ledger import Ledger
from hesrpt.control.snapshot import Limits, Outcome, Pods, TargetView, pack_slots
from hesrpt.control.status import JobStatus
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import PoolSpec, Team
from hesrpt.model.reasons import Problem, Reason
from hesrpt.policy.arrivals import Arrivals
from hesrpt.policy.claims import Claim
from tests.policy.builders import PEAKS_AT_FOUR, SQUARE_ROOT, job

SPEC = JobSpec(100, SQUARE_ROOT, min_replicas=2, max_replicas=20, step=3)


@pytest.mark.parametrize(
    ("target", "stalled_at", "expected"),
    [
        ({}, None, (2, 20, "AtMaximum")),
        ({"limits": Limits(3, 9)}, None, (5, 9, "AtMaximum")),
        ({"limits": Limits(5, shards_left=20), "fit": 20}, 20, (5, 20, "AtMaximum")),
        ({"limits": Limits(shards_left=1)}, None, (1, 1, "ShardsLeft")),
        ({"limits": Limits(shards_left=0)}, None, (1, 0, "ShardsLeft")),
        ({"fit": 7}, None, (2, 7, "WholePool")),
        ({"fit": 7}, 0, (2, 0, "RoomLent")),
    ],
)
def test_the_tightest_limit_sets_the_maximum(target, stalled_at, expected):
    view = TargetView("uid", 0, **target)

    assert bounds_of(SPEC, view, stalled_at, keeps_minimum=False) == expected
    assert bounds_of(SPEC, view, stalled_at, keeps_minimum=True)[1] == max(expected[:2])


def bounds_for(
    replicas, ready=0, work=0.0, reported=None, stalled_at=None, parkable=True, **target
):
    estimator = Estimator(JobStatus(ledger=Ledger(work), reported=reported))
    view = TargetView("uid", replicas, Pods(ready=ready), **target)
    return competing_bounds(replace(SPEC, parkable=parkable), view, estimator, stalled_at)


@pytest.mark.parametrize(
    ("facts", "keeps"),
    [
        ({"replicas": 1}, True),
        ({"replicas": 0, "work": 5}, False),
        ({"replicas": 2, "stalled_at": 0}, False),
        ({"replicas": 2, "stalled_at": 0, "work": 0.5}, True),
        ({"replicas": 2, "stalled_at": 0, "ready": 1}, True),
    ],
)
def test_an_unparkable_job_keeps_its_minimum_unless_it_never_managed_to_start(facts, keeps):
    assert bounds_for(parkable=False, **facts).keeps_minimum is keeps


@pytest.mark.parametrize(("parkable", "maximum"), [(True, 0), (False, 2)])
def test_a_stall_takes_the_minimum_only_from_a_job_that_can_be_parked(parkable, maximum):
    assert bounds_for(5, work=10, stalled_at=0, parkable=parkable).maximum == maximum


@pytest.mark.parametrize(("replicas", "kept"), [(1, 0), (2, 2), (20, 20), (21, 0)])
def test_a_stalled_job_may_keep_its_count_only_if_that_is_allowed(replicas, kept):
    assert bounds_for(replicas, stalled_at=0).stalled_count == kept
    assert bounds_for(replicas).stalled_count == 0


@pytest.mark.parametrize(("replicas", "maximum"), [(0, 2), (8, 8), (30, 20)])
def test_a_job_that_has_reported_1_is_never_grown_past_a_start(replicas, maximum):
    bounds = bounds_for(replicas, reported=1, slots_per_replica=2)

    assert bounds == Bounds(
        Role.COMPETING, 2, maximum, "Finishing", replicas > 0, 3, 2, own_minimum=2
    )


@pytest.mark.parametrize(
    ("placement", "fit", "reason"),
    [("CannotLand", 0, "CannotLand"), ("CannotLand", 4, "WholePool"), ("CanStray", 0, "WholePool")],
)
def test_pods_that_cannot_land_are_the_reason_only_if_none_can(placement, fit, reason):
    assert bounds_for(0, fit=fit, placement=Problem(Reason(placement), "")).limited_by == reason


@pytest.mark.parametrize(
    ("role", "target", "ended", "count", "reason"),
    [
        (Role.RETIRED, {}, False, 0, "Suspended"),
        (Role.RETIRED, {"limits": Limits(9, zero_is_safe=False)}, True, 5, "Succeeded"),
        (Role.LEFT_ALONE, {}, False, 5, "LeftAlone"),
        (Role.LEFT_ALONE, {"draining": True}, False, 5, "Draining"),
        (Role.LEFT_ALONE, {"outcome": Outcome(True)}, True, 5, "Succeeded"),
    ],
)
def test_a_job_that_does_not_compete_has_one_count(role, target, ended, count, reason):
    bounds = fixed_bounds(
        role, TargetView("uid", 5, slots_per_replica=2, **target), has_ended=ended
    )

    assert bounds == Bounds(role, count, count, reason, slots_per_replica=2)


def competing(size, limited_by=Reason.AT_MAXIMUM, stalled_count=0, wait=None, **fields):
    claim = job(size, **fields)
    bounds = Bounds(
        *(Role.COMPETING, claim.minimum, claim.maximum, limited_by, claim.must_run),
        *(claim.step, claim.slots_per_replica, stalled_count),
    )
    return Demand("", bounds, claim, wait or Wait())


def fixed(count, width=1):
    return Demand("", Bounds(Role.LEFT_ALONE, count, count, slots_per_replica=width), None, Wait())


def decision(slots, *demands, **pool):
    named = [
        each._replace(uid=str(at), claim=each.claim and each.claim._replace(sequence=at))
        for at, each in enumerate(demands)
    ]
    return decide(PoolState(PoolSpec(**pool), slots, named, Arrivals(), Turns()), now=0)


def test_what_a_team_holds_outside_the_competition_is_part_of_its_guarantee():
    demands = [("a", fixed(2)), ("a", competing(1e9)), ("b", competing(9))]
    of_teams = (demand._replace(team=team) for team, demand in demands)

    grants = decision(16, *of_teams, teams=(Team("a", guaranteed=10),)).grants

    assert [grants[uid].replicas for uid in "012"] == [2, 8, 6]


STARVING = Wait(-1e6, starving=True)
LENT = {"limited_by": Reason.ROOM_LENT}


@pytest.mark.parametrize(
    ("slots", "demands", "grants"),
    [
        (9, [fixed(2, width=2), competing(9)], [(2, "LeftAlone"), (5, "Share")]),
        (9, [competing(9, slots_per_replica=2)], [(4, "WholePool")]),
        (9, [competing(9, step=3)], [(7, "WholePool")]),
        (9, [competing(9, maximum=9)], [(9, "AtMaximum")]),
        (9, [competing(9, maximum=8, step=3)], [(7, "AtMaximum")]),
        (9, [competing(9, speedup=PEAKS_AT_FOUR)], [(4, "AtPeak")]),
        (9, [competing(9, minimum=5, slots_per_replica=2)], [(0, "MinimumTooLarge")]),
        (9, [competing(9, minimum=2, maximum=1)], [(0, "MinimumTooLarge")]),
        (9, [competing(9, minimum=10, maximum=10, **LENT)], [(0, "MinimumTooLarge")]),
        (9, [competing(9, maximum=0, **LENT)], [(0, "RoomLent")]),
        (9, [competing(9, maximum=0, limited_by=Reason.CANNOT_LAND)], [(0, "CannotLand")]),
        (0, [competing(9)], [(0, "NoCapacity")]),
        (4, [competing(9), competing(1e6, minimum=4)], [(4, "WholePool"), (0, "Outranked")]),
        (4, [competing(9), competing(1e6, wait=STARVING)], [(3, "Share"), (1, "MaxWaitTurn")]),
        (4, [competing(9), competing(1e6, must_run=True)], [(3, "Share"), (1, "KeptAtMinimum")]),
        (4, [competing(9, maximum=4), fixed(1)], [(3, "Share"), (1, "LeftAlone")]),
        (4, [competing(1e6, maximum=1, must_run=True)], [(1, "AtMaximum")]),
        (4, [competing(1e6, wait=STARVING)], [(4, "WholePool")]),
        (
            3,
            [competing(9), competing(1e6, minimum=2, slots_per_replica=2, must_run=True)],
            [(0, "Outranked"), (2, "KeptAtMinimum")],
        ),
        (4, [competing(9, current=2, resize_cost=99)], [(2, "ResizeTooCostly")]),
        (
            7,
            [competing(9, current=2, resize_cost=99, slots_per_replica=2), fixed(2)],
            [(2, "Share"), (2, "LeftAlone")],
        ),
    ],
)
def test_each_grant_comes_with_its_reason(slots, demands, grants):
    assert [grant[:2] for grant in decision(slots, *demands).grants.values()] == grants


@pytest.mark.parametrize(("slots", "counts"), [(14, [2, 3, 3]), (13, [2, 3, 1]), (9, [2, 1, 1])])
def test_room_that_nobody_takes_goes_back_whole_to_the_pods_that_have_not_started(slots, counts):
    stalled = competing(9, maximum=1, stalled_count=3, slots_per_replica=2, **LENT)

    made = decision(slots, competing(9, maximum=2), stalled, stalled)

    assert [grant.replicas for grant in made.grants.values()] == counts


def test_only_a_job_with_a_turn_is_marked_as_having_one():
    made = decision(4, competing(9), competing(1e6, wait=STARVING), fixed(1))

    assert [grant.is_turn for grant in made.grants.values()] == [False, True, False]
    assert (made.turns.holders, made.reconsider_at) == ({1}, math.inf)


@pytest.mark.parametrize(
    ("before", "now", "running", "after"),
    [
        (Wait(), 5, False, Wait(5, None, False, 1205)),
        (Wait(5), 1205, False, Wait(5, None, True, math.inf)),
        (Wait(5), 1300, True, Wait(5, 1300, True, 1400)),
        (Wait(5, 1300), 1400, True, Wait(5, 1300, False, math.inf)),
        (Wait(5, 1300), 1400, False, Wait(1400, None, False, 2600)),
        (Wait(5, 1300), 1399, False, Wait(5, None, True, math.inf)),
        (Wait(5), 1150, True, Wait(5, 1150, False, 1205)),
        (Wait(5), 1105, True, Wait(5, 1105, False, math.inf)),
    ],
)
def test_only_a_run_as_long_as_a_turn_restarts_the_wait(before, now, running, after):
    assert before.after(now, running, max_wait=1200, pause=3) == after


def test_with_no_max_wait_any_run_restarts_the_wait():
    assert Wait(5, 10).after(11, False, math.inf, pause=0) == Wait(11)


@pytest.mark.parametrize(("width", "is_barred"), [(4, False), (5, True)])
def test_a_rigid_job_on_a_cordoned_node_takes_no_room_from_the_next_one(width, is_barred):
    def rigid(uid, count, is_running):
        bounds = Bounds(Role.COMPETING, count, count, keeps_minimum=is_running, pins=True)
        claim = Claim(count, 100, 100, SQUARE_ROOT, 0, count, count, must_run=is_running)
        return Demand(uid, bounds._replace(own_minimum=count), claim, Wait(), team="a")

    demands = [rigid("cordoned", 8, True), rigid("next", width, False)]
    spec = PoolSpec(teams=(Team("b", guaranteed=4),))
    pool = PoolState(spec, 16, demands, Arrivals(), Turns(), nodes=pack_slots([8]))

    assert ("next" in Teams(pool, 0).barred) == is_barred
