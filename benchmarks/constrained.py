"""What teams and unlike nodes add to the time of one decision, alone and together.

python -m benchmarks.constrained

The decision timed is that of 1,000 jobs on 5,000 slots, just after the widest job has been
replaced. There are 100 teams, and each job may use only one of 20 sets of nodes. The pool is full,
so nearly every constraint binds. Times are taken as in decision_speed.py, and a cell moves by about
a tenth between runs.

Among so many jobs the counts are chosen greedily, and the search for a packing is cut short. So
where sets of nodes cut across teams, one decision can leave a few slots unused or not given to the
team that is guaranteed them.
"""

import math
import random
from functools import partial

import numpy as np

from benchmarks.arguments import parser_for
from benchmarks.decision_speed import SEEDS, Size, busy_pool, compare
from hesrpt.control.decide.bounds import Bounds, Role
from hesrpt.control.decide.decision import decide
from hesrpt.control.decide.fairness.turns import Turns, Wait
from hesrpt.control.decide.state import Demand, PoolState, TeamState
from hesrpt.control.snapshot import Footprint, Shape, pack_slots
from hesrpt.model.pool import PoolSpec, Team
from hesrpt.model.reasons import Reason
from hesrpt.policy.arrivals import Arrivals

LARGE = Size(1000, 5000)
TEAMS, SETS = 100, 20
LAYOUTS = ("alike", "disjoint", "nested", "overlapping")


def teams(max_lag: float, **terms: int) -> PoolSpec:
    return PoolSpec(teams=tuple(Team(str(at), **terms) for at in range(TEAMS)), max_lag=max_lag)


SPECS = {
    "No teams": PoolSpec(),
    "No team is owed": teams(math.inf),
    "All are owed": teams(0.0),
    "Half is guaranteed, and all have limits": teams(3600.0, guaranteed=25, limit=75),
}


def sets_of_nodes(layout: str, seed: int) -> list[np.ndarray]:
    nodes, generator = np.arange(LARGE.slots), np.random.default_rng(seed)
    return {
        "alike": [nodes >= 0],
        "disjoint": [nodes % SETS == at for at in range(SETS)],
        "nested": [nodes < LARGE.slots * 0.8**at for at in range(SETS)],
        "overlapping": [generator.random(LARGE.slots) < 0.3 for _ in range(SETS)],
    }[layout]


def pool_of(spec: PoolSpec, layout: str, seed: int) -> PoolState:
    """A pool that has been shared out and placed, just after its widest job has been replaced."""
    draw, sets = random.Random(seed), sets_of_nodes(layout, seed)
    shapes = [Shape(1, None if layout == "alike" else pack_slots(each)) for each in sets]
    demands = [
        Demand(
            str(claim.sequence),
            Bounds(
                Role.COMPETING, claim.minimum, claim.maximum, Reason.AT_MAXIMUM, step=claim.step
            ),
            claim,
            Wait(),
            footprint=Footprint(draw.choice(shapes)),
            team=str(claim.sequence % TEAMS) if spec.has_teams else "",
        )
        for claim in busy_pool(LARGE, seed)[0]
    ]
    nodes = b"" if layout == "alike" else pack_slots(np.ones(LARGE.slots))
    pool = PoolState(spec, LARGE.slots, demands, Arrivals(-6000, 0, 11), Turns(), nodes=nodes)
    decision, free, placed = decide(pool, 0), np.ones(LARGE.slots, dtype=bool), []
    set_of = dict(zip(shapes, sets, strict=True))
    for demand in sorted(demands, key=lambda each: set_of[each.footprint.shape].sum()):
        shape, count = demand.footprint.shape, decision.grants[demand.uid].replicas
        live = (free & set_of[shape]).nonzero()[0][:count]
        free[live] = False
        claim, footprint = (
            demand.claim._replace(current=len(live)),
            Footprint(shape, tuple(live.tolist())),
        )
        placed.append(demand._replace(claim=claim, footprint=footprint))
    widest = max(placed, key=lambda each: each.claim.current)
    footprint, claim = widest.footprint.without_pods(), widest.claim._replace(current=0)
    placed[placed.index(widest)] = widest._replace(claim=claim, footprint=footprint)
    return pool._replace(demands=placed, teams=TeamState(decision.accounts))


def main() -> None:
    parser_for(__doc__).parse_args()
    titles = " | ".join(f"{layout.capitalize()} nodes" for layout in LAYOUTS)
    print(f"| {LARGE}, over neither | {titles} |\n" + "|---" * (len(LAYOUTS) + 1) + "|")
    plain = [partial(decide, pool_of(PoolSpec(), "alike", seed), 0) for seed in SEEDS]
    for title, spec in SPECS.items():
        cells = []
        for layout in LAYOUTS:
            constrained = (partial(decide, pool_of(spec, layout, seed), 0) for seed in SEEDS)
            took, neither = compare(zip(constrained, plain, strict=True))
            cells.append(f"{took / neither:.2f}")
        print(f"| {title} | {' | '.join(cells)} |", flush=True)
    print(f"\nOne with neither took {neither * 1000:.0f} ms.")


if __name__ == "__main__":
    main()
