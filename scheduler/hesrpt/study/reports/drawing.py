"""One look for every chart, and the way from a figure to inline SVG."""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from hesrpt.study.reports.page import Html, element

WIDTH = 10.0
GREY = "#9aa5b1"

# Okabe and Ito's palette, which readers with colour blindness can tell apart, and three more.
_COLOURS = {
    "hesrpt": "#0072b2",
    "rigid": "#3e4c59",
    "backfill": "#9a9a2e",
    "equi": "#e69f00",
    "srpt": "#d55e00",
    "fair-speedup": "#009e73",
    "hesrpt-rounded": "#56b4e9",
    "rs": "#8c510a",
    "hell": "#7b3294",
    "knee": "#cc79a7",
}
_STYLE: Any = {
    "svg.fonttype": "none",
    "text.parse_math": False,
    "font.size": 9.5,
    "text.color": "#1f2933",
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.edgecolor": GREY,
    "axes.labelcolor": "#52606d",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#eef0f3",
    "xtick.color": "#52606d",
    "ytick.color": "#52606d",
    "legend.frameon": False,
    "lines.markersize": 4,
}


def colour_of(policy: str) -> str:
    return _COLOURS.get(policy.partition("@")[0], GREY)


def line_style(policy: str) -> dict[str, Any]:
    is_ours = policy == "hesrpt"
    return {
        "label": policy,
        "color": colour_of(policy),
        "linewidth": 2.6 if is_ours else 1.4,
        "zorder": 3 if is_ours else 2,
    }


@contextmanager
def drawing(height: float) -> Iterator[Figure]:
    """Call `inline` inside this, while the style holds."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        # The browser draws the text, in fonts that matplotlib need not have.
        warnings.filterwarnings("ignore", message=r"Glyph \d+|Matplotlib currently does not")
        yield Figure(figsize=(WIDTH, height), layout="constrained")


def log_scale(axis: Axis, label: Callable[[float], str] = "{:,g}".format) -> None:
    """Call after plotting: the ticks suit the range of the data."""
    axis.axes.set(**{f"{'x' if axis is axis.axes.xaxis else 'y'}scale": "log"})
    low, high = axis.get_view_interval()
    steps = (
        (1.0,)
        if high > 300 * low
        else (1.0, 2.0, 5.0)
        if high > 6 * low
        else (1, 1.5, 2, 3, 4, 6, 8)
    )
    axis.set_major_locator(LogLocator(subs=steps, numticks=9))
    axis.set_major_formatter(FuncFormatter(lambda value, _: label(value)))
    axis.set_minor_locator(NullLocator())


def shared_legend(figure: Figure) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper left", ncols=min(len(labels), 7))


def tip_id(index: int) -> str:
    """The `gid` of an artist that shows `tips[index]` when pointed at."""
    return f"tip-{index}"


def inline(figure: Figure, description: str, tips: Sequence[str] = ()) -> Html:
    buffer = io.StringIO()
    # The salt makes ids repeatable, and distinct between the charts of a page.
    with matplotlib.rc_context({"svg.hashsalt": description}):
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    svg = re.sub(r"(?s)\A.*?(?=<svg)|<metadata>.*?</metadata>", "", buffer.getvalue())
    svg = re.sub(r"<(?:path|use|g|rect) [^>]*>", lambda tag: _compact(tag.group()), svg)
    svg = re.sub(r"(<text[^>]*?)'DejaVu Sans'[^;\"]*", r"\1system-ui, sans-serif", svg)
    svg = re.sub(
        r'<g id="tip-(\d+)">',
        lambda found: f'<g class="named"><title>{escape(tips[int(found[1])])}</title>',
        svg,
    )
    svg = re.sub(
        r"<svg [^>]*?(?=viewBox)",
        f'<svg role="img" aria-label="{escape(description)}" ',
        svg,
        count=1,
    )
    svg = re.sub(r'(<svg [^>]*?) xmlns="[^"]*"', r"\1", svg, count=1)
    return element("div", Html(re.sub(r">\s+<", "><", svg)), css_class="scroll")


def _compact(tag: str) -> str:
    """Drop ids that nothing uses, and digits that no screen can show."""
    tag = re.sub(r'^<g id="(?!tip-)[^"]*"', "<g", tag)
    return re.sub(r"\s+", " ", re.sub(r"(\d\.\d\d)\d+", r"\1", tag))
