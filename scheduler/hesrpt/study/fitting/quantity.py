"""Whether a table holds run times, throughputs or speedups.

The column's name tells, or else the values do, if they rise or fall 1.5 times and never go a tenth
the other way. Otherwise the user must pass `--kind`.
"""

import re
from collections.abc import Iterable, Sequence
from enum import StrEnum

from hesrpt.study.reading.headings import UNITS, Heading


class Quantity(StrEnum):
    """In order of preference, where a table has a column for several."""

    SPEEDUP = "speedup"
    THROUGHPUT = "throughput"
    TIME = "time"


class Batch(StrEnum):
    """Whether the work that was measured is the same in all, or the same on each replica."""

    TOTAL = "total"
    PER_REPLICA = "per-replica"


_PER = r"(?:/|\bper )\s*"
_THROUGHPUT = re.compile(
    rf"throughput|goodput|{_PER}(?:s|secs?|seconds?|min|minute|h|hr|hour|day)\b"
    r"|\b(?:speed|fps|ips|qps|tps|[kmgtp]?flops|bandwidth|tput)\b|^rate$"
)
_TIME = re.compile(
    r"time\b|duration|elapsed|latency|wallclock|makespan"
    rf"|^(?:s|ms|secs?|seconds|minutes|hours)\s*{_PER}"
)
_NOT_A_MEASUREMENT = re.compile(
    r"\bper (?:replica|worker|thread|device)\b|"
    r"\b(?:std\w*|sd|sigma|err\w*|var\w*|baseline|ideal|start|end|submit|cpu|gpu|node|core)\b"
)
# How much faster its best width must be than its narrowest, for the direction to be plain.
_PLAIN_GAIN = 1.5


def quantity_named(heading: Heading) -> Quantity | None:
    text = " ".join(heading.words)
    with_slashes = heading.text.lower().replace("_", " ")
    if "speedup" in heading.key:
        return Quantity.SPEEDUP
    if _TIME.search(text) or _TIME.search(with_slashes):
        return Quantity.TIME
    if _THROUGHPUT.search(text) or _THROUGHPUT.search(with_slashes):
        return Quantity.THROUGHPUT
    # `images_sec` and `iters_s` are rates as often as `epoch_s` is a time.
    is_plural = len(heading.words) > 1 and heading.words[-2].endswith("s")
    is_unit = heading.key in UNITS and len(heading.key) > 1
    return Quantity.TIME if is_unit or (heading.unit and not is_plural) else None


def is_side_figure(heading: Heading) -> bool:
    """A spread, a reference or a cost, which a table may hold beside its measurements."""
    return bool(_NOT_A_MEASUREMENT.search(" ".join(heading.words)))


def quantity_shown(series: Iterable[Sequence[float]]) -> Quantity | None:
    """What values by rising width must be, if some plainly gain and none goes the other way."""
    rises, falls = zip(*((max(s) / s[0], s[0] / min(s)) for s in series), strict=True)
    if max(rises) >= _PLAIN_GAIN and max(falls) < 1.1:
        return Quantity.THROUGHPUT
    return Quantity.TIME if max(falls) >= _PLAIN_GAIN and max(rises) < 1.1 else None
