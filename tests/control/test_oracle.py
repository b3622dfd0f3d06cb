"""The cycle against a brute-force search. benchmarks/oracle.py has the long run."""

from unittest.mock import Mock

import pytest

from benchmarks import oracle
from hesrpt.control.decide.decision import decide
from hesrpt.control.decide.placing.packing import Packing
from hesrpt.control.settings import MOST_PACKINGS
from tests.control.oracle.properties import faults_of

ONCE_FAILED = [10191, 10278, 11862, 12181, 20035, 21620, 21960, 30062, 30987, 31031, 31201, 31497]
ONCE_FAILED += [40011, 40104, 40402, 71369, 90062, 120402]


def assert_faultless(seed, **features):
    states = list(faults_of(seed, **features))

    assert not states[-1], "\n".join(sentence for _, sentence in states[-1])
    assert len(states) == 10


@pytest.mark.parametrize("seed", [*range(120), *ONCE_FAILED])
def test_a_settled_cluster_has_none_of_the_faults_that_the_oracle_looks_for(seed):
    assert_faultless(seed)


@pytest.mark.parametrize("seed", [*range(60), 42485, 52239, 53200, 105899])
def test_nor_has_one_with_notebooks_and_a_second_pool(seed):
    assert_faultless(seed, is_mixed=True)


@pytest.mark.parametrize("seed", [*range(50), 76, 144, 306])
def test_nor_has_one_whose_jobs_share_a_quota(seed):
    assert_faultless(seed, has_quota=True)


@pytest.mark.parametrize("seed", [*range(30), 129, 138, 223, 82025])
def test_nor_has_one_with_holds_in_which_events_overlap(seed):
    assert_faultless(seed, is_hurried=True)


@pytest.mark.parametrize("seed", [83053, 83425, 91191])
def test_nor_has_one_with_both_a_quota_and_holds(seed):
    assert_faultless(seed, has_quota=True, is_hurried=True)


@pytest.mark.parametrize("seed", [81353, 102053, 103411, 114203, 122391])
def test_nor_has_one_with_all_of_those(seed):
    assert_faultless(seed, is_mixed=True, has_quota=True, is_hurried=True)


def test_the_long_run_reports_a_decision_that_hangs(monkeypatch):
    def hang(pool, now):
        for _ in range(10**8):
            pass

    monkeypatch.setattr("hesrpt.control.cache.pool.decide", hang)

    assert oracle.run(1, limit=0.05) == [[("settles", "Seed 1: not over after 0.05 s of CPU")]]


@pytest.mark.parametrize(("seed", "most"), [(402, 500), (112028, 2000)])
def test_holds_do_not_make_a_forecast_endless(monkeypatch, seed, most):
    decisions = []

    def counted(pool, now):
        decisions.append(now)
        if len(decisions) > most:
            pytest.fail("the forecasts do not end")
        return decide(pool, now)

    monkeypatch.setattr("hesrpt.control.decide.forecast.decide", counted)

    states = list(faults_of(seed, is_mixed=True, has_quota=True, is_hurried=True))

    assert decisions
    assert not states[-1]


def test_a_try_that_unseats_a_notebook_does_not_use_up_the_search(monkeypatch):
    packings = Mock(wraps=Packing)
    monkeypatch.setattr("hesrpt.control.decide.plan.Packing", packings)

    assert_faultless(51, is_mixed=True)

    assert 0 < packings.call_count < MOST_PACKINGS / 2
