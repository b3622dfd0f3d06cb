"""The rank of a job whose size is uncertain, which is revised each time it outlasts a trial."""

import math

from hesrpt.inference.belief import Belief
from hesrpt.model.job import MIN_SIZE


class Doubt:
    """A trial is a run at one rank, to see whether the job ends. Each trial is at least as long as
    all the earlier ones together, so a job causes few decisions however long it runs.

    `siblings_work` is the most that any job of the batch has done, or None for a job that is alone.
    """

    def __init__(self, belief: Belief, work: float, siblings_work: float | None = None) -> None:
        self.belief, self.siblings_work = belief, siblings_work
        self.trial_end = -math.inf
        self.has_outlasted_trial(work)

    def has_outlasted_trial(self, work: float) -> bool:
        if work < self.trial_end:
            return False
        self.trial_end = max(self.belief.trial_end(work), 2 * work)
        self.trial = max(self.trial_end - work, MIN_SIZE)
        self._at_start = self.belief.size_and_remaining(work)
        return True

    def size_and_remaining(self, work: float, is_running: bool) -> tuple[float, float]:
        """A batch learns of a job's work only when its trial ends. Until then the job's rank may
        not fall, or its siblings would displace it, although the same work counts against them."""
        found, held = self.belief.size_and_remaining(work), self._at_start
        is_held = is_running and self.siblings_work is not None
        return held if is_held and held[0] * held[1] < found[0] * found[1] else found
