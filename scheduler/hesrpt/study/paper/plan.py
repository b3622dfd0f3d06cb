"""Which experiments to run, and at what points."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import StrEnum
from itertools import product

OFFLINE_EXPONENTS = (0.05, 0.3, 0.5, 0.7, 0.9, 0.99)
ONLINE_EXPONENTS = (0.05, 0.5, 0.9)
LOADS = (0.5, 0.9, 1.5, 4.0)


class Experiment(StrEnum):
    EXAMPLES = "examples"
    OFFLINE = "offline"
    ONLINE = "online"


@dataclass(frozen=True, slots=True)
class Plan:
    experiments: Collection[Experiment] = tuple(Experiment)
    seeds: Sequence[int] = range(5)
    offline_jobs: int = 500
    online_jobs: int = 1000

    def offline_points(self) -> Sequence[float]:
        return OFFLINE_EXPONENTS if Experiment.OFFLINE in self.experiments else ()

    def online_points(self) -> Sequence[tuple[float, float]]:
        wanted = Experiment.ONLINE in self.experiments
        return list(product(ONLINE_EXPONENTS, LOADS)) if wanted else ()

    def trials(self) -> int:
        return len(self.seeds) * (len(self.offline_points()) + len(self.online_points()))
