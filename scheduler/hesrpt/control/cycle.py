"""The cycle: take a snapshot, bring the cache up to date, decide, and apply.

The cycle acts on the state that it sees, never on an event, so a missed or repeated change does no
harm. A move that takes several steps, such as a grow that waits for a shrink, takes several cycles.
"""

from collections.abc import Sequence

from hesrpt.compat.backends import full_backend
from hesrpt.control.apply import apply
from hesrpt.control.backend import Backend
from hesrpt.control.cache.cache import Cache
from hesrpt.control.cache.listener import Listener


class Cycle:
    """Running a cycle again on an unchanged cluster decides nothing and writes nothing."""

    def __init__(self, backend: Backend, listeners: Sequence[Listener] = ()) -> None:
        self._backend = full_backend(backend)
        self.cache = Cache(listeners, self._backend.history)
        self._wanted: dict[str, int] = {}

    def run_once(self) -> float:
        """Returns the time at which to run again, even if nothing happens in the cluster."""
        self.cache.sync(self._backend.snapshot())
        self.cache.decide_where_due()
        retry_at = apply(self.cache, self._backend)
        wanted = {name: it.rental.wanted for name, it in self.cache.pools.items() if it.rental}
        for name, nodes in wanted.items():
            self._backend.rent(name, nodes)
        if wanted != self._wanted:
            # A dry-run's nodes come at once, and nothing in the cluster would tell of them.
            self._wanted, retry_at = wanted, self.cache.now
        return min(retry_at, self.cache.review_at())
