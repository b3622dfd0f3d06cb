"""What each `worth` costs a rented pool, and what it buys."""

from hesrpt.model.durations import HOUR
from hesrpt.study.comparison.worths import FIXED, RIGID, Frontier
from hesrpt.study.reports.drawing import (
    GREY,
    colour_of,
    drawing,
    inline,
    line_style,
    log_scale,
    shared_legend,
)
from hesrpt.study.reports.page import Html
from hesrpt.study.summary import Summary


def spend_chart(frontier: Frontier) -> Html:
    def point(summary: Summary, panel: int) -> tuple[float, float]:
        height = (summary.mean_slowdown, summary.mean_flow_time / HOUR)[panel]
        return summary.slot_hours or 0.0, max(height, 1e-6)

    yardsticks = (
        (RIGID, frontier.rigid, "s", colour_of("rigid")),
        (FIXED, frontier.fixed, "D", GREY),
    )
    with drawing(3.8) as figure:
        titles = ("Mean slowdown", "Mean flow time, in hours")
        for panel, (axes, title) in enumerate(zip(figure.subplots(1, 2), titles, strict=True)):
            points = {worth: point(each, panel) for worth, each in frontier.by_worth.items()}
            style = line_style("hesrpt") | {"label": "hesrpt, at each worth"}
            axes.plot(*zip(*points.values(), strict=True), marker="o", **style)
            for worth, where in points.items():
                axes.annotate(f"{worth:g}", where, xytext=(4, 6), textcoords="offset points")
            for name, summary, marker, colour in yardsticks:
                axes.plot(*point(summary, panel), marker, color=colour, markersize=7, label=name)
            axes.set(title=title, xlabel="Slot-hours paid for")
            axes.margins(0.08)
            log_scale(axes.yaxis)
        shared_legend(figure)
        return inline(figure, "Slowdown and flow time against spend")
