import numpy as np
import pytest

from benchmarks.optimum import FAMILIES, Case, random_case
from hesrpt.model.pool import Objective
from hesrpt.model.speedup import Amdahl
from hesrpt.policy.allocator import hesrpt
from hesrpt.policy.claims import Situation
from tests.policy.builders import concave_pool, job, lumpy_pool, numbered, slots_used
from tests.policy.reference import Reference

# One size for each way through the allocator: exact prices, envelopes, and long menus.
POOLS = [(20, range(60)), (70, range(60)), (300, range(12))]


@pytest.mark.parametrize(("slots", "seeds"), POOLS)
def test_equals_the_reference_on_concave_curves_when_resizing_is_free(slots, seeds):
    for seed in seeds:
        pool = concave_pool(seed, slots)
        assert hesrpt(*pool).replicas == Reference(*pool).replicas(), seed


@pytest.mark.parametrize(("slots", "seeds"), POOLS)
def test_is_close_to_the_reference_with_dips_steps_minimums_and_costs(slots, seeds):
    gaps = []
    for seed in seeds:
        claims, situation = lumpy_pool(seed, slots)
        reference = Reference(claims, situation)
        replicas = hesrpt(claims, situation).replicas
        assert slots_used(claims, replicas) <= slots
        best = reference.objective(reference.replicas())
        gaps.append((best - reference.objective(replicas)) / abs(best))
    assert min(gaps) > -1e-9
    assert np.mean(gaps) < 0.005


def test_the_linear_programme_finds_a_known_optimum():
    curve = Amdahl(0.9)
    twins = numbered(job(1, curve), job(1, curve))
    first = 1 / curve(7)
    second = first + (1 - first * curve(3)) / curve(10)
    case = Case(twins, Situation(10, objective=Objective.FLOW_TIME))
    assert case.least_cost() == pytest.approx(first + second)


def test_whole_schedules_are_close_to_the_exact_optimum():
    cases = [random_case(family, seed) for family in FAMILIES[:2] for seed in range(15)]
    gaps = np.array([case.cost_under("hesrpt") / case.least_cost() - 1 for case in cases])
    assert gaps.min() > -1e-6
    assert gaps.mean() <= 0.005
    assert gaps.max() <= 0.03
