"""The report of `hesrpt fit`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from hesrpt.model.speedup import Floats
from hesrpt.study.fitting.advice import FIGURE_TITLES, figures_of, group_titles, paste_block
from hesrpt.study.fitting.curves import Fit
from hesrpt.study.fitting.scaling import ScalingFits, label_of
from hesrpt.study.reports.drawing import GREY, drawing, inline, log_scale, shared_legend
from hesrpt.study.reports.page import Html, element, page, section, table

_MOST_CHARTS = 24


def fitting_page(name: str, scaling: ScalingFits) -> str:
    titles = group_titles(scaling)
    fits = list(scaling.fits.items())
    rows = [[*(value for _, value in group), *figures_of(fit)] for group, fit in fits]
    notes = [*scaling.notes, "An error is the typical gap between a formula and the measurements."]
    if len(fits) > _MOST_CHARTS:
        notes.append(f"The first {_MOST_CHARTS} groups are drawn; choose others with --where.")
    return page(
        f"Speedup curves for {name}",
        element("p", " ".join(notes)),
        table([*titles, *FIGURE_TITLES], rows, labels=len(titles)),
        *(
            section(
                label_of(group) or "The fit",
                f"Measured at {len(fit.widths)} widths. Paste the block into the job's spec.",
                _chart(fit, f"Measured and fitted speedup, chart {number}"),
                element("pre", paste_block((), fit)),
            )
            for number, (group, fit) in enumerate(fits[:_MOST_CHARTS], start=1)
        ),
    )


def _chart(fit: Fit, description: str) -> Html:
    smooth = np.geomspace(1, fit.widths[-1], 80)
    with drawing(3.3) as figure:
        speedup, miss = figure.subplots(1, 2)
        speedup.plot(fit.widths, fit.speedups, "o", color="black", label="measured", zorder=4)
        for label, formula, colour in (
            (f"p = {fit.p:.3f}", fit.power_law, "#d55e00"),
            (f"Amdahl {fit.amdahl:.3f}", fit.amdahls_law, "#0072b2"),
        ):
            scale = formula.scale * fit.speedups[0]
            speedup.plot(smooth, scale * formula.curve.over(smooth), color=colour, label=label)
            gaps = scale * formula.curve.over(fit.widths) / fit.speedups - 1
            miss.plot(fit.widths, 100 * gaps, marker="o", color=colour)
        log_scale(speedup.yaxis)
        speedup.set(title="Speedup, on axes that make k^p straight", ylim=speedup.get_ylim())
        speedup.plot(smooth, smooth, ":", color=GREY, label="linear")
        miss.axhline(0, color=GREY, linewidth=1)
        miss.set(title="How far off each formula is")
        miss.yaxis.set_major_locator(MaxNLocator(6))
        miss.yaxis.set_major_formatter(lambda value, _: f"{value:+,g}%" if value else "0")
        miss.set_ylim(min(miss.get_ylim()[0], -5), max(miss.get_ylim()[1], 5))
        for axes in (speedup, miss):
            _replicas_axis(axes, fit.widths)
        shared_legend(figure)
        return inline(figure, description)


def _replicas_axis(axes: Axes, widths: Floats) -> None:
    log_scale(axes.xaxis)
    doublings = int(np.log2(widths[-1])) + 1
    axes.set_xticks(2.0 ** np.arange(0, doublings, 1 + doublings // 10))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel("Replicas")
