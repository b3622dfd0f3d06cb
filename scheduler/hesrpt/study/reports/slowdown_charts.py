"""Which jobs gain, and which lose."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from hesrpt.model.durations import format_duration
from hesrpt.model.speedup import Floats
from hesrpt.study.comparison.holdings import size_classes
from hesrpt.study.comparison.runs import Outcome
from hesrpt.study.reports.drawing import drawing, inline, line_style, log_scale, shared_legend
from hesrpt.study.reports.page import Html

_CLASSES = 10
_POINTS = 200


def by_size_chart(outcomes: Mapping[str, Outcome]) -> Html:
    solo_times = next(iter(outcomes.values())).solo_times
    classes = size_classes(solo_times, _CLASSES)
    counts = np.bincount(classes)
    typical = [float(np.median(solo_times[classes == each])) for each in range(len(counts))]
    slowdowns = {name: np.bincount(classes, o.slowdowns) / counts for name, o in outcomes.items()}
    flows = {name: np.bincount(classes, o.flow_times) / counts for name, o in outcomes.items()}
    least = np.maximum(np.min(list(flows.values()), axis=0), 1e-300)

    with drawing(3.7) as figure:
        left, right = figure.subplots(1, 2)
        _plot_by_size(left, "Mean slowdown", slowdowns, typical)
        relative = {name: flow / least for name, flow in flows.items()}
        _plot_by_size(right, "Mean flow time, over the best for that size", relative, typical)
        shared_legend(figure)
        return inline(figure, "Slowdown and flow time by job size")


def _plot_by_size(axes: Axes, title: str, lines: Mapping[str, Floats], sizes: list[float]) -> None:
    for name, values in lines.items():
        axes.plot(np.maximum(values, 1e-3), marker="o", **line_style(name))
    axes.set(title=title, xlabel="Job size: run time with the pool to itself")
    axes.set_xticks(range(len(sizes)), [_roughly(size) for size in sizes])
    highest = max(float(values.max()) for values in lines.values())
    if highest > 3:
        log_scale(axes.yaxis)


def _roughly(seconds: float) -> str:
    for unit, length in (("d", 86400), ("h", 3600), ("m", 60)):
        if seconds >= length:
            return f"{float(f'{seconds / length:.2g}'):g}{unit}"
    return format_duration(float(f"{seconds:.2g}"))


def distribution_chart(outcomes: Mapping[str, Outcome]) -> Html:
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
