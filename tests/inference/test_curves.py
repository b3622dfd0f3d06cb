"""The size and curve that are learned from speeds at several widths."""

import pytest

from hesrpt.inference.learning import learn
from hesrpt.inference.measuring import Measurement
from hesrpt.model.speedup import Amdahl, PowerLaw

# 500 s on one replica, with an overhead that a power law cannot follow. Each is known to 3%.
TRUTH = Amdahl(0.94)
SPEEDS = tuple(Measurement(k, TRUTH(k) / 500, 0.03**-2) for k in (2, 4))


def test_a_declared_size_that_the_speeds_agree_with_is_not_traded_for_an_extrapolation():
    learned = learn(PowerLaw(0.9), SPEEDS, 500)

    assert learn(PowerLaw(0.9), SPEEDS).size < 485
    assert learned.size == 500
    assert learned.speedup(4) == pytest.approx(TRUTH(4), rel=0.02)


@pytest.mark.parametrize("declared", [400, 600])
def test_one_that_they_contradict_gives_way(declared):
    assert learn(PowerLaw(0.9), SPEEDS, declared) == learn(PowerLaw(0.9), SPEEDS)


def test_at_one_width_it_is_the_size_that_is_corrected():
    learned = learn(PowerLaw(0.5), (Measurement(4, 2 / 510, 0.03**-2),), 500)

    assert learned[:2] == (pytest.approx(510), PowerLaw(0.5))
