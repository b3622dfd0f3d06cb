import pytest
from hypothesis import given
from hypothesis import strategies as st

from hesrpt.model.speedup import Amdahl, Measured, PowerLaw, fastest_count

CURVES = st.one_of(
    st.floats(0.01, 1).map(PowerLaw),
    st.floats(0, 1).map(Amdahl),
    st.dictionaries(st.integers(2, 40), st.floats(0.1, 50), min_size=1, max_size=5).map(
        lambda points: Measured.through(points.items())
    ),
)


def test_points_are_joined_from_the_origin_and_stay_flat():
    curve = Measured.through([(8, 3), (4, 4)])

    assert [curve(k) for k in (0, 0.5, 1, 2, 4, 6, 8, 100)] == [0, 0.5, 1, 2, 4, 3.5, 3, 3]


def test_amdahls_law():
    assert [Amdahl(0.9)(k) for k in (0, 1, 10)] == pytest.approx([0, 1, 10 / 1.9])


@given(CURVES)
def test_a_curve_gives_the_same_for_an_array(curve):
    assert list(curve.over(range(50))) == pytest.approx([curve(k) for k in range(50)])


@given(CURVES, st.integers(1, 10), st.integers(0, 50), st.integers(1, 7))
def test_the_fastest_count_is_allowed_and_as_fast_as_any(curve, minimum, extra, step):
    allowed = range(minimum, minimum + extra + 1, step)

    count = fastest_count(curve, minimum, minimum + extra, step)

    assert count in allowed
    assert curve(count) == pytest.approx(max(map(curve, allowed)))
