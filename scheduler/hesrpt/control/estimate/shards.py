"""What a sharded Job's completions say of its size."""

import math


def size_by_shards(
    work: float, done: int, running: int, shards: int, expected: float | None
) -> float:
    """`work` had been counted when `done` shards had succeeded and `running` others had begun.

    Those may be anywhere from their start to their end, so completions only bound the size. One
    that was `expected` stands while it is within the bounds.
    """
    least, most = work * shards / (done + running), work * shards / done
    return expected if expected and least <= expected <= most else math.sqrt(least * most)
