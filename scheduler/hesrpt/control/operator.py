"""The cycle with all that an operator adds to it: forecasts, statuses, Events and a summary."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from hesrpt.control.backend import Backend
from hesrpt.control.cycle import Cycle
from hesrpt.control.listener import Listener
from hesrpt.control.outlooks import Outlooks
from hesrpt.control.reporter import JobReport, Reporter
from hesrpt.control.snapshot import PoolView
from hesrpt.control.state import NO_POOL


class PoolReport(NamedTuple):
    view: PoolView
    granted_slots: int
    held_slots: int


class Summary(NamedTuple):
    """Immutable, and replaced whole after each cycle, so that any thread may read it."""

    pools: Sequence[PoolReport] = ()
    jobs: Sequence[JobReport] = ()


class Operator:
    def __init__(
        self,
        backend: Backend,
        listeners: Sequence[Listener] = (),
        on_forecast: Callable[[], None] | None = None,
    ) -> None:
        self._outlooks = Outlooks(on_forecast)
        self._reporter = Reporter(backend, self._outlooks)
        self.cycle = Cycle(backend, [self._reporter, *listeners])
        self.summary = Summary()

    def step(self) -> float:
        """Returns the time at which to step again, even if nothing happens in the cluster."""
        wake_at = self.cycle.run_once()
        if wake_at <= self.cycle.state.now:
            # It has just written. Look again, so that statuses tell of the result.
            wake_at = self.cycle.run_once()
        wake_at = min(wake_at, self._outlooks.refresh(self.cycle.state))
        pools = [
            PoolReport(pool.view, pool.granted_slots(), pool.held_slots())
            for name, pool in self.cycle.state.pools.items()
            if name != NO_POOL
        ]
        self.summary = Summary(pools, self._reporter.publish(self.cycle.state))
        return wake_at
