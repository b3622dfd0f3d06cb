"""A delay before the next attempt, which doubles with each failure up to a cap."""

import math
from dataclasses import dataclass

from hesrpt.model.reasons import Problem


def delay_after(failures: int, first: float, longest: float) -> float:
    return min(first * 2.0 ** min(failures - 1, 30), longest)


@dataclass(slots=True)
class Backoff:
    """The failures so far, and when to try again. `problem` is kept until `clear` is called."""

    first: float
    longest: float
    failures: int = 0
    until: float = -math.inf
    problem: Problem | None = None

    def fail(self, now: float, problem: Problem) -> None:
        self.failures += 1
        self.until = now + delay_after(self.failures, self.first, self.longest)
        self.problem = problem

    def clear(self) -> None:
        self.failures, self.until, self.problem = 0, -math.inf, None
