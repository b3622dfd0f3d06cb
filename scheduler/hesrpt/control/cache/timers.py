"""A heap of deadlines by key, so that finding the next does not mean looking at every job."""

import heapq
import math
from collections.abc import Iterator


class Timers:
    """At most one time for each key."""

    def __init__(self) -> None:
        self._times: dict[str, float] = {}
        self._heap: list[tuple[float, str]] = []

    def set(self, key: str, time: float) -> None:
        """Replaces the key's time. A time of infinity cancels the timer."""
        is_new, is_set = self._times.pop(key, math.inf) != time, time < math.inf
        if is_new and is_set:
            heapq.heappush(self._heap, (time, key))
        if is_set:
            self._times[key] = time
        # Replaced times stay in the heap until they come up, or until they outnumber the rest.
        if len(self._heap) > 2 * len(self._times) + 16:
            self._heap = sorted((each, owner) for owner, each in self._times.items())

    def earliest(self) -> float:
        while self._heap and self._times.get(self._heap[0][1]) != self._heap[0][0]:
            heapq.heappop(self._heap)
        return self._heap[0][0] if self._heap else math.inf

    def take_due(self, now: float) -> Iterator[str]:
        while self.earliest() <= now:
            _, key = heapq.heappop(self._heap)
            del self._times[key]
            yield key
