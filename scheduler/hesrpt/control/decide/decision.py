"""The one decision, which the cycle, the forecasts and `hesrpt plan` all make."""

import math
from collections.abc import Sequence
from functools import lru_cache

from hesrpt.control.decide.fitting import fitted
from hesrpt.control.decide.holds import with_holds
from hesrpt.control.decide.layout import Layout
from hesrpt.control.decide.packing import Packing
from hesrpt.control.decide.state import Decision, Demand, Grant, PoolState
from hesrpt.control.decide.teams import Teams
from hesrpt.control.decide.turns import choose_turns
from hesrpt.model.pool import DEFAULT_POLICY
from hesrpt.model.reasons import Reason
from hesrpt.model.speedup import fastest_count
from hesrpt.policy.claims import Allocation, Claim, Policy, Situation, SituationWithBacklog
from hesrpt.policy.registry import policy_named

# Most grants are as they were, and finding one is quicker than making it.
_shared_grant = lru_cache(maxsize=4096)(Grant)


def decide(pool: PoolState, now: float) -> Decision:
    """Set aside what cannot be moved, give the turns that are owed, and let the policy choose."""
    held, hold_ends = with_holds(pool, now)
    decision = _share_out(held, now)
    if pool.nodes and hold_ends < math.inf and (unmet := _unmet_guarantees(decision)):
        # The slots add up, but another team's held pods may be on the only nodes that will do.
        held, ends = with_holds(pool, now, teams=unmet)
        released = _share_out(held, now)
        if sum(_unmet_guarantees(released).values()) < sum(unmet.values()):
            decision, hold_ends = released, ends
    if hold_ends < decision.reconsider_at:
        return decision._replace(reconsider_at=hold_ends)
    return decision


def _unmet_guarantees(decision: Decision) -> dict[str, int]:
    accounts = decision.accounts.items()
    unmet = {team: account.usable_guarantee - account.holding for team, account in accounts}
    return {team: slots for team, slots in unmet.items() if slots > 0}


def _share_out(pool: PoolState, now: float) -> Decision:
    policy, teams = policy_named(pool.spec.policy), None
    if pool.spec.has_teams:
        teams = Teams(pool, now)
        pool, policy = pool._replace(demands=teams.demands), teams.around(policy)
    competing, claims, situation = competition(pool, now)
    waits = [each.wait for each in competing]
    turns, reconsider_at = choose_turns(claims, waits, situation.slots, pool.spec, pool.turns, now)
    holders, grants = teams.afford(turns.holders) if teams else turns.holders, {}
    if holders:
        claims = [c._replace(must_run=True) if c.sequence in holders else c for c in claims]
    if claims:
        allocation, idle = _allocate(pool, policy, competing, claims, situation)
        if teams and teams.over_limit(competing, allocation.replicas):
            # Fitting onto nodes, or keeping stalled pods, has undone the policy's care for limits.
            competing, claims = teams.capped(competing, claims, policy(claims, situation).replicas)
            allocation, idle = _allocate(pool, policy, competing, claims, situation)
        reconsider_at = min(reconsider_at, now + allocation.reconsider_in)
        for each, claim, count in zip(competing, claims, allocation.replicas, strict=True):
            grants[each.uid] = _grant(pool, each, count, claim.sequence in holders, idle)
    if len(grants) < len(pool.demands):
        grants = {
            each.uid: grants.get(each.uid) or _grant(pool, each, each.bounds.minimum, False, 0)
            for each in pool.demands
        }
    decision = Decision(grants, turns, reconsider_at)
    return teams.booked(decision) if teams else decision


def competition(pool: PoolState, now: float) -> tuple[list[Demand], list[Claim], Situation]:
    """The jobs whose counts the policy chooses, their claims, and the room that is left to them."""
    slots = pool.slots - sum([_least_slots(each) for each in pool.demands if not each.claim])
    competing = [each for each in pool.demands if each.claim]
    if slots < sum([_least_slots(each) for each in competing if each.bounds.keeps_minimum]):
        # Parking those would lose their work, so they stay even though the pool has shrunk.
        competing, slots = [each for each in competing if not each.bounds.keeps_minimum], 0
    situation = Situation(slots, now, pool.spec.objective, pool.arrivals.horizon(now))
    claims = [each.claim for each in competing if each.claim]
    return competing, claims, SituationWithBacklog.of(situation, pool.backlog)


def _allocate(
    pool: PoolState,
    policy: Policy,
    competing: Sequence[Demand],
    claims: Sequence[Claim],
    situation: Situation,
) -> tuple[Allocation, int]:
    """Also returns how many slots are idle that any job could use."""
    if not pool.nodes:
        allocated, reconsider_in = policy(claims, situation)
        counts, idle = _return_unwanted_room(competing, allocated, situation.slots)
        return Allocation(counts, reconsider_in), idle
    chosen = {each.uid for each in competing}
    everyone = [*competing, *(each for each in pool.demands if each.uid not in chosen)]
    layout = Layout(pool.nodes, [(each.bounds, each.footprint) for each in everyone])
    allocated, reconsider_in = fitted(policy, claims, situation, layout)
    counts, _ = _return_unwanted_room(competing, allocated, situation.slots)
    fixed = [each.minimum for each in layout.bounds[len(counts) :]]
    if counts != allocated and not Packing(layout, counts + fixed).lands():
        counts = allocated
    return Allocation(counts, reconsider_in), 0


def _least_slots(demand: Demand) -> int:
    return demand.bounds.minimum * demand.bounds.slots_per_replica


def _return_unwanted_room(
    competing: Sequence[Demand], allocated: Sequence[int], slots: int
) -> tuple[list[int], int]:
    """Pods that have not started may keep trying if nobody took their room. Returns the counts,
    and the slots that still idle."""
    counts, idle, stalled = list(allocated), slots, []
    for index, each in enumerate(competing):
        bounds = each.bounds
        idle -= counts[index] * bounds.slots_per_replica
        if bounds.stalled_count > bounds.maximum:
            stalled.append((index, bounds))
    for index, bounds in stalled:
        needed = (bounds.stalled_count - counts[index]) * bounds.slots_per_replica
        if needed <= idle:
            counts[index], idle = bounds.stalled_count, idle - needed
    return counts, idle


def _grant(pool: PoolState, demand: Demand, count: int, is_turn: bool, idle: int) -> Grant:
    if not count:
        return empty_grant(demand, pool.slots)
    held = min(count, demand.bounds.minimum) if demand.bounds.held_by else 0
    return _shared_grant(count, _reason(pool, demand, count, is_turn, idle), is_turn, held)


def _reason(pool: PoolState, demand: Demand, count: int, is_turn: bool, idle: int) -> Reason:
    bounds, claim = demand.bounds, demand.claim
    minimum, maximum, step = bounds.minimum, bounds.maximum, bounds.step
    if claim is None or bounds.limited_by is Reason.FINISHING:
        return bounds.limited_by
    room = pool.slots // bounds.slots_per_replica
    if count == minimum and bounds.held_by:
        return bounds.held_by
    if count == minimum < maximum and (is_turn or bounds.keeps_minimum):
        return Reason.MAX_WAIT_TURN if is_turn else Reason.KEPT_AT_MINIMUM
    if count + step > maximum or count + step > room:
        return bounds.limited_by if maximum <= room else Reason.WHOLE_POOL
    if count == fastest_count(claim.speedup, minimum, maximum, step):
        return Reason.AT_PEAK
    # With room for a faster count standing idle, only the cost of a resize can be in the way.
    if idle and pool.spec.policy == DEFAULT_POLICY:
        reach = min(maximum, count + idle // bounds.slots_per_replica)
        if fastest_count(claim.speedup, count, reach, step) > count:
            return Reason.RESIZE_TOO_COSTLY
    return Reason.SHARE


def empty_grant(demand: Demand, slots: int) -> Grant:
    """Why a job gets no replicas. One that competes is Outranked, unless it could not run alone."""
    bounds = demand.bounds
    if demand.claim is None or bounds.limited_by is Reason.CANNOT_LAND:
        return Grant(0, bounds.limited_by)
    if bounds.minimum <= min(bounds.maximum, slots // bounds.slots_per_replica):
        return Grant(0, Reason.OUTRANKED)
    if not slots:
        return Grant(0, Reason.NO_CAPACITY)
    is_lent = bounds.maximum < bounds.minimum and bounds.limited_by is Reason.ROOM_LENT
    return Grant(0, Reason.ROOM_LENT if is_lent else Reason.MINIMUM_TOO_LARGE)
