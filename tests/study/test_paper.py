from statistics import median

import numpy as np
import pytest

from hesrpt.model.pool import Objective
from hesrpt.study.paper import policies
from hesrpt.study.paper.claims import check_claims
from hesrpt.study.paper.experiments import Point, Results, examples
from hesrpt.study.paper.fluid import System, finish_times
from hesrpt.study.paper.plan import Plan
from hesrpt.study.paper.trials import offline_trial, online_trial


def test_the_worked_examples():
    found = examples()
    assert found.three_jobs.nodes[0] == pytest.approx([73.361, 22.893, 3.746], abs=1e-3)
    assert found.three_jobs.finishes == pytest.approx([0.23351, 0.43660, 0.81525], abs=1e-5)
    assert (found.power_law_share, found.amdahl_share) == pytest.approx((0.75, 0.711), abs=1e-3)


@pytest.mark.parametrize(
    ("policy", "expected"),
    [(policies.srpt, [10, 13, 21]), (policies.rs, [13, 11, 21]), (policies.equi, [12, 13, 21])],
)
def test_arrivals_on_one_node(policy, expected):
    arrivals, sizes = np.array([0.0, 8, 20]), np.array([10.0, 3, 1])
    assert finish_times(arrivals, sizes, System(1, 1), policy) == pytest.approx(expected)


def test_a_knee_is_where_another_node_stops_paying():
    sizes, p, threshold = np.array([500.0, 3, 90]), 0.6, 0.01
    knees = [
        next(k for k in range(1, 10_000) if size * (k**-p - (k + 1) ** -p) < threshold)
        for size in sizes
    ]
    assert policies.knee(sizes, sizes, System(10_000, p), threshold=threshold).tolist() == knees
    short = policies.knee(sizes, sizes, System(knees[1] + 5, p), threshold=threshold)
    assert short.tolist() == [0, knees[1], 5]


@pytest.mark.parametrize(
    ("p", "ratios"),
    [
        (0.05, {"equi": 1.015, "srpt": 84, "hell": 1.52, "knee": 1.08}),
        (0.99, {"equi": 3.09, "srpt": 1.007, "knee": 1.04}),
    ],
)
def test_offline_ratios_match_an_independent_simulator(p, ratios):
    trials = [offline_trial(p, 500, seed) for seed in range(3)]
    costs = [trial.costs[Objective.SLOWDOWN] for trial in trials]
    measured = {name: median(each[name] / each["hesrpt"] for each in costs) for name in ratios}
    assert measured == pytest.approx(ratios, rel=0.1)
    assert max(trial.closed_form_gap for trial in trials) < 1e-9


@pytest.mark.parametrize("p", [0.05, 0.5, 0.9])
def test_offline_nothing_beats_hesrpt(p):
    for costs in offline_trial(p, 40, seed=7).costs.values():
        assert min(costs, key=costs.get) == "hesrpt"


def test_online_equal_shares_at_linear_speedup_follow_queueing_theory():
    # Processor sharing slows every job by 1 / (1 - load), which checks the definition of load.
    assert online_trial(1.0, 0.3, 1000, seed=0)["equi"] == pytest.approx(1 / 0.7, rel=0.1)


@pytest.mark.parametrize(("ratio", "verdicts"), [(0.9, {False}), (12.0, {True})])
def test_verdicts_follow_the_figures(ratio, verdicts):
    points = [Point(0.5, load, 1.0, {"equi": ratio, "srpt": ratio}) for load in (0.5, 2)]
    assert {claim.reproduced for claim in check_claims(Results(Plan(), online=points))} == verdicts
