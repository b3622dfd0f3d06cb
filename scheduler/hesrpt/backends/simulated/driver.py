"""Runs a cycle against the simulated cluster. The clock jumps straight to the cluster's next event
or the cycle's next timer, whichever comes first, so idle time costs nothing."""

import math
from collections.abc import Callable

from hesrpt.backends.simulated.cluster import SimulatedCluster


class Driver:
    """Calls `step` whenever the cluster has changed, and at the time that `step` last returned."""

    def __init__(self, cluster: SimulatedCluster, step: Callable[[], float]) -> None:
        self._cluster = cluster
        self._step = step
        self._wake_at = -math.inf

    def run_until(self, end: float = math.inf, done: Callable[[], bool] = lambda: False) -> None:
        """Without an `end`, stops when `done` or when nothing more can happen."""
        cluster = self._cluster
        while True:
            while cluster.changed or cluster.now >= self._wake_at:
                self._wake_at = self._step()
            due = min(self._wake_at, cluster.next_event_at())
            if done() or math.isinf(min(due, end)):
                return
            cluster.advance_to(min(due, end))
            if due > end:
                return
