"""What a second of each job's work costs the objective, the delay to later jobs included.

Take jobs from last to finish to first, and let F(n) be the most priced work that those taken so far
can do on n slots. The next job's price is the highest at which no way of sharing the pool earns
more than their total weight z:

    price = min over its counts k of (z - F(N - k)) / s(k)

F is kept concave, as the sorted earnings of its N slots. F(N) is the weight of the jobs before, so
z - F(N - k) is the job's own weight plus the k lowest earnings, and no large numbers cancel.
"""

from collections.abc import Sequence

import numpy as np

from hesrpt.model.speedup import Floats
from hesrpt.policy.menu import HEAD, Menu


def work_prices(menus: Sequence[Menu], weights: Sequence[float], slots: int) -> Floats:
    """Arguments and result are ordered from first to finish to last."""
    earnings = np.zeros(slots)
    prices = []
    for menu, weight in zip(reversed(menus), reversed(weights), strict=True):
        price, taken = _cheapest_count(menu, weight, earnings)
        np.multiply(menu.gains(taken), price, out=earnings[taken - 1 :: -1])
        earnings.sort(kind="stable")  # Merges the two sorted runs in linear time.
        prices.append(price)
    return np.array(prices[::-1])


def _cheapest_count(menu: Menu, weight: float, earnings: Floats) -> tuple[float, int]:
    """The job's price, and the slots that it takes at that price."""
    speeds = menu.head.speeds
    if menu.has_corners and menu.length > HEAD:
        speeds = menu.entries(0, menu.length).speeds
    first, stride = menu.minimum * menu.width, menu.step * menu.width
    while True:
        displaced = np.add.accumulate(earnings[: first + stride * (len(speeds) - 1)])
        costs = (displaced[first - 1 :: stride] + weight) / speeds
        best = int(costs.argmin())
        # On a concave curve the cost falls and then rises, so the search can stop at a turn.
        if best < len(speeds) - 1 or len(speeds) == menu.length:
            return costs.item(best), first + stride * best
        speeds = menu.entries(0, 4 * len(speeds)).speeds
