"""Forecasts when each job will finish if no more arrive. policy/forecast.py moves time forward, and
calls `decide` as its policy, so that forecasts follow the same teams, holds and nodes."""

import math
from collections.abc import Sequence
from dataclasses import replace

from hesrpt.control.decide.decision import decide
from hesrpt.control.decide.rules import competition
from hesrpt.control.decide.state import Decision, Demand, Grant, PoolState, Protection
from hesrpt.control.settings import MOST_TURNS_FORECAST
from hesrpt.control.status import Outlook
from hesrpt.policy import forecast as simulation
from hesrpt.policy.claims import Allocation, Claim, Policy, Situation


def forecast(
    pool: PoolState,
    standing: Decision | None,
    now: float,
    budget: int = simulation.DEFAULT_BUDGET,
    most_turns: int = MOST_TURNS_FORECAST,
) -> dict[str, Outlook]:
    """The outlook of each competing job, by uid. A job that can never run finishes at infinity."""
    demands = list(map(_at_median_size, pool.demands))
    if pool.nodes:
        demands = list(map(_with_only_firm_pods, demands))
    competing, claims, situation = competition(pool._replace(demands=demands), now)
    policy = future_decisions(pool._replace(demands=demands), standing, most_turns)
    limits = {at: it.time_left for at, it in enumerate(competing) if it.time_left < math.inf}
    found = simulation.forecast(claims, situation, policy, budget=budget, time_left=limits)
    outlooks = map(Outlook, found.finish, found.next_change)
    return {demand.uid: outlook for demand, outlook in zip(competing, outlooks, strict=True)}


def _with_only_firm_pods(demand: Demand) -> Demand:
    """Nobody knows where a job's movable pods will be later, so only its firm pods stay put."""
    footprint, shape = demand.footprint, demand.footprint.shape
    if not demand.firm_slots:
        return demand._replace(footprint=footprint.without_pods())
    live = footprint.live[: demand.firm_slots // shape.slots]
    return demand._replace(footprint=footprint._replace(live=live, stopping=()))


def _at_median_size(demand: Demand) -> Demand:
    if not (demand.claim and demand.doubt):
        return demand
    belief, work = demand.doubt
    size = belief.quantile(0.5, work)
    claim = demand.claim._replace(size=size, remaining=size - work, trial=math.inf)
    return demand._replace(claim=claim)


def _still_rented(pool: PoolState, present: Sequence[Demand]) -> int:
    """The slots that a rented pool would keep for those jobs, once the others have ended."""
    if not (pool.asks and (terms := pool.spec.autoscale) and pool.rentable >= terms.max_nodes > 0):
        return pool.slots
    asks = ((pool.asks.get(it.uid) or it.bounds.maximum, it.bounds) for it in present)
    slots = sum(max(ask, bounds.minimum) * bounds.slots_per_replica for ask, bounds in asks)
    node_slots = pool.rentable // terms.max_nodes
    return max(math.ceil(slots / node_slots), terms.min_nodes) * node_slots


def future_decisions(
    pool: PoolState, standing: Decision | None, most_turns: int = MOST_TURNS_FORECAST
) -> Policy:
    """A policy to be asked in order of time, which keeps the jobs' waits as the cache would.
    Turns, holds and debts between teams are followed only for about `most_turns` decisions."""
    demands = {each.claim.sequence: each for each in pool.demands if each.claim}
    waits = {sequence: demand.wait for sequence, demand in demands.items()}
    pool = pool._replace(has_only_settled=False, has_only_new_holds=False)
    fixed = [each for each in pool.demands if not each.claim]
    turns_seen = asked = 0

    def note_waits(claims: Sequence[Claim], counts: Sequence[int], now: float) -> None:
        for claim, count in zip(claims, counts, strict=True):
            wait = waits[claim.sequence]
            waits[claim.sequence] = wait.after(
                now, count > 0, pool.spec.max_wait, claim.resize_cost
            )

    def note_resizes(claims: Sequence[Claim], counts: Sequence[int], now: float) -> float:
        """Each resize renews the job's protection. Returns when the first new hold ends that could
        change a count. A minRunTime cannot, until something else has changed."""
        ends = [math.inf]
        for claim, count in zip(claims, counts, strict=True):
            demand = demands[claim.sequence]
            if (was := demand.protection) and count != claim.current:
                # A job that was running has by now had its time to save.
                time_to_save = 0.0 if claim.current else was.time_to_save
                resumes_at = now + claim.cost_of(count)
                renewed = Protection(was.min_run_time, time_to_save, now, resumes_at)
                demands[claim.sequence] = demand._replace(protection=renewed)
                ends += [renewed.after(time_to_save)] if time_to_save and count else []
        return min(ends)

    def policy(claims: Sequence[Claim], situation: Situation) -> Allocation:
        nonlocal pool, standing, turns_seen, asked
        now = situation.now
        turns_seen += any(waits[claim.sequence].review_at <= now for claim in claims)
        if turns_seen > most_turns:
            pool = pool._replace(spec=replace(pool.spec, max_wait=math.inf))
        if (asked := asked + 1) == most_turns + len(demands):
            # Lending and paying back come to the entitlements in the long run.
            max_lag = 0.0 if pool.spec.has_teams else None
            pool = pool._replace(spec=replace(pool.spec, max_lag=max_lag))
            # Holds that overlap could otherwise call for new decisions without end.
            demands.update({at: each._replace(protection=None) for at, each in demands.items()})
        note_waits(claims, [claim.current for claim in claims], now)
        present = [
            demands[claim.sequence]._replace(claim=claim, wait=waits[claim.sequence])
            for claim in claims
        ]
        decision, standing = standing, None
        if decision is None or decision.reconsider_at <= now:
            slots = min(situation.slots, _still_rented(pool, present))
            slots += sum(each.firm_slots for each in fixed)
            decision = decide(pool._replace(slots=slots, demands=present + fixed), now)
        pool = pool._replace(
            turns=decision.turns,
            granted={},
            made_way=(),
            teams=pool.teams._replace(accounts=decision.accounts),
        )
        counts = [decision.grants.get(demand.uid, Grant()).replicas for demand in present]
        note_waits(claims, counts, now)
        hold_ends = note_resizes(claims, counts, now)
        changes = (
            waits[claim.sequence].review_at
            for claim in claims
            if claim.sequence in decision.turns.holders or not waits[claim.sequence].starving
        )
        due = min(decision.reconsider_at, hold_ends, min(changes, default=math.inf))
        return Allocation(counts, reconsider_in=due - now)

    return policy
