"""The paper's model: divisible nodes, one curve k^p, and resizes that cost nothing."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from hesrpt.model.speedup import Floats


class System(NamedTuple):
    nodes: float
    p: float


FluidPolicy: TypeAlias = Callable[[Floats, Floats, System], Floats]
"""From the remaining and whole sizes of the jobs present, in order of arrival, to their nodes."""


def finish_times(arrivals: Floats, sizes: Floats, system: System, policy: FluidPolicy) -> Floats:
    """Decide at each arrival and departure. `arrivals` must be in order."""
    finish = np.empty_like(sizes)
    remaining = sizes.copy()
    present = np.empty(0, dtype=np.intp)
    now, admitted = 0.0, 0
    with np.errstate(divide="ignore", over="ignore"):
        while admitted < len(sizes) or present.size:
            if not present.size:
                now = max(now, arrivals[admitted])
            if admitted < len(sizes) and arrivals[admitted] <= now:
                arrived = int(arrivals.searchsorted(now, "right"))
                present = np.concatenate([present, np.arange(admitted, arrived)])
                admitted = arrived
            left = remaining[present]
            speeds = policy(left, sizes[present], system) ** system.p
            waits = left / speeds
            first = waits.argmin()
            next_arrival = arrivals[admitted] if admitted < len(sizes) else np.inf
            if now + waits[first] <= next_arrival:
                left -= waits[first] * speeds
                left[first] = 0.0
                now += waits[first]
            else:
                left -= (next_arrival - now) * speeds
                now = next_arrival
            remaining[present] = left
            finish[present] = now
            present = present[left > 0]
    return finish
