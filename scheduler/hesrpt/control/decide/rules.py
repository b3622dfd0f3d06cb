"""The first step of a decision: everything that the counts must keep to, stated once.

Each stage narrows the jobs' claims or adds constraints, from the hardest fact to the softest:

1. The nodes. No job may claim replicas that could not land even if every movable pod made way.
2. Holds, which keep a job from being cut too soon.
3. Teams: their floors and limits. A hold lapses here if its room is another team's floor.
4. Turns under maxWait, in the room that is left.
"""

from typing import NamedTuple

import numpy as np

from hesrpt.control.decide.bounds import Role
from hesrpt.control.decide.constraints import Constraint, room_on_nodes
from hesrpt.control.decide.fairness.holds import with_holds
from hesrpt.control.decide.fairness.teams import Teams
from hesrpt.control.decide.fairness.turns import Turns, choose_turns
from hesrpt.control.decide.placing.layout import Layout
from hesrpt.control.decide.placing.packing import Packing
from hesrpt.control.decide.placing.reach import Reach
from hesrpt.control.decide.state import Demand, PoolState
from hesrpt.model.reasons import Reason
from hesrpt.policy.claims import Claim, Situation


class Rules(NamedTuple):
    demands: list[Demand]
    """Those with a claim come first. The others have one count each, and take no part."""
    claims: list[Claim]
    """As in `demands`, except that a job that is having its turn must run."""
    situation: Situation
    constraints: list[Constraint]
    turns: Turns
    review_at: float
    """When the clock alone will change these rules."""
    teams: Teams | None = None
    reach: Reach | None = None
    """With the layout of `demands`. None if any free slot will do for every job."""


def rules_of(pool: PoolState, now: float) -> Rules:
    reach = teams = None
    if pool.nodes:
        pool, reach = _within_the_nodes(pool)
    pool, hold_ends = with_holds(pool, now)
    if pool.spec.has_teams:
        teams = Teams(pool, now)
        pool = pool._replace(demands=teams.demands)
    competing, claims, situation = competition(pool, now)
    waits = [each.wait for each in competing]
    turns, turn_begins = choose_turns(claims, waits, situation.slots, pool.spec, pool.turns, now)
    if holders := teams.afford(turns.holders) if teams else turns.holders:
        claims = [c._replace(must_run=True) if c.sequence in holders else c for c in claims]
    demands, constraints = competing, list[Constraint]()
    if len(competing) < len(pool.demands):
        chosen = {each.uid for each in competing}
        demands = competing + [_fixed(each) for each in pool.demands if each.uid not in chosen]
    if not (claims and situation.slots):
        reach = None
    elif teams:
        constraints += teams.constraints(competing)
    if reach:
        constraints += room_on_nodes(reach.layout, len(claims))
    review_at = min(hold_ends, turn_begins)
    return Rules(demands, claims, situation, constraints, turns, review_at, teams, reach)


def competition(pool: PoolState, now: float) -> tuple[list[Demand], list[Claim], Situation]:
    """The jobs whose counts the policy chooses, their claims, and the room that is left to them."""
    slots = pool.slots - sum([each.firm_slots for each in pool.demands if not each.claim])
    competing = [each for each in pool.demands if each.claim]
    if slots < sum([each.firm_slots for each in competing if each.bounds.keeps_minimum]):
        # Parking those would lose their work, so they stay even though the pool has shrunk.
        competing, slots = [each for each in competing if not each.bounds.keeps_minimum], 0
    situation = Situation(slots, now, pool.spec.objective, pool.arrivals.horizon(now))
    return competing, [each.claim for each in competing if each.claim], situation


def _within_the_nodes(pool: PoolState) -> tuple[PoolState, Reach]:
    """Also puts the demands in the order of the layout, with the claims first."""
    demands = sorted(pool.demands, key=lambda each: each.claim is None)
    layout = Layout(pool.nodes, [(each.bounds, each.footprint) for each in demands], pool.resources)
    firm = layout.least.copy()
    if pool.spec.has_teams:
        # Any other reason to keep a minimum gives way to another team's guarantee.
        for job in firm.nonzero()[0].tolist():
            if demands[job].claim:
                firm[job] = demands[job].bounds.own_minimum * demands[job].bounds.pins
    lacking = np.minimum(firm, layout.most) * layout.pods_each - layout.placed_within(firm)
    if (lacking > 0).any() and len(stuck := Packing(layout, firm, firm).shortfalls().nonzero()[0]):
        for job in stuck.tolist():
            unplaced = int(lacking[job] // layout.pods_each[job])
            demands[job] = _fixed(demands[job])._replace(unplaced=unplaced)
        return _within_the_nodes(pool._replace(demands=demands))
    reach = Reach(layout, firm)
    by_slots = firm + (pool.slots - firm @ layout.widths) // np.maximum(layout.widths, 1)
    for job in (reach.counts < np.minimum(layout.most, by_slots)).nonzero()[0].tolist():
        if claim := demands[job].claim:
            most = max(reach.counts.item(job), claim.minimum * claim.must_run)
            demands[job] = demands[job]._replace(claim=claim._replace(maximum=most))
    return pool._replace(demands=demands), reach


def _fixed(demand: Demand) -> Demand:
    """A job that cannot be parked keeps its minimum as it is, even where that has no room."""
    if demand.claim is None:
        return demand
    bounds = demand.bounds._replace(role=Role.LEFT_ALONE, limited_by=Reason.KEPT_AT_MINIMUM)
    return demand._replace(bounds=bounds, claim=None)
