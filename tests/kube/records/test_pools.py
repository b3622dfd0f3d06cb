"""What is read from a MalleablePool, and how its status is stored."""

import math

import pytest

from hesrpt.backends.kube.records.pool_status import read_pool_status, write_pool_status
from hesrpt.backends.kube.records.pools import read_pool
from hesrpt.control.lag import Account
from hesrpt.control.pool_status import PoolStatus
from hesrpt.model.pool import PoolSpec, Team
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.selectors import Requirement, Selector, Toleration
from tests.e2e.rig import objects
from tests.kube.virtual_time import START, stamp
from tests.kube.world import stored


def pool(status=None, **spec):
    return read_pool(stored(objects.pool("gpu", **spec)) | {"status": status})


def team(name="vision", **fields):
    return {"name": name, "namespaceSelector": {"matchLabels": {"team": name}}, **fields}


def test_a_pool_that_says_nothing_has_the_defaults():
    seen = pool({"slots": 3})

    assert (seen.name, seen.created, seen.resource_version) == ("gpu", stamp(0), "1")
    assert (seen.spec, seen.error, seen.status) == (PoolSpec("gpu"), "", PoolStatus(3))


def test_every_field_of_a_pool_is_read():
    seen = pool(
        nodeSelector={"gpu": "a100"},
        tolerations=[{"key": "gpu", "operator": "Exists"}],
        slot={"cpu": "500m", "nvidia.com/gpu": 1},
        namespaceSelector={"matchExpressions": [{"key": "ml", "operator": "Exists"}]},
        objective="flow-time",
        policy="equi",
        maxWait="2h",
        maxWeight=4,
        dryRun=True,
        turnShare=0.5,
        teams=[team(weight=2, guaranteed=4, limit=4), team("speech")],
        maxLag="30m",
        minRunTimeLimit="10m",
    )

    assert seen.spec == PoolSpec(
        name="gpu",
        node_selector={"gpu": "a100"},
        tolerations=(Toleration("gpu", "Exists"),),
        slot={"cpu": 0.5, "nvidia.com/gpu": 1},
        namespace_selector=Selector((Requirement("ml", "Exists"),)),
        objective="flow-time",
        policy="equi",
        max_wait=7200,
        max_weight=4,
        dry_run=True,
        turn_share=0.5,
        teams=(
            Team("vision", Selector.of_labels({"team": "vision"}), 2, 4, 4),
            Team("speech", Selector.of_labels({"team": "speech"})),
        ),
        max_lag=1800,
        min_run_time_limit=600,
    )


@pytest.mark.parametrize("off", ["off", False])
def test_a_wait_or_a_lag_that_is_off_has_no_end_however_yaml_read_the_word(off):
    spec = pool(maxWait=off, maxLag=off).spec

    assert (spec.max_wait, spec.max_lag) == (math.inf, math.inf)


@pytest.mark.parametrize(
    ("spec", "error"),
    [
        ({"slot": {"cpu": "1", "memory": "0"}}, "spec.slot: every amount must be above 0"),
        ({"slot": {"cpu": "lots"}}, "'lots' is not a quantity"),
        ({"teams": [team(), team()]}, "spec.teams: two teams have the same name"),
        (
            {"teams": [team(guaranteed=4, limit=3)]},
            "spec.teams: the limit of 'vision' is below its guarantee",
        ),
        ({"maxWait": True}, "spec.maxWait: True is not a duration"),
    ],
)
def test_a_bad_pool_has_an_error_in_place_of_its_spec_and_keeps_its_status(spec, error):
    seen = pool({"slots": 3}, **spec)

    assert (seen.name, seen.created, seen.resource_version) == ("gpu", stamp(0), "1")
    assert (seen.spec, seen.error, seen.status) == (None, error, PoolStatus(3))


def test_a_policy_that_does_not_exist_is_named():
    assert "magic" in pool(policy="magic").error


STATUS = PoolStatus(
    slots=16,
    used_slots=12,
    jobs=5,
    accounts={
        "vision": Account(5400, START, 10 / 3, 2, START - 60, 9, 1),
        "speech": Account(0, START, 8, 10, None, 7, 0),
    },
    problems=(Problem(Reason.TEAMS_OVERLAP, "Both select it."),),
    is_pretended=True,
)
STORED = {
    "slots": 16,
    "usedSlots": 12,
    "jobs": 5,
    "teams": [
        {
            "name": "speech",
            "wanted": 7,
            "entitlement": 8,
            "holding": 10,
            "usableGuarantee": 0,
            "lagSlotSeconds": 0,
            "lagTime": "2026-01-01T00:00:00.000000Z",
        },
        {
            "name": "vision",
            "wanted": 9,
            "entitlement": 10 / 3,
            "holding": 2,
            "usableGuarantee": 1,
            "lagSlotSeconds": 5400,
            "lagTime": "2026-01-01T00:00:00.000000Z",
            "owedSince": "2025-12-31T23:59:00.000000Z",
        },
    ],
    "teamSummary": "vision 2/3.33 lag 1.5h, speech 10/8 lag 0.0h",
    "problems": [{"reason": "TeamsOverlap", "message": "Both select it."}],
    "dryRun": True,
}


def test_a_status_is_stored_whole_and_opens_whole():
    assert write_pool_status(STATUS) == STORED
    assert read_pool_status({"status": STORED}) == STATUS


def test_the_status_of_an_idle_pool_has_only_its_counts():
    assert write_pool_status(PoolStatus()) == {"slots": 0, "usedSlots": 0, "jobs": 0}


def test_the_summary_has_the_four_teams_that_want_most_and_then_lag_most():
    accounts = {"f": Account(wanted=9), "e": Account(lag=3600)} | dict.fromkeys("dcba", Account())

    summary = write_pool_status(PoolStatus(accounts=accounts))["teamSummary"]

    assert summary == "f 0/0 lag 0.0h, e 0/0 lag 1.0h, a 0/0 lag 0.0h, b 0/0 lag 0.0h, 2 more"


def test_of_too_many_teams_the_least_behind_are_left_out():
    accounts = {f"t{lag}": Account(lag=lag, wanted=2000 - lag) for lag in range(1001)}

    teams = write_pool_status(PoolStatus(accounts=accounts))["teams"]

    assert accounts.keys() - {each["name"] for each in teams} == {"t0"}


def test_an_unreadable_status_is_dropped_with_a_warning(logged):
    seen = pool({"teams": [{}]})

    assert (seen.spec, seen.status) == (PoolSpec("gpu"), None)
    assert logged() == [
        (
            "WARNING",
            "a pool's status cannot be read, so its lags start afresh",
            {"pool": "gpu", "error": "status.teams.0.name: is required"},
        )
    ]
