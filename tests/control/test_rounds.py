"""Mending a policy's counts, in cases that once went on for ever."""

import numpy as np

from hesrpt.control.decide.constraints import Cause, Constraint, groups_of
from hesrpt.control.decide.rounds import Rounds
from hesrpt.model.job import JobSpec
from hesrpt.model.speedup import PowerLaw
from hesrpt.policy.allocator import hesrpt_shares
from hesrpt.policy.claims import Allocation, Claim, Situation
from hesrpt.policy.shares import AskedShares

CLAIMS = [Claim.of_new_job(number, JobSpec(3600, PowerLaw(0.5)), 0) for number in range(2)]
BOTH, ONES = np.arange(2), np.ones(2, dtype=np.int64)


def test_a_job_that_does_not_contend_still_takes_its_part_of_a_groups_amount():
    shares = hesrpt_shares([CLAIMS[0], CLAIMS[1]._replace(maximum=0)], Situation(8))
    groups = groups_of([Constraint(Cause.ROOM, BOTH, ONES, 5)], 2)

    assert shares.within(groups, np.array([0, 2]), np.array([8, 2])).tolist() == [3, 2]


def test_a_policy_that_ignores_its_slots_is_not_asked_for_ever():
    calls = []

    def greedy(claims, situation):
        calls.append(situation.slots)
        assert len(calls) < 100
        return Allocation([4] * len(claims))

    constraints = [Constraint(Cause.ROOM, BOTH, ONES, amount) for amount in (8, 5)]
    shares = AskedShares(greedy, CLAIMS, Situation(8))
    Rounds(shares, constraints, 0 * ONES, 0 * ONES, 4 * ONES).mended(4 * ONES)

    assert 5 in calls
