"""A belief's answers, against sums over its sizes that are written out in full."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hesrpt.inference.belief import LOG_MIDDLES, Belief, given_survivors

SIZES = np.exp(LOG_MIDDLES)


def belief_in(chances, scale=1.0, overhead=0.0):
    """Returns it, and the sizes that stand for those asked for."""
    mass = np.full(len(SIZES), 1e-30)
    bins = [np.abs(SIZES * scale - size).argmin() for size in chances]
    mass[bins] = list(chances.values())
    return Belief(mass, scale, overhead), SIZES[bins] * scale


def test_a_certain_size_is_ranked_as_itself():
    belief, [size] = belief_in({1000: 1}, scale=60)

    assert belief.size_and_remaining(0) == pytest.approx((size, size))
    assert belief.size_and_remaining(400) == pytest.approx((size, size - 400), rel=0.01)


def test_a_job_that_may_be_short_is_ranked_by_a_trial_and_then_as_long():
    belief, (short, long) = belief_in({10: 0.5, 10_000: 0.5})
    trial = belief.trial_end(0)
    weight = 0.5 / short + 0.5 / long
    index = (0.5 / short) / (0.5 * short + 0.5 * trial)

    assert short < trial < 1.11 * short
    assert belief.size_and_remaining(0) == pytest.approx((1 / weight, weight / index))
    assert belief.size_and_remaining(100) == pytest.approx((long, long - 100), rel=0.01)


def test_a_trial_that_costs_a_pause_is_not_worth_having_for_a_tiny_chance():
    chances = {0.01: 1e-6, 100: 1.0}

    assert belief_in(chances)[0].trial_end(0) < 1 < belief_in(chances, overhead=30)[0].trial_end(0)


def test_quantiles_are_of_the_sizes_that_are_still_possible():
    belief, sizes = belief_in({10: 0.5, 100: 0.25, 1000: 0.25})

    assert [belief.quantile(at) for at in (0.25, 0.625, 0.875)] == pytest.approx(sizes)
    assert [belief.quantile(at, work=50) for at in (0.25, 0.75)] == pytest.approx(sizes[1:])


@given(
    st.dictionaries(st.floats(1e-3, 1e5), st.floats(0.01, 1), min_size=1, max_size=5),
    st.floats(0, 1e9),
)
def test_every_answer_is_finite_and_ahead_of_the_work_done(chances, work):
    belief, _ = belief_in(chances)

    assert all(0 < each < np.inf for each in belief.size_and_remaining(work))
    assert work <= belief.quantile(0.1, work) <= belief.quantile(0.9, work) < np.inf


def test_survivors_lower_the_chance_of_the_sizes_that_they_have_passed():
    mass = np.full(len(SIZES), 1e-30)
    mass[[60, 80, 100]] = 0.5, 0.25, 0.25
    between = SIZES[70]

    # Half of the one job that the mass counts as ends early, and none of the three others does.
    after = given_survivors(mass, [between] * 3, weight=1)
    assert after[[60, 80, 100]] == pytest.approx([1 / 8, 7 / 16, 7 / 16])
    assert given_survivors(mass, [between] * 3, weight=3)[60] == pytest.approx(1 / 4)
    assert given_survivors(mass, [between] * 3, 1, steepness=1)[60] < 1 / 30
    assert given_survivors(mass, [SIZES[50]], weight=1) == pytest.approx(mass)
