"""The one decision, which the cycle, the forecasts and `hesrpt plan` all make.

It is a pure function of the pool's state and the time. Its five steps are numbered below.
"""

import math
from collections.abc import Set
from operator import mul

from hesrpt.control.decide.choose import Chooser
from hesrpt.control.decide.idle_room import IdleRoom
from hesrpt.control.decide.plan import Plan
from hesrpt.control.decide.reasons import Explainer
from hesrpt.control.decide.rules import rules_of
from hesrpt.control.decide.state import SPARE_NODES, Decision, PoolState
from hesrpt.model.pool import DEFAULT_POLICY
from hesrpt.policy.registry import policy_named, shares_of


def decide(pool: PoolState, now: float) -> Decision:
    # 1. State the constraints.
    rules = rules_of(pool, now)
    claims, situation = rules.claims, rules.situation
    counts, plan, reconsider_in = list[int](), None, math.inf
    if claims:
        # 2. Price the jobs' work, once.
        shares = shares_of(policy_named(pool.spec.policy), claims, situation, pool.backlog)
        # 3. Choose the counts of most value.
        counts = shares.counts
        if rules.reach:
            # 4. Pack them onto the nodes, and choose again for what does not land.
            plan = Plan(pool, rules, rules.reach, Chooser(rules, shares))
            counts = plan.counts.tolist()
        elif rules.constraints:
            chooser = Chooser(rules, shares)
            counts = chooser.filled(chooser.best()).tolist()
        reconsider_in = shares.reconsider_in(counts)
    widths = [each.slots_per_replica for each in claims]
    idle = IdleRoom(rules, counts, situation.slots - sum(map(mul, counts, widths)), plan)
    if pool.asks and pool.spec.policy == DEFAULT_POLICY:
        idle.use_what_was_rented(pool.asks)
    seats = plan.seats().tolist() if plan else [idle.slots // width for width in widths]
    explainer = Explainer(pool, rules, idle.counts, seats)
    if idle.slots:
        idle.let_stalled_pods_try()
    # 5. Explain each grant by the constraint that bound it.
    held = plan.packing.held.tolist() if plan else [0] * len(claims)
    grants = explainer.grants(idle.counts, held)
    pods = frozenset(it.uid for it in pool.other_pods if it.uid in grants)
    spare = sum(it.firm_slots for it in rules.demands[len(claims) :] if it.uid == SPARE_NODES)
    if len(claims) < len(grants):
        grants = {each.uid: grants[each.uid] for each in pool.demands}
    review_at = min(rules.turn_begins_at, now + reconsider_in)
    decision = Decision(
        grants,
        rules.turns,
        review_at if pool.has_only_new_holds else min(review_at, rules.hold_ends_at),
        other_pods=pods,
        spare_slots=spare,
        hold_ends_at=rules.hold_ends_at,
    )
    return rules.teams.booked(decision) if rules.teams else decision


def with_room_lent(pool: PoolState, decision: Decision, pods: Set[str], now: float) -> Decision:
    """Starts parked jobs in the room that `decision` keeps for those pods, and resizes no other."""
    if not pods & decision.other_pods or all(each.replicas for each in decision.grants.values()):
        return decision
    running = {uid: each for uid, each in decision.grants.items() if each.replicas}
    demands = [
        it._replace(claim=it.claim._replace(maximum=running[it.uid].replicas))
        if it.claim and it.uid in running
        else it
        for it in pool.demands
    ]
    kept = [each for each in pool.other_pods if each.uid in decision.other_pods - pods]
    lent = decide(pool._replace(demands=demands, other_pods=kept, granted=decision.grants), now)
    counts = {uid: each.replicas for uid, each in lent.grants.items() if each.replicas}
    if not counts.items() > {uid: each.replicas for uid, each in running.items()}.items():
        return decision
    return lent._replace(grants={**lent.grants, **running}, other_pods=decision.other_pods)
