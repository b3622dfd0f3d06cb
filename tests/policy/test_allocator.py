import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hesrpt.model.pool import Objective
from hesrpt.model.speedup import Amdahl, Measured, PowerLaw
from hesrpt.policy.allocator import hesrpt
from hesrpt.policy.claims import Situation
from hesrpt.policy.closed_form import shares
from hesrpt.policy.contenders import line_up
from hesrpt.policy.ranking import rank_and_price
from tests.policy.builders import (
    LINEAR,
    PEAKS_AT_FOUR,
    allowed_counts,
    claim_lists,
    job,
    lumpy_pool,
    numbered,
    situations,
    slots_used,
)

HOUR = 3600


def decide(slots, *claims, **situation):
    return hesrpt(numbered(*claims), Situation(slots, **situation)).replicas


class TestWhenResizingIsFree:
    def test_two_equal_jobs_split_three_to_one(self):
        assert decide(100, job(1), job(1), objective=Objective.FLOW_TIME) == [75, 25]

    def test_the_three_jobs_of_the_papers_figure(self):
        assert decide(100, job(2), job(3), job(5)) == [73, 23, 4]

    def test_two_equal_amdahl_jobs_get_seven_and_three(self):
        twin = job(1, Amdahl(0.9))
        assert decide(10, twin, twin, objective=Objective.FLOW_TIME) == [7, 3]
        assert decide(10, twin._replace(maximum=5), twin, objective=Objective.FLOW_TIME) == [5, 5]

    @settings(max_examples=25)
    @given(
        st.lists(st.integers(10, 1000), min_size=1, max_size=6).map(sorted),
        st.floats(0.1, 0.95),
        st.sampled_from(Objective),
    )
    def test_many_nodes_give_the_papers_shares(self, sizes, p, objective):
        slots = 20_000
        claims = [job(size, PowerLaw(p)) for size in sizes]
        replicas = decide(slots, *claims, objective=objective, arrival_horizon=60)
        weights = [1 / size if objective is Objective.SLOWDOWN else 1 for size in sizes]
        assert replicas == pytest.approx(slots * shares(weights[::-1], p)[::-1], abs=slots / 1000)

    @settings(max_examples=150)
    @given(claim_lists, situations)
    def test_no_slot_is_idle_that_would_help_someone(self, claims, situation):
        claims = [claim._replace(resize_cost=0) for claim in claims]
        replicas, reconsider_in = hesrpt(claims, situation)
        idle = situation.slots - slots_used(claims, replicas)
        for claim, count in zip(claims, replicas, strict=True):
            within_reach = allowed_counts(claim, idle + count * claim.slots_per_replica)
            fastest = max(map(claim.speedup, within_reach), default=0)
            assert fastest <= claim.speedup(count) * (1 + 1e-9)
        assert reconsider_in == math.inf

    def test_weight_buys_precedence(self):
        assert decide(8, job(100, LINEAR), job(200, LINEAR)) == [8, 0]
        assert decide(8, job(100, LINEAR), job(200, LINEAR, weight=5)) == [0, 8]

    def test_a_job_stops_at_the_peak_of_its_curve(self):
        assert decide(16, job(10, PEAKS_AT_FOUR), job(1000)) == [4, 12]

    def test_a_dip_is_crossed_when_the_far_side_is_worth_it(self):
        curve = Measured.through([(2, 1.9), (150, 1.0), (300, 250.0)])
        assert decide(301, job(10, curve), job(1000)) == [300, 1]


class TestTheChargeForChange:
    def test_a_job_about_to_finish_is_left_alone(self):
        running = job(HOUR, LINEAR, current=4, resize_cost=30)
        assert decide(8, running._replace(remaining=100)) == [4]
        assert decide(8, running._replace(remaining=1000)) == [8]

    def test_a_small_gain_waits_for_a_longer_horizon(self):
        claims = [job(100 * HOUR, current=14, resize_cost=30)]
        held = hesrpt(claims, Situation(16, now=100, arrival_horizon=300))
        assert held == ([14], 300)
        assert hesrpt(claims, Situation(16, now=5000, arrival_horizon=300)) == ([14], 5000)
        assert hesrpt(claims, Situation(16, arrival_horizon=10 * HOUR)) == ([16], math.inf)

    def test_a_long_job_is_not_disturbed_for_a_trifle(self):
        barely_scales = Measured.through([(4, 4.0), (8, 4.004)])
        short = job(600, barely_scales, resize_cost=30)
        long = job(1000 * HOUR, LINEAR, current=4, resize_cost=30)
        assert decide(8, short, long) == [8, 0]
        assert decide(8, short, long, arrival_horizon=600) == [4, 4]

    def test_a_job_shorter_than_its_pause_still_starts_wide(self):
        assert decide(8, job(5, resize_cost=30), job(1e9, minimum=8), arrival_horizon=600) == [8, 0]

    def test_a_parked_job_with_almost_nothing_left_is_not_stranded(self):
        nearly_done = job(HOUR, remaining=1e-6, resize_cost=30)
        hog = job(10 * HOUR, current=8, resize_cost=30)
        assert decide(8, nearly_done, hog, arrival_horizon=600)[0] > 0

    def test_an_adopted_count_stays_only_if_it_is_allowed(self):
        adopted = job(100, PEAKS_AT_FOUR, current=5, resize_cost=30)
        assert decide(8, adopted) == [5]
        assert decide(8, adopted._replace(minimum=2, step=2)) == [4]

    @pytest.mark.parametrize("seed", range(10))
    def test_the_scale_of_the_weights_does_not_matter(self, seed):
        claims, situation = lumpy_pool(seed, 64)
        heavier = [claim._replace(weight=claim.weight * 1024) for claim in claims]
        assert hesrpt(heavier, situation) == hesrpt(claims, situation)


def finishing_order(claims, situation):
    ranking, _ = rank_and_price(line_up(claims, situation.slots), situation)
    return [entry.job.position for entry in ranking]


class TestFinishingOrder:
    def test_smallest_first_and_misfits_left_out(self):
        claims = numbered(job(1, minimum=99), job(30), job(10), job(20))
        assert finishing_order(claims, Situation(8)) == [2, 3, 1]

    def test_for_slowdown_a_large_job_must_be_nearer_its_end_to_go_first(self):
        claims = numbered(job(1000, remaining=50), job(100))
        assert finishing_order(claims, Situation(8, objective=Objective.FLOW_TIME)) == [0, 1]
        assert finishing_order(claims, Situation(8)) == [1, 0]

    def test_a_job_that_gains_little_from_the_pool_can_go_ahead_of_a_shorter_one(self):
        # Alone they take 100 s and 95 s, but the first needs only one slot to do nearly as well.
        claims = numbered(job(105, Measured.through([(8, 1.05)])), job(760, LINEAR))
        assert finishing_order(claims, Situation(8, objective=Objective.FLOW_TIME)) == [0, 1]


def test_a_quick_shrink_makes_shrinking_cheaper_and_growing_no_cheaper():
    def counts(slots, *others, **costs):
        running = job(10 * HOUR, current=8, resize_cost=60, **costs)
        return decide(slots, running, *others, arrival_horizon=600)

    rival = job(20 * HOUR, resize_cost=0)

    assert counts(8, rival) == [8, 0]
    assert counts(8, rival, shrink_cost=1) == [7, 1]
    assert counts(10) == counts(10, shrink_cost=1) == [8]
