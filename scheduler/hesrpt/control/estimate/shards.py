"""What a sharded Job's completions say of its size."""

import math


def size_by_shards(
    work: float, done: int, running: int, shards: int, expected: float | None
) -> float:
    """`work` had been counted when `done` shards had succeeded and `running` others had begun.

    A running shard may be anywhere from its start to its end, so completions only bound the size.
    The `expected` size stands while it is within those bounds.
    """
    least, most = work * shards / (done + running), work * shards / done
    return expected if expected and least <= expected <= most else math.sqrt(least * most)
