"""The report of `hesrpt paper`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from hesrpt.study.paper.claims import check_claims
from hesrpt.study.paper.experiments import Point, Results, ThreeJobs
from hesrpt.study.paper.tables import Grid, claims_grid, result_grids
from hesrpt.study.reports.drawing import drawing, inline, line_style, log_scale, shared_legend
from hesrpt.study.reports.page import Html, element, page, section, table

_ABOUT = (
    "The experiments of Berg, Vesilo and Harchol-Balter, rerun in their model: divisible nodes, "
    "one speedup curve k^p, known sizes and free resizes. KNEE has its best threshold for each run."
)
# HELL and RS often lie exactly on SRPT, which a solid line would hide.
_DASHED = ("hell", "rs")


def paper_page(results: Results) -> str:
    charts = {str(aim): _offline_chart(str(aim), points) for aim, points in results.offline.items()}
    if results.examples:
        charts["examples"] = _three_jobs_chart(results.examples.three_jobs)
    if results.online:
        charts["online"] = _online_chart(results.online)
    return page(
        "The heSRPT paper, rerun",
        element("p", _ABOUT),
        _section(claims_grid(check_claims(results))),
        *(_section(grid, charts[name]) for name, grid in result_grids(results).items()),
    )


def _section(grid: Grid, *charts: Html) -> Html:
    return section(grid.title, grid.method, *charts, table(grid.header, grid.rows, grid.labels))


def _three_jobs_chart(jobs: ThreeJobs) -> Html:
    times = [0.0, *jobs.finishes]
    held = np.array([*jobs.nodes, jobs.nodes[-1]]).T
    with drawing(2.8) as figure:
        axes = figure.subplots()
        axes.stackplot(
            times,
            held[::-1],
            step="post",
            labels=[f"size {size:g}" for size in reversed(jobs.sizes)],
            colors=["#414487", "#2a9d8f", "#dde318"],
        )
        axes.set(xlabel="Time", ylabel="Nodes", xlim=(0, times[-1]), ylim=(0, held[:, 0].sum()))
        axes.set_xticks(times, [f"{time:.2f}" for time in times])
        shared_legend(figure)
        return inline(figure, "The nodes of three jobs over time")


def _offline_chart(objective: str, points: Sequence[Point]) -> Html:
    exponents = [point.p for point in points]
    with drawing(3.4) as figure:
        whole, close = figure.subplots(1, 2)
        for axes, title in ((whole, "As a multiple of heSRPT"), (close, "The same, close up")):
            _plot_ratios(axes, exponents, points)
            axes.set(title=title, xlabel="p", xticks=exponents)
        log_scale(whole.yaxis)
        close.set_ylim(0.97, 1.6)
        shared_legend(figure)
        return inline(figure, f"Offline {objective} of each policy, by p")


def _online_chart(points: Sequence[Point]) -> Html:
    exponents = list(dict.fromkeys(point.p for point in points))
    with drawing(3.4) as figure:
        panels = figure.subplots(1, len(exponents), squeeze=False)[0]
        for axes, p in zip(panels, exponents, strict=True):
            by_load = [point for point in points if point.p == p]
            _plot_ratios(axes, range(len(by_load)), by_load)
            axes.set_xticks(range(len(by_load)), [f"{point.load:g}" for point in by_load])
            axes.set(title=f"p = {p:g}", xlabel="Load")
            log_scale(axes.yaxis)
        panels[0].set_ylabel("As a multiple of heSRPT")
        shared_legend(figure)
        return inline(figure, "Online slowdown of each policy, by load")


def _plot_ratios(axes: Axes, positions: Sequence[float], points: Sequence[Point]) -> None:
    axes.plot(positions, np.ones(len(points)), **line_style("hesrpt"))
    for name in points[0].ratios:
        ratios = [point.ratios[name] for point in points]
        axes.plot(positions, ratios, "o--" if name in _DASHED else "o-", **line_style(name))
