"""The cycle with all that an operator adds to it: forecasts, statuses, Events and a summary."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from hesrpt.control.backend import Backend
from hesrpt.control.cache.listener import Listener
from hesrpt.control.cycle import Cycle
from hesrpt.control.report.expiry import Expiry
from hesrpt.control.report.forecasts import Forecasts
from hesrpt.control.report.pools import PoolPublisher, PoolReport
from hesrpt.control.report.publisher import JobReport, Publisher


class Overview(NamedTuple):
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
        self._forecasts = Forecasts(on_forecast)
        self._publisher = Publisher(backend, self._forecasts)
        self._expiry = Expiry(getattr(backend, "expire", lambda _: None))
        self._pools = PoolPublisher(getattr(backend, "store_pool", lambda *_: None))
        self.cycle = Cycle(backend, [self._publisher, self._expiry, *listeners])
        self.summary = Overview()

    def step(self) -> float:
        """Returns the time at which to step again, even if nothing happens in the cluster."""
        wake_at = self.cycle.run_once()
        if wake_at <= self.cycle.cache.now:
            # It has just written. Look again, so that statuses tell of the result.
            wake_at = self.cycle.run_once()
        wake_at = min(wake_at, self._forecasts.refresh(self.cycle.cache))
        pools = self._pools.publish(self.cycle.cache)
        self.summary = Overview(pools, self._publisher.publish(self.cycle.cache))
        return min(wake_at, self._expiry.run(self.cycle.cache.now))
