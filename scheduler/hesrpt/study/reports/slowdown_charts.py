"""Which jobs gain, and which lose."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from hesrpt.model.durations import format_duration
from hesrpt.model.pool import DEFAULT_POLICY
from hesrpt.model.speedup import Floats
from hesrpt.study.comparison.holdings import size_classes
from hesrpt.study.comparison.runs import PolicyRun
from hesrpt.study.reports.drawing import (
    colour_of,
    drawing,
    inline,
    line_style,
    log_scale,
    shared_legend,
)
from hesrpt.study.reports.page import Html

_CLASSES = 10
_POINTS = 200


def by_size_chart(outcomes: Mapping[str, PolicyRun]) -> Html:
    solo_times = next(iter(outcomes.values())).solo_times
    classes = size_classes(solo_times, _CLASSES)
    counts = np.bincount(classes)
    typical = [float(np.median(solo_times[classes == each])) for each in range(len(counts))]
    slowdowns = {name: np.bincount(classes, o.slowdowns) / counts for name, o in outcomes.items()}
    flows = {name: np.bincount(classes, o.flow_times) / counts for name, o in outcomes.items()}

    with drawing(3.5) as figure:
        panels = figure.subplots(1, min(len(outcomes), 2), squeeze=False)[0]
        _plot_slowdowns(panels[0], slowdowns)
        if len(outcomes) > 1:
            _plot_changes(panels[1], flows)
        for axes in panels:
            axes.set_xticks(range(len(typical)), [_roughly(size) for size in typical])
            axes.set_xlabel("Job size: run time with the pool to itself")
        shared_legend(figure)
        return inline(figure, "Slowdown and flow time by job size")


def _plot_slowdowns(axes: Axes, slowdowns: Mapping[str, Floats]) -> None:
    for name, values in slowdowns.items():
        axes.plot(np.maximum(values, 1e-3), marker="o", **line_style(name))
    axes.set_title("Mean slowdown")
    if max(values.max() for values in slowdowns.values()) > 3:
        log_scale(axes.yaxis)


def _plot_changes(axes: Axes, flows: Mapping[str, Floats]) -> None:
    ours = DEFAULT_POLICY if DEFAULT_POLICY in flows else next(iter(flows))
    for name, flow in flows.items():
        if name != ours:
            change = 100 * (flows[ours] - flow) / np.maximum(flow, 1e-9)
            axes.plot(change, marker="o", **line_style(name))
    low, high = axes.get_ylim()
    low = min(low, -10)
    high = max(high, -low / 4)
    axes.axhspan(0, high, color="#fdecea", zorder=0)
    axes.axhline(0, color=colour_of(ours), linewidth=2)
    axes.text(0.02, 0.97, f"longer with {ours}", transform=axes.transAxes, va="top", c="#a8201a")
    axes.set(title=f"Flow time with {ours}, against each", ylim=(low, high))
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:+,g}%" if value else "same")


def _roughly(seconds: float) -> str:
    for unit, length in (("d", 86400), ("h", 3600), ("m", 60)):
        if seconds >= length:
            return f"{float(f'{seconds / length:.2g}'):g}{unit}"
    return format_duration(float(f"{seconds:.2g}"))


def distribution_chart(outcomes: Mapping[str, PolicyRun]) -> Html:
    with drawing(3.7) as figure:
        left, right = figure.subplots(1, 2)
        for name, outcome in outcomes.items():
            ordered = np.maximum(np.sort(outcome.slowdowns), 1e-3)
            count = len(ordered)
            even = np.unique(np.linspace(0, count - 1, _POINTS).astype(int))
            slowdowns = np.concatenate([ordered[:1], ordered[even]])
            left.step(slowdowns, [0, *(100 * (even + 1) / count)], where="post", **line_style(name))
            worst = np.unique(np.geomspace(1, count, _POINTS).round().astype(int))[::-1]
            right.step(ordered[-worst], 100 * worst / count, where="pre", **line_style(name))
        left.set(title="Jobs with at most this slowdown", xlabel="Slowdown", ylim=(0, 101))
        left.yaxis.set_major_formatter("{x:.0f}%")
        right.set(title="The tail: jobs with at least this slowdown", xlabel="Slowdown")
        log_scale(right.yaxis, "{:g}%".format)
        if max(each.summary.max_slowdown for each in outcomes.values()) > 3:
            log_scale(left.xaxis)
            log_scale(right.xaxis)
        shared_legend(figure)
        return inline(figure, "The distribution of slowdown")
