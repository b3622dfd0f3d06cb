"""The claims of the README, on a generated workload, so that they are guarded with no public data.

Each bound is a little beyond the figure that this workload gives.
"""

import math
import random
from dataclasses import replace
from functools import cache

import pytest

from hesrpt.backends.simulated.replay import replay
from hesrpt.model.job import JobSpec
from hesrpt.model.speedup import PowerLaw
from hesrpt.model.workload import ReplaySettings, Submission, Told
from hesrpt.study.summary import summarise

NODES = 64


def workload(jobs, size_error=0.0):
    """Poisson arrivals of Pareto sizes, with four curves."""
    draw, errors, now = random.Random(7), random.Random(8), 0.0
    for number in range(jobs):
        curve, width = PowerLaw(draw.choice([0.3, 0.69, 0.82, 0.95])), draw.choice([2, 4, 8, 16])
        spec = JobSpec(1500 * draw.paretovariate(1.5), curve, requested=width)
        declared = replace(spec, size=spec.size * errors.lognormvariate(0, size_error))
        yield Submission(f"job-{number}", now, spec, declared)
        now += draw.expovariate(1 / 150)


@cache
def result(policy="hesrpt", jobs=200, size_error=0.0, **settings):
    settings = ReplaySettings(NODES, policy, max_wait=math.inf, **settings)
    return summarise(replay(list(workload(jobs, size_error)), settings))


def test_its_own_figures_hold():
    ours = result()

    assert (ours.mean_slowdown, ours.mean_flow_time, ours.resizes_per_job) == pytest.approx(
        (2.656, 1283, 2.745), rel=0.01
    )


@pytest.mark.parametrize(
    ("baseline", "most"), [("rigid", 0.16), ("equi", 0.34), ("srpt", 0.45), ("fair-speedup", 0.51)]
)
def test_it_beats_each_baseline(baseline, most):
    assert result().mean_slowdown / result(baseline).mean_slowdown < most


def test_reports_make_up_for_much_of_what_wrong_sizes_cost():
    true_sizes = result(jobs=80).mean_slowdown
    silent = result(jobs=80, size_error=1.0).mean_slowdown
    reporting = result(jobs=80, size_error=1.0, report_interval=30, report_noise=0.05).mean_slowdown

    assert reporting / true_sizes < 1.25 < silent / true_sizes


def padded_workload(jobs):
    """Eight users, each with a typical size and one round limit that is far above it."""
    draw, now = random.Random(7), 0.0
    users = [(draw.lognormvariate(10, 2), draw.choice([1e6, 1e7])) for _ in range(8)]
    for number in range(jobs):
        typical, limit = users[user := draw.randrange(len(users))]
        spec = JobSpec(min(typical * draw.lognormvariate(0, 0.7), limit), PowerLaw(0.8))
        yield Submission(f"job-{number}", now, spec, replace(spec, size=limit), f"user-{user}")
        now += draw.expovariate(1 / 3000)


@pytest.mark.parametrize(("sizes", "most"), [(Told.DECLARED, 0.6), (Told.NONE, 0.65)])
def test_it_beats_size_blind_sharing_with_padded_limits_and_with_none(sizes, most):
    def slowdown(policy, sizes):
        settings = ReplaySettings(32, policy, max_wait=math.inf, sizes=sizes)
        return summarise(replay(list(padded_workload(150)), settings)).mean_slowdown

    assert slowdown("hesrpt", sizes) / slowdown("fair-speedup", Told.TRUE) < most
