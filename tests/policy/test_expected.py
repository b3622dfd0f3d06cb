"""Replays through the operator's own cycle, against the results of an independent simulator."""

import json
import math
from statistics import geometric_mean

import pytest

from hesrpt.backends.simulated.replay import replay
from hesrpt.model.pool import DEFAULT_MAX_WAIT
from hesrpt.model.workload import ReplaySettings, Told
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


@pytest.mark.parametrize(
    ("prototype", "saving"), [("age", {"checkpoint_interval": 1800}), ("asks", {"save_time": 10})]
)
def test_lost_work_costs_no_more_than_in_the_prototypes(public_data, prototype, saving):
    slowdowns, flow_times = [], []
    for name, entry in json.loads((public_data / "workloads/lost-work.json").read_text()).items():
        nodes = int(name.removesuffix(".csv").rpartition("-")[2])
        settings = ReplaySettings(nodes, max_wait=math.inf, sizes=Told.TRUE, **saving)
        ours = summarise(replay(read_workload(public_data / "workloads" / name), settings))
        slowdowns.append(ours.mean_slowdown / entry[prototype]["mean_slowdown"])
        flow_times.append(ours.mean_flow_time / entry[prototype]["mean_flow_time"])
        assert bool(ours.lost_share) == bool(entry[prototype]["lost_share"])

    assert geometric_mean(slowdowns) <= 1.03
    assert geometric_mean(flow_times) <= 1.03
