"""Replays through the operator's own cycle, against the results of an independent simulator."""

import json
import math
from statistics import geometric_mean

import pytest

from hesrpt.backends.simulated.replay import replay
from hesrpt.model.pool import DEFAULT_MAX_WAIT
from hesrpt.model.workload import ReplaySettings
from hesrpt.study.summary import summarise
from hesrpt.study.workloads import read_workload

WORKLOADS = ["itp02-128.csv", "kth-100.csv", "pareto-64.csv", "philly-6214e9-64.csv"]
SLOWDOWN_BOUNDS = {
    "rigid": (0.99, 1.01),
    "equi": (0.95, 1.05),
    "srpt": (0.95, 1.05),
    "fair-speedup": (0.9, 1.1),
}


def ours_over_expected(data, workload, policy):
    entry = json.loads((data / "workloads/expected.json").read_text())[workload]
    max_wait = DEFAULT_MAX_WAIT if policy == "hesrpt" else math.inf
    settings = ReplaySettings(entry["nodes"], policy, max_wait=max_wait)
    ours = summarise(replay(read_workload(data / "workloads" / workload), settings))
    return {
        name: getattr(ours, name) / theirs for name, theirs in entry["policies"][policy].items()
    }


@pytest.mark.parametrize("workload", WORKLOADS)
@pytest.mark.parametrize("policy", SLOWDOWN_BOUNDS)
def test_baselines_match(public_data, policy, workload):
    low, high = SLOWDOWN_BOUNDS[policy]
    assert low <= ours_over_expected(public_data, workload, policy)["mean_slowdown"] <= high


def test_hesrpt_has_the_slowdown_of_no_fee_for_fewer_resizes_and_less_waiting(public_data):
    ratios = [ours_over_expected(public_data, workload, "hesrpt") for workload in WORKLOADS]

    def mean(measure):
        return geometric_mean(each[measure] for each in ratios)

    assert max(each["mean_slowdown"] for each in ratios) <= 1.02
    assert mean("mean_slowdown") <= 1.005
    assert mean("mean_flow_time") <= 0.94
    assert mean("resizes_per_job") <= 0.70
