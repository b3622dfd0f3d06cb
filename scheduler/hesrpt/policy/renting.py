"""Works out how many slots are worth paying for.

`worth` is the slot-hours that one would pay to end a job an hour sooner. A job that holds k slots
then costs (worth + k) times its run time, and asks for the count at which that is least. Its size
plays no part, so no declared size can run up the bill. A pool wants the sum of its jobs' asks, and
its policy shares whatever is there, so a short job borrows from a long one while nodes boot.
"""

import math
from functools import lru_cache

from hesrpt.model.speedup import Speedup
from hesrpt.policy.claims import Claim
from hesrpt.policy.menu import Menu
from hesrpt.policy.objective import repays_a_resize


@lru_cache(maxsize=4096)
def worthwhile_count(
    speedup: Speedup, minimum: int, maximum: int, step: int, slots_each: float, worth: float
) -> int:
    """`slots_each` is what one replica is paid for. The result is 0 if no count is allowed."""
    menu = Menu(speedup, minimum, maximum, step, 1)
    counts, speeds = menu.entries(0, menu.length)
    return int(counts[((worth + counts * slots_each) / speeds).argmin()]) if menu.length else 0


def is_worth_growing(claim: Claim, count: int) -> bool:
    """Whether a running job would end sooner at that count, if it grew just after a save."""
    return repays_a_resize(claim._replace(checkpoints=None), count, math.inf)


def should_grow_now(claim: Claim, count: int) -> bool:
    """Whether it would also lose less by growing now than by waiting for its next save."""
    if not repays_a_resize(claim, count, math.inf):
        return False
    gain = claim.speedup(count) / claim.speedup(claim.current) - 1
    return claim.checkpoints is None or claim.at_risk <= gain * claim.checkpoints.next_save_in
