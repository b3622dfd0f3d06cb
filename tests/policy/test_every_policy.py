"""What holds for every policy, on any claims."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hesrpt.model.errors import InputError
from hesrpt.policy.claims import Allocation, Situation
from hesrpt.policy.registry import POLICIES, policy_named
from tests.policy.builders import (
    allowed_counts,
    claim_lists,
    job,
    numbered,
    situations,
    slots_used,
)

pytestmark = pytest.mark.filterwarnings("error")
every_policy = pytest.mark.parametrize("policy", POLICIES.values(), ids=POLICIES)


@settings(max_examples=200)
@given(claim_lists, situations)
def test_counts_are_allowed_fit_the_pool_and_keep_promises(claims, situation):
    promised, free = [], situation.slots
    for claim in sorted(claims, key=lambda claim: claim.arrival):
        if claim.must_run and allowed_counts(claim, free):
            promised.append(claim.sequence)
            free -= claim.minimum * claim.slots_per_replica

    for name, policy in POLICIES.items():
        replicas, reconsider_in = policy(claims, situation)
        assert slots_used(claims, replicas) <= situation.slots, name
        for claim, count in zip(claims, replicas, strict=True):
            assert type(count) is int, name
            assert count == 0 or count in allowed_counts(claim, situation.slots), name
        assert all(replicas[index] for index in promised), name
        assert any(replicas) == any(allowed_counts(c, situation.slots) for c in claims), name
        assert reconsider_in > 0, name


@settings(max_examples=80)
@given(claim_lists, situations, st.data())
def test_the_order_of_the_claims_does_not_matter(claims, situation, data):
    claims = numbered(*claims, *claims[:2])
    shuffled = data.draw(st.permutations(claims))
    for name, policy in POLICIES.items():
        replicas = policy(claims, situation).replicas
        expected = [replicas[claim.sequence] for claim in shuffled]
        assert policy(shuffled, situation).replicas == expected, name


@every_policy
def test_no_claims_and_no_slots(policy):
    assert policy([], Situation(8)) == Allocation([])
    assert policy([job(10, must_run=True, current=3)], Situation(0)) == Allocation([0])


@every_policy
def test_ties_go_to_the_earliest_arrival_and_then_the_lowest_sequence(policy):
    claims = numbered(*(job(100, arrival=arrival, maximum=1) for arrival in (5, 5, 1, 5, 9)))
    assert policy(claims, Situation(2, now=10)).replicas == [1, 0, 1, 0, 0]


def test_an_unknown_name_gets_the_list_of_names():
    with pytest.raises(InputError, match=r"'fifo' is not a policy.*hesrpt-rounded, equi"):
        policy_named("fifo")


@pytest.mark.parametrize(
    "name", ["knee@", "knee@soon", "knee@0", "knee@-1", "knee@nan", "knee@inf"]
)
def test_a_knee_threshold_must_be_a_positive_number(name):
    with pytest.raises(InputError, match="seconds above 0"):
        policy_named(name)
