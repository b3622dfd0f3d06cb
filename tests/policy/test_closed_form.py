import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hesrpt.policy.closed_form import finish_times, optimal_cost, shares


def test_two_equal_jobs_split_three_to_one():
    assert shares([1, 1], 0.5) == pytest.approx([0.25, 0.75])


def test_the_three_jobs_of_the_papers_figure():
    assert 100 * shares([1 / 5, 1 / 3, 1 / 2], 0.5) == pytest.approx(
        [3.746, 22.893, 73.361], abs=1e-3
    )
    sizes = np.array([3, 5, 2])
    assert finish_times(sizes, 1 / sizes, 0.5, 100) == pytest.approx(
        [0.43660, 0.81525, 0.23351], abs=1e-5
    )


@pytest.mark.parametrize("p", [1, 1 - 1e-12])
def test_linear_speedup_is_strict_priority(p):
    assert shares([1e6, 1e6, 1e6], p) == pytest.approx([0, 0, 1])
    assert finish_times([4, 2], [1, 1], p, 2) == pytest.approx([3, 1])
    assert optimal_cost([4, 2], [1, 1], p, 2) == pytest.approx(4)


def test_no_jobs_cost_nothing():
    assert shares([], 0.5).size == finish_times([], [], 0.5, 10).size == 0
    assert optimal_cost([], [], 0.5, 10) == 0


@settings(max_examples=60)
@given(st.lists(st.floats(-3, 6), min_size=1, max_size=12), st.floats(0.01, 1), st.booleans())
def test_the_optimal_cost_is_what_the_shares_achieve(exponents, p, slowdown):
    sizes = 10 ** np.array(exponents)
    weights = 1 / sizes if slowdown else np.ones_like(sizes)
    assert shares(weights, p).sum() == pytest.approx(1)
    achieved = weights @ finish_times(sizes, weights, p, 1000)
    assert achieved == pytest.approx(optimal_cost(sizes, weights, p, 1000), rel=1e-9)
