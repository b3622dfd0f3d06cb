"""Works out how many slots are worth paying for.

`worth` is the slot-hours that one would pay to end a job an hour sooner. A job that holds k slots
then costs (worth + k) times its run time, and asks for the count at which that is least. Its size
plays no part, so no declared size can run up the bill. A pool wants the sum of its jobs' asks, and
its policy shares whatever is there, so a short job borrows from a long one while nodes boot.
"""

from functools import lru_cache

from hesrpt.model.speedup import Speedup
from hesrpt.policy.menu import Menu


@lru_cache(maxsize=4096)
def worthwhile_count(
    speedup: Speedup, minimum: int, maximum: int, step: int, slots_each: float, worth: float
) -> int:
    """`slots_each` is what one replica is paid for. The result is 0 if no count is allowed."""
    menu = Menu(speedup, minimum, maximum, step, 1)
    counts, speeds = menu.entries(0, menu.length)
    return int(counts[((worth + counts * slots_each) / speeds).argmin()]) if menu.length else 0
