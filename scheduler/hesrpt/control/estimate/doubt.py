"""When to rank again a job whose size is uncertain: each time that it outlasts a trial."""

import math

from hesrpt.inference.belief import Belief


class Doubt:
    """A trial is a run at one rank, to see whether the job ends. Each trial is at least as long as
    all the earlier ones together, so a job causes few decisions however long it runs."""

    def __init__(self, belief: Belief, work: float) -> None:
        self.belief = belief
        self.trial_end = -math.inf
        self.has_outlasted_trial(work)

    def has_outlasted_trial(self, work: float) -> bool:
        if work < self.trial_end:
            return False
        self.trial_end = max(self.belief.trial_end(work), 2 * work)
        return True
