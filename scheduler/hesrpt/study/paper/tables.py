"""The paper's results as rows of text, for the terminal and the report alike."""

from collections.abc import Sequence
from typing import NamedTuple

from hesrpt.study.measures import counted
from hesrpt.study.paper.claims import Statement
from hesrpt.study.paper.experiments import Point, Results, ThreeJobs
from hesrpt.study.paper.plan import Plan
from hesrpt.study.paper.trials import OFFLINE_NODES, OFFLINE_SHAPE, ONLINE_NODES, ONLINE_SHAPE


class Grid(NamedTuple):
    """The first `labels` columns are words, and the rest are figures."""

    title: str
    method: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1


def result_grids(results: Results) -> dict[str, Grid]:
    """A grid for each of `examples`, the objectives' names and `online` that was run."""
    grids = {}
    if results.examples:
        grids["examples"] = _three_jobs_grid(results.examples.three_jobs)
    for objective, points in results.offline.items():
        cost = f"mean {objective.replace('-', ' ')}"
        grids[str(objective)] = _offline_grid(cost, points, results.plan)
    if results.online:
        grids["online"] = _online_grid(results.online, results.plan)
    return grids


def _three_jobs_grid(jobs: ThreeJobs) -> Grid:
    return Grid(
        "Three jobs",
        "100 nodes, p = .5, mean slowdown.",
        ["Size", "Nodes at first", "Finish"],
        [
            [f"{size:g}", f"{nodes:.3f}", f"{finish:.5f}"]
            for size, nodes, finish in zip(jobs.sizes, jobs.nodes[0], jobs.finishes, strict=True)
        ],
    )


def _offline_grid(cost: str, points: Sequence[Point], plan: Plan) -> Grid:
    jobs = f"{plan.offline_jobs:,} Pareto({OFFLINE_SHAPE}) jobs on {OFFLINE_NODES:,.0f} nodes."
    rows = [[f"{each.p:g}", *_figures(each)] for each in points]
    header = ["p", "hesrpt", *points[0].ratios]
    return Grid(f"Offline: {cost}", f"{jobs} {_method(plan)}", header, rows)


def _online_grid(points: Sequence[Point], plan: Plan) -> Grid:
    jobs = (
        f"{plan.online_jobs:,} Poisson arrivals of Pareto({ONLINE_SHAPE}) jobs on "
        f"{ONLINE_NODES:,.0f} nodes; load is rate x mean size / N^p."
    )
    rows = [[f"{each.p:g}", f"{each.load:g}", *_figures(each)] for each in points]
    header = ["p", "Load", "hesrpt", *points[0].ratios]
    return Grid("Online: mean slowdown", f"{jobs} {_method(plan)}", header, rows, labels=2)


def claims_grid(claims: Sequence[Statement]) -> Grid:
    rows = [[c.topic, c.paper, c.measured, "yes" if c.reproduced else "no"] for c in claims]
    tally = f"{sum(claim.reproduced for claim in claims)} of {len(claims)} reproduce in this run."
    header = ["Setting", "The paper says", "Measured", "Reproduced"]
    return Grid("The paper's claims", tally, header, rows, labels=4)


def _method(plan: Plan) -> str:
    return f"Rivals are multiples of hesrpt. Medians of {counted(len(plan.seeds), 'seed')}."


def _figures(point: Point) -> list[str]:
    return [
        f"{point.hesrpt:.4g}",
        *(f"{ratio:.3f}" if ratio < 10 else f"{ratio:.1f}" for ratio in point.ratios.values()),
    ]
