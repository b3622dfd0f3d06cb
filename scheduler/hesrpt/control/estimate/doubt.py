"""A job whose size is only a belief, and when its rank must be looked at again."""

import math

from hesrpt.inference.belief import Belief


class Doubt:
    """The job keeps its rank for a trial. Each is at least as long as all before it, so a job
    causes few decisions however long it runs."""

    def __init__(self, belief: Belief, work: float) -> None:
        self.belief = belief
        self.trial_end = -math.inf
        self.has_outlasted_trial(work)

    def has_outlasted_trial(self, work: float) -> bool:
        if work < self.trial_end:
            return False
        self.trial_end = max(self.belief.trial_end(work), 2 * work)
        return True
