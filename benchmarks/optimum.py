"""How far `hesrpt` is from the exact optimum, on cases small enough to solve.

python -m benchmarks.optimum

Seeded random cases mix power laws, Amdahl curves, measured curves with dips, maximums and both
objectives. All jobs are there at the start, and resizing is free. The optimum is the best of one
linear programme for each finishing order, whose variables are the time spent on each whole-replica
allocation between departures. The gap is the whole schedule's cost over that, less 1. The worst gap
is that of the sample, and not a bound.
"""

import itertools
import random
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from benchmarks.arguments import parser_for
from hesrpt.model.pool import Objective
from hesrpt.model.speedup import Amdahl, Measured, PowerLaw, Speedup
from hesrpt.policy.claims import Claim, Situation
from hesrpt.policy.forecast import forecast
from hesrpt.policy.registry import policy_named


class Family(NamedTuple):
    title: str
    cases: int
    jobs: tuple[int, int]
    slots: tuple[int, int]
    lumpy: bool


FAMILIES = [
    Family("2 to 4 jobs on 4 to 12 slots", 200, (2, 4), (4, 12), lumpy=False),
    Family("The same, with minimums and steps", 200, (2, 4), (4, 12), lumpy=True),
    Family("5 jobs on 4 to 8 slots, with minimums and steps", 40, (5, 5), (4, 8), lumpy=True),
    Family("2 or 3 jobs on 33 to 48 slots, with minimums and steps", 60, (2, 3), (33, 48), True),
]


class Case(NamedTuple):
    """Every job is there at the start, and resizing is free."""

    claims: list[Claim]
    situation: Situation

    def counts(self, claim: Claim) -> range:
        return range(claim.minimum, min(claim.maximum, self.situation.slots) + 1, claim.step)

    def weights(self) -> np.ndarray:
        if self.situation.objective is Objective.FLOW_TIME:
            return np.ones(len(self.claims))
        return np.array([max(map(job.speedup, self.counts(job))) / job.size for job in self.claims])

    def cost_under(self, policy: str) -> float:
        return self.weights() @ forecast(*self, policy_named(policy)).finish

    def least_cost(self) -> float:
        """For each finishing order, a linear programme in the time spent on each allocation.

        Between two departures, time costs the weight of the jobs that are left, and only they run.
        """
        choices = itertools.product(*([0, *self.counts(claim)] for claim in self.claims))
        counts = np.array([each for each in choices if sum(each) <= self.situation.slots]).T
        speeds = np.array([job.speedup.over(k) for job, k in zip(self.claims, counts, strict=True)])
        weights, sizes = self.weights(), [claim.size for claim in self.claims]
        costs = []
        for order in map(list, itertools.permutations(range(len(sizes)))):
            phases = [speeds[:, ~counts[order[:gone]].any(axis=0)] for gone in range(len(order))]
            rates = [weights[order[gone:]].sum() for gone in range(len(order))]
            rate_of_each = np.repeat(rates, [phase.shape[1] for phase in phases])
            costs.append(linprog(rate_of_each, A_eq=np.hstack(phases), b_eq=sizes).fun)
        return min(costs)


def random_curve(draw: random.Random, slots: int) -> Speedup:
    kind = draw.randrange(3)
    if kind == 0:
        return PowerLaw(draw.uniform(0.3, 0.95))
    if kind == 1:
        return Amdahl(draw.uniform(0.6, 0.99))
    points, speedup = [], 1.0
    for doubling in range(1, slots.bit_length() + 1):
        speedup *= draw.uniform(0.9, 2.0)
        points.append((2**doubling, speedup))
    return Measured.through(points)


def random_case(family: Family, seed: int) -> Case:
    draw = random.Random(f"{family.jobs} {family.slots} {family.lumpy} {seed}")
    slots = draw.randint(*family.slots)
    claims = []
    for sequence in range(draw.randint(*family.jobs)):
        size = 100 * draw.lognormvariate(0, 1)
        minimum = draw.choice([1, draw.randint(1, slots // 2)]) if family.lumpy else 1
        step = draw.choice([1, 1, 2, minimum]) if family.lumpy else 1
        maximum = draw.choice([slots, draw.randint(minimum, slots)])
        curve = random_curve(draw, slots)
        claims.append(Claim(sequence, size, size, curve, 0.0, minimum, maximum, step))
    return Case(claims, Situation(slots, objective=draw.choice(list(Objective))))


def main() -> None:
    parser_for(__doc__).parse_args()
    print("| Cases | Count | Exact | Mean gap | Worst gap | `hesrpt-rounded`, mean and worst |")
    print("|---" * 6 + "|")
    for family in FAMILIES:
        cases = [random_case(family, seed) for seed in range(family.cases)]
        least = np.array([case.least_cost() for case in cases])
        gaps = np.array([case.cost_under("hesrpt") for case in cases]) / least - 1
        rounded = np.array([case.cost_under("hesrpt-rounded") for case in cases]) / least - 1
        print(
            f"| {family.title} | {len(cases)} | {(gaps < 1e-6).sum()} | {gaps.mean():.3%} "
            f"| {gaps.max():.2%} "
            f"| {rounded.mean():.1%}, {rounded.max():.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
