"""A background thread for what the operator may list but not watch."""

import math
import threading
import time
from collections.abc import Callable


class Poller:
    """Calls `look` with each key that is due, one at a time and at least `gap` seconds apart.
    `look` must not raise. It returns the delay until that key's next look, or None for no more."""

    def __init__(self, name: str, look: Callable[[str], float | None], gap: float = 0.0) -> None:
        self._name, self._look, self._gap = name, look, gap
        self._due: dict[str, float] = {}
        self._changed, self._closed = threading.Condition(), threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._work, name=self._name, daemon=True).start()

    def close(self) -> None:
        with self._changed:
            self._closed.set()
            self._changed.notify()

    def schedule(self, key: str, delay: float = 0.0) -> None:
        with self._changed:
            self._due[key] = time.monotonic() + delay
            self._changed.notify()

    def cancel(self, key: str) -> None:
        with self._changed:
            self._due.pop(key, None)

    def _work(self) -> None:
        while not self._closed.wait(self._gap) and (key := self._next_due()) is not None:
            if (delay := self._look(key)) is not None:
                with self._changed:
                    # A look that was scheduled meanwhile stands.
                    self._due.setdefault(key, time.monotonic() + delay)

    def _next_due(self) -> str | None:
        with self._changed:
            while not self._closed.is_set():
                key = min(self._due, key=self._due.__getitem__, default="")
                if (left := self._due.get(key, math.inf) - time.monotonic()) <= 0:
                    del self._due[key]
                    return key
                self._changed.wait(left if self._due else None)
        return None
