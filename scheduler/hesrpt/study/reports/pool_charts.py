"""Who held the nodes over time: a panel for each policy, coloured by the size of the job."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from hesrpt.model.durations import DAY, HOUR, MINUTE, format_duration
from hesrpt.model.speedup import Floats
from hesrpt.study.comparison.holdings import SIZE_CLASSES, Holdings, Usage, size_classes
from hesrpt.study.reports.drawing import drawing, inline, tip_id
from hesrpt.study.reports.page import Html

_OTHERS = "#d5d9de"
_LONGEST_LABEL = 18
_CHARACTERS_ACROSS = 120


class SizeKey:
    """The colour of each class of size, from light for the smallest jobs to dark."""

    def __init__(self, solo_times: Floats) -> None:
        self.solo_times = solo_times
        self.classes = size_classes(solo_times, SIZE_CLASSES)
        self.colours = colormaps["viridis"](np.linspace(0.95, 0.2, self.classes.max() + 1))

    def add_legend(self, figure: Figure) -> None:
        patches = [Patch(color="none", label="Job size:")]
        for index, colour in enumerate(self.colours):
            members = self.solo_times[self.classes == index]
            ends = dict.fromkeys(map(format_duration, (members.min(), members.max())))
            patches.append(Patch(color=colour, label=" to ".join(ends)))
        figure.legend(
            handles=patches, loc="outside upper left", ncols=len(patches), handlelength=1,
            handletextpad=0.4, columnspacing=1.2,
        )  # fmt: skip


def whole_run_chart(holdings: Mapping[str, Holdings], key: SizeKey, slots: int) -> Html:
    usages = {name: each.by_size for name, each in holdings.items()}
    with drawing(0.8 + 1.15 * len(usages)) as figure:
        for _, axes, usage in _panels(figure, usages, slots):
            # The largest jobs change least, so they go at the bottom.
            for index, low, high in _stack(usage, range(len(usage.held))[::-1]):
                _band(axes, usage.edges, low, high, facecolor=key.colours[index], linewidth=0)
        key.add_legend(figure)
        return inline(figure, "Nodes held over the whole replay, by job size")


def job_chart(
    holdings: Mapping[str, Holdings], key: SizeKey, names: Sequence[str], slots: int
) -> Html:
    usages = {name: each.by_job for name, each in holdings.items()}
    tips: list[str] = []
    with drawing(0.8 + 1.55 * len(usages)) as figure:
        for policy, axes, usage in _panels(figure, usages, slots):
            jobs = holdings[policy].jobs
            order = sorted(range(len(jobs)), key=lambda row: -key.solo_times[jobs[row]])
            for row, low, high in _stack(usage, [len(jobs), *order]):
                look: dict[str, Any] = {"gid": tip_id(len(tips)), "edgecolor": "white", "lw": 0.4}
                if row == len(jobs):
                    tips.append("Other jobs")
                    _band(axes, usage.edges, low, high, facecolor=_OTHERS, **look)
                    continue
                job = jobs[row]
                tips.append(f"{names[job]}: {format_duration(key.solo_times[job])} when alone")
                colour = key.colours[key.classes[job]]
                _band(axes, usage.edges, low, high, facecolor=colour, **look)
                _label(axes, names[job], usage.edges, low, high, is_dark=colour[1] < 0.66)
        key.add_legend(figure)
        return inline(figure, "Nodes held by each job", tips)


def _panels(
    figure: Figure, usages: Mapping[str, Usage], slots: int
) -> Iterator[tuple[str, Axes, Usage]]:
    """Each policy's axes, and its usage in their unit of time."""
    start = min(usage.edges[0] for usage in usages.values())
    span = max(usage.edges[-1] for usage in usages.values()) - start
    units = (("Days", DAY), ("Hours", HOUR), ("Minutes", MINUTE))
    word, unit = next(((word, unit) for word, unit in units if span >= 3 * unit), ("Seconds", 1.0))
    panels = figure.subplots(len(usages), 1, sharex=True, squeeze=False)[:, 0]
    origin = f"{format_duration(start)} into the replay" if start else "the first arrival"
    panels[-1].set_xlabel(f"{word} from {origin}")
    for axes, (policy, usage) in zip(panels, usages.items(), strict=True):
        axes.set(title=policy, ylabel="Nodes", xlim=(0, span / unit), ylim=(0, slots))
        axes.set_yticks(sorted({0, slots // 2, slots}))
        yield policy, axes, Usage((usage.edges - start) / unit, usage.held)


def _stack(usage: Usage, rows: Sequence[int]) -> Iterator[tuple[int, Floats, Floats]]:
    low = np.zeros(len(usage.edges) - 1)
    for row in rows:
        if usage.held[row].any():
            high = low + usage.held[row]
            yield row, low, high
            low = high


def _runs(low: Floats, high: Floats) -> Any:
    """The steps at which a band changes, and the one past its end."""
    changes = np.flatnonzero((np.abs(np.diff(low)) > 1e-6) | (np.abs(np.diff(high)) > 1e-6)) + 1
    return np.concatenate([[0], changes, [len(low)]])


def _band(axes: Axes, edges: Floats, low: Floats, high: Floats, **look: Any) -> None:
    starts = _runs(low, high)
    # Both ends of every run, so that `where` can leave out the runs in which it holds nothing.
    times = np.repeat(edges[starts], 2)[1:-1]
    bottom, top = np.repeat(low[starts[:-1]], 2), np.repeat(high[starts[:-1]], 2)
    axes.fill_between(times, bottom, top, where=(top > bottom).tolist(), **look)


def _label(
    axes: Axes, name: str, edges: Floats, low: Floats, high: Floats, *, is_dark: bool
) -> None:
    """Write the name on the band's thickest line that has room for it, if any has."""
    text = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}\u2026"
    letters = sum(1 if letter.isascii() else 2 for letter in text) + 1
    length = axes.get_xlim()[1] * letters / _CHARACTERS_ACROSS
    best, place = 0.13 * axes.get_ylim()[1], None
    for first in _runs(low, high)[:-1]:
        last = int(edges.searchsorted(edges[first] + length))
        if last < len(edges):
            bottom, top = low[first:last].max(), high[first:last].min()
            if top - bottom > best:
                best, place = top - bottom, (edges[first] + length / 2, (bottom + top) / 2)
    if place:
        ink = "white" if is_dark else "black"
        axes.text(*place, text, ha="center", va="center", fontsize=8, color=ink, in_layout=False)
