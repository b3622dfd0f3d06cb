"""The room that a job takes up, counting the pods that it may be about to have."""

import math
from dataclasses import dataclass

from hesrpt.control.snapshot import Pods

# Pods can still appear after the grow that asked for them is undone, and watches run late. So
# a grow holds its room until its pods are seen, or for this long.
WRITE_MEMORY = 15.0
# A shrink gives the previous grow this long to show, which is cheaper than waiting out the above.
_GROW_SETTLING = 2.0


@dataclass(slots=True)
class Holding:
    replicas: int = 0
    live: int = 0
    terminating: int = 0
    promised: int = 0
    grown_at: float = -math.inf
    shrunk_at: float = -math.inf

    @property
    def held(self) -> int:
        # Controllers make new pods without waiting for the old ones to go, so those come on top.
        return max(self.replicas, self.live, self.promised) + self.terminating

    def observe(self, now: float, replicas: int, pods: Pods) -> None:
        self.replicas, self.live, self.terminating = replicas, pods.live, pods.terminating
        if pods.live >= self.promised or now >= self.grown_at + WRITE_MEMORY:
            self.promised = 0

    def review_at(self) -> float:
        return self.grown_at + WRITE_MEMORY if self.promised else math.inf

    def note_write(self, now: float, replicas: int) -> None:
        """Call this for any write that may have taken effect."""
        if replicas > self.replicas:
            self.promised, self.grown_at = max(self.promised, replicas), now
        else:
            self.shrunk_at = now

    def may_shrink_at(self) -> float:
        return self.grown_at + _GROW_SETTLING if self.promised else -math.inf

    def may_grow_at(self) -> float:
        """Until a shrink is seen, its doomed pods would be mistaken for those of a new grow."""
        unseen = max(self.live, self.promised) > self.replicas
        return self.shrunk_at + WRITE_MEMORY if unseen else -math.inf
