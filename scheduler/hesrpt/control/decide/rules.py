"""The first step of a decision: everything that the counts must keep to, stated once.

Each stage narrows the jobs' claims or adds constraints, from the hardest fact to the softest:

1. ResourceQuotas. The jobs of a namespace share each one.
2. Pods that no job manages, and rented nodes that are to be emptied. Both become firm demands.
3. The nodes. No job may claim replicas that could not land even if every movable pod made way.
4. Holds, which keep a job from being cut too soon.
5. Teams: their floors and limits. A hold lapses here if its room is another team's floor.
6. Turns under maxWait, in the room that is left.
"""

from typing import NamedTuple

from hesrpt.control.decide.constraints import Constraint, room_on_nodes
from hesrpt.control.decide.fairness.holds import with_holds
from hesrpt.control.decide.fairness.other_pods import with_other_pods
from hesrpt.control.decide.fairness.teams import Teams
from hesrpt.control.decide.fairness.turns import Turns, choose_turns
from hesrpt.control.decide.placing.firm import fixed, with_spare_nodes, within_the_nodes
from hesrpt.control.decide.placing.reach import Reach
from hesrpt.control.decide.quotas import Quotas
from hesrpt.control.decide.state import Demand, PoolState
from hesrpt.policy.claims import Claim, Situation


class Rules(NamedTuple):
    demands: list[Demand]
    """Those with a claim come first. The others have one count each, and take no part."""
    claims: list[Claim]
    """As in `demands`, except that a job that is having its turn must run."""
    situation: Situation
    constraints: list[Constraint]
    turns: Turns
    turn_begins_at: float
    hold_ends_at: float
    teams: Teams | None = None
    reach: Reach | None = None
    """With the layout of `demands`. None if any free slot will do for every job."""
    quotas: Quotas | None = None


def rules_of(pool: PoolState, now: float) -> Rules:
    reach = teams = quotas = None
    if pool.has_quotas:
        quotas = Quotas(pool)
        pool = pool._replace(demands=quotas.demands)
    if pool.other_pods:
        pool = with_other_pods(pool, now)
    if pool.spare_nodes:
        pool = with_spare_nodes(pool, with_holds(pool, now)[0].demands, pool.spare_nodes)
    if pool.nodes:
        pool, reach = within_the_nodes(pool)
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
        others = (each for each in pool.demands if each.uid not in chosen)
        demands = competing + [fixed(it) if it.claim else it for it in others]
    if not (claims and situation.slots):
        reach = None
    elif teams:
        constraints += teams.constraints(competing)
    if quotas and situation.slots:
        constraints += quotas.constraints(demands, len(claims))
    if reach:
        constraints += room_on_nodes(reach.layout, len(claims))
    times = (turn_begins, hold_ends)
    return Rules(demands, claims, situation, constraints, turns, *times, teams, reach, quotas)


def competition(pool: PoolState, now: float) -> tuple[list[Demand], list[Claim], Situation]:
    """The jobs whose counts the policy chooses, their claims, and the room that is left to them."""
    slots = pool.slots - sum([each.firm_slots for each in pool.demands if not each.claim])
    competing = [each for each in pool.demands if each.claim]
    if slots < sum([each.firm_slots for each in competing if each.bounds.keeps_minimum]):
        # Parking those would lose their work, so they stay even though the pool has shrunk.
        competing, slots = [each for each in competing if not each.bounds.keeps_minimum], 0
    situation = Situation(slots, now, pool.spec.objective, pool.arrivals.horizon(now))
    return competing, [each.claim for each in competing if each.claim], situation
