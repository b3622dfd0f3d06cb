"""The paper's figures, each point the median over seeds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from hesrpt.model.pool import Objective
from hesrpt.model.speedup import Amdahl, Floats
from hesrpt.study.paper import policies
from hesrpt.study.paper.fluid import System, finish_times
from hesrpt.study.paper.plan import Experiment, Plan
from hesrpt.study.paper.trials import Costs, offline_trial, online_trial
from hesrpt.study.parallel import Progress, run_tasks


class Point(NamedTuple):
    """heSRPT's cost, and each other policy's as a multiple of it."""

    p: float
    load: float | None
    hesrpt: float
    ratios: dict[str, float]


class ThreeJobs(NamedTuple):
    """`nodes[i][j]` is what job j holds until the i-th finish."""

    sizes: list[float]
    nodes: list[list[float]]
    finishes: list[float]


class Examples(NamedTuple):
    """The shares are those of the first of two equal jobs, for flow time on 10 nodes."""

    three_jobs: ThreeJobs
    power_law_share: float
    amdahl_share: float


@dataclass(slots=True)
class Results:
    plan: Plan
    examples: Examples | None = None
    offline: dict[Objective, list[Point]] = field(default_factory=dict)
    closed_form_gap: float | None = None
    online: list[Point] = field(default_factory=list)


def run_experiments(plan: Plan, workers: int, on_progress: Progress | None = None) -> Results:
    offline = {p: partial(offline_trial, p, plan.offline_jobs) for p in plan.offline_points()}
    online = {at: partial(online_trial, *at, plan.online_jobs) for at in plan.online_points()}
    trials: list[Callable[[int], Any]] = [*offline.values(), *online.values()]
    tasks = [partial(_run_trial, trial, seed) for trial in trials for seed in plan.seeds]
    finished = iter(run_tasks(tasks, workers, on_progress))

    results = Results(plan, examples() if Experiment.EXAMPLES in plan.experiments else None)
    gaps = []
    for p in offline:
        seeds = [next(finished) for _ in plan.seeds]
        gaps += [each.closed_form_gap for each in seeds]
        for objective in Objective:
            point = _median_point(p, None, [each.costs[objective] for each in seeds])
            results.offline.setdefault(objective, []).append(point)
    results.closed_form_gap = max(gaps, default=None)
    for p, load in online:
        results.online.append(_median_point(p, load, [next(finished) for _ in plan.seeds]))
    return results


def _run_trial(trial: Callable[[int], Any], seed: int, on_progress: Progress) -> Any:
    result = trial(seed)
    on_progress(1)
    return result


def _median_point(p: float, load: float | None, seeds: Sequence[Costs]) -> Point:
    rivals = [name for name in seeds[0] if name != "hesrpt"]
    ratios = {name: median(costs[name] / costs["hesrpt"] for costs in seeds) for name in rivals}
    return Point(p, load, median(costs["hesrpt"] for costs in seeds), ratios)


def examples() -> Examples:
    equal = np.ones(2)
    first_share = policies.hesrpt_for_flow_time(equal, equal, System(10, 0.5))[0] / 10
    return Examples(_three_jobs(), float(first_share), _best_split(Amdahl(0.9).over, nodes=10))


def _three_jobs() -> ThreeJobs:
    """The paper gives no sizes; these are ones that yield its three finish times."""
    sizes = np.array([2.0, 3.0, 5.0])
    phases = []

    def recording(remaining: Floats, present: Floats, system: System) -> Floats:
        nodes = policies.hesrpt(remaining, present, system)
        phases.append([0.0] * (len(sizes) - len(nodes)) + nodes.tolist())
        return nodes

    finishes = finish_times(np.zeros(3), sizes, System(100, 0.5), recording)
    return ThreeJobs(sizes.tolist(), phases, finishes.tolist())


def _best_split(speedup: Callable[[Any], Floats], nodes: int) -> float:
    """Search the share of the first of two equal jobs; the second then has every node."""
    share = np.linspace(0.5, 1, 5001)
    first = 1 / speedup(share * nodes)
    second = first + (1 - first * speedup((1 - share) * nodes)) / speedup(nodes)
    return float(share[(first + second).argmin()])
