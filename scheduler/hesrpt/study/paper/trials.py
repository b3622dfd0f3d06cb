"""One seed of one experiment: every policy on the same jobs."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from hesrpt.model.pool import Objective
from hesrpt.model.speedup import Floats
from hesrpt.policy.closed_form import optimal_cost
from hesrpt.study.paper import policies
from hesrpt.study.paper.fluid import FluidPolicy, System, finish_times

OFFLINE_NODES, OFFLINE_SHAPE = 1e6, 0.8
ONLINE_NODES, ONLINE_SHAPE = 1e4, 1.5

Costs = dict[str, float]


class OfflineTrial(NamedTuple):
    """`closed_form_gap` is the larger relative gap between simulated heSRPT and its formula."""

    costs: dict[Objective, Costs]
    closed_form_gap: float


class _Jobs(NamedTuple):
    arrivals: Floats
    sizes: Floats
    system: System

    def weights(self, objective: Objective) -> Floats:
        if objective is Objective.FLOW_TIME:
            return np.ones_like(self.sizes)
        return np.asarray(self.system.nodes**self.system.p / self.sizes)

    def costs(self, policy: FluidPolicy) -> dict[Objective, float]:
        flow_times = finish_times(self.arrivals, self.sizes, self.system, policy) - self.arrivals
        return {each: float(np.mean(flow_times * self.weights(each))) for each in Objective}


def offline_trial(p: float, count: int, seed: int) -> OfflineTrial:
    """All jobs are present at the start. RS is left out, since it is then SRPT."""
    sizes = 1 + np.random.default_rng(seed).pareto(OFFLINE_SHAPE, count)
    jobs = _Jobs(np.zeros(count), sizes, System(OFFLINE_NODES, p))
    rivals = {
        "equi": jobs.costs(policies.equi),
        "srpt": jobs.costs(policies.srpt),
        "hell": jobs.costs(policies.hell),
    }
    knee = _knee_costs(jobs)
    optimal = {
        Objective.SLOWDOWN: policies.hesrpt,
        Objective.FLOW_TIME: policies.hesrpt_for_flow_time,
    }
    costs, gaps = {}, []
    for objective, policy in optimal.items():
        ours = jobs.costs(policy)[objective]
        formula = optimal_cost(sizes, jobs.weights(objective), p, OFFLINE_NODES) / count
        gaps.append(abs(ours / formula - 1))
        costs[objective] = {
            "hesrpt": ours,
            **{name: each[objective] for name, each in rivals.items()},
            "knee": _best_knee(knee, objective, jobs.system),
        }
    return OfflineTrial(costs, max(gaps))


def online_trial(p: float, load: float, count: int, seed: int) -> Costs:
    """Mean slowdown of Poisson arrivals, where load = rate x mean size / N^p."""
    random = np.random.default_rng(seed)
    sizes = 1 + random.pareto(ONLINE_SHAPE, count)
    mean_gap = ONLINE_SHAPE / (ONLINE_SHAPE - 1) / (load * ONLINE_NODES**p)
    jobs = _Jobs(random.exponential(mean_gap, count).cumsum(), sizes, System(ONLINE_NODES, p))
    fixed = (policies.hesrpt, policies.equi, policies.srpt, policies.rs, policies.hell)
    costs = {policy.__name__: jobs.costs(policy)[Objective.SLOWDOWN] for policy in fixed}
    return costs | {"knee": _best_knee(_knee_costs(jobs), Objective.SLOWDOWN, jobs.system)}


def _knee_costs(jobs: _Jobs) -> Callable[[float], dict[Objective, float]]:
    """By the logarithm of the knee that the threshold gives a job of size 1."""
    p = jobs.system.p

    @cache
    def costs(log_knee: float) -> dict[Objective, float]:
        return jobs.costs(partial(policies.knee, threshold=p * 10 ** (-log_knee * (1 + p))))

    return costs


def _best_knee(
    costs: Callable[[float], dict[Objective, float]], objective: Objective, system: System
) -> float:
    """Try each power of ten from one node to ten pools, then close in on the best."""

    def cost(log_knee: float) -> float:
        return costs(log_knee)[objective]

    best = min(map(float, range(round(np.log10(system.nodes)) + 2)), key=cost)
    for step in (1 / 2, 1 / 4, 1 / 8):
        best = min(best, best - step, best + step, key=cost)
    return cost(best)
