"""A step's time tells a job's speed only together with how much work a step does.

So times and rates of steps are scaled by a batch column, and by the width too if that column is
named as local or per device.
"""

import re
from typing import NamedTuple

from hesrpt.model.errors import quoted
from hesrpt.study.fitting.layout import Layout
from hesrpt.study.fitting.quantity import Batch, Quantity
from hesrpt.study.reading.headings import Heading
from hesrpt.study.reading.table import Table

_BATCH = re.compile(r"batch|bsz|\bbs\b")
_OF_ONE = re.compile(
    r"\b(?:local|micro\w*|atomic|per (?:gpu|replica|device|worker|node|rank|card))\b"
)
_OF_A_STEP = re.compile(r"\b(?:steps?|iters?|iterations?|its?|batch|batches|latency)\b")
_OF_MORE = re.compile(r"\b(?:epochs?|total|samples?|images?|imgs?|tokens?|examples?|seqs?)\b")


class Work(NamedTuple):
    """What one measurement was of: a `batch`, for the whole job or on each replica."""

    batch: Heading | None = None
    is_per_replica: bool = False
    note: str = ""


def work_of(table: Table, layout: Layout, said: Batch | None, unit: str) -> Work:
    """`unit` is any that the cells have."""
    named = [each for each in table.headings if each not in (*layout.values, layout.width)]
    batches = [each for each in named if _BATCH.search(" ".join(each.words))]
    own = next((each for each in batches if _OF_ONE.search(" ".join(each.words))), None)
    words = " ".join(Heading.at(0, f"{layout.values[0].text} {unit}").words)
    is_of_a_step = bool(_OF_A_STEP.search(words))
    if said is Batch.PER_REPLICA:
        return Work(own or next(iter(batches), None), is_per_replica=True)
    if said or not batches:
        return Work()
    if own and is_of_a_step:
        note = (
            f"{quoted(own.text)} is of each replica, so a step's work grows with width, and speeds "
            "count that. Otherwise pass --batch total."
        )
        return Work(own, True, note)
    if is_of_a_step:
        return Work(batches[0])
    if own and not _OF_MORE.search(words) and layout.quantity is not Quantity.THROUGHPUT:
        note = (
            f"Warning: {quoted(own.text)} is of each replica. If these are the times of steps, the "
            "work grows with width: pass --batch per-replica."
        )
        return Work(note=note)
    return Work()
