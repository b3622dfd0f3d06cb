"""Compares the pools that one job could go to, and puts the comparison into words.

A pool's cost is what the job would add to the objective there: its own time to finish, weighted by
what its waiting costs, and the harm of delaying the others. The cheapest pool wins. A pool in which
the job would cost more even if it were alone is not forecast at all.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from hesrpt.control import settings
from hesrpt.control.cache.asks import on_rented_nodes
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.cache.routing.prospects import (
    Load,
    Prospect,
    forecast_with,
    on_new_nodes,
    time_alone,
    waiting_cost,
)
from hesrpt.control.decide.bounds import competing_bounds
from hesrpt.control.decide.fairness.turns import Wait
from hesrpt.control.decide.state import Demand
from hesrpt.control.estimate.estimator import Estimator
from hesrpt.control.snapshot import JobView, QuotaLimit, TargetView
from hesrpt.control.status import JobStatus
from hesrpt.model.durations import format_duration
from hesrpt.model.pool import Objective
from hesrpt.model.reasons import Reason
from hesrpt.policy.claims import Claim

_NO_WORK = Estimator(JobStatus())
_NOWHERE = "None of its pools can take it now, so it waits for the first that can."
_NO_QUOTA = "its namespace's jobs in other pools leave it too little quota"


class Choice(NamedTuple):
    pool: str
    why: str


class Candidate(NamedTuple):
    """One of a job's pools, with the job's workload and speed as they would be there."""

    pool: TrackedPool
    target: TargetView
    speed: float


class Chooser:
    """Keeps each pool's Load, and counts what forecasts have cost in the present cycle."""

    def __init__(self) -> None:
        self._loads: dict[tuple[TrackedPool, Objective], Load] = {}
        self._pools: Mapping[str, TrackedPool] = {}
        self._now, self._budget = 0.0, 0

    def begin_cycle(self, now: float, pools: Mapping[str, TrackedPool]) -> None:
        self._pools, self._now, self._budget = pools, now, settings.ROUTING_BUDGET
        for pool, objective in list(self._loads):
            if pools.get(pool.name) is not pool:
                del self._loads[pool, objective]

    def choose(
        self, view: JobView, claim: Claim, candidates: list[Candidate], home: str | None
    ) -> Choice | None:
        """`claim` is the job's at speed 1. A job that waits in `home` leaves only for a pool where
        it starts at once and does clearly better, unless it cannot run at home. None is to stay."""
        demands = {each.pool: it for each in candidates if (it := _demand_in(each, view, claim))}
        if not demands:
            return None if home else Choice(candidates[0].pool.name, _NOWHERE)
        within = {
            pool: it for pool in demands if (it := self._within_quota(demands[pool], view, pool))
        }
        outcomes = {
            each.pool.name: _NO_QUOTA if each.pool in demands else _why_unfit(each)
            for each in candidates
        }
        best_of = partial(self._best_of, view, claim, candidates, home, outcomes)
        if len(within) == len(demands) or any(pool.name == home for pool in within):
            return best_of(within, must_start=False)
        # The job follows its namespace's quota only to start at once. Otherwise it waits in the
        # pool that will be best when the quota is free.
        choice = best_of(within, must_start=True) if within else None
        if choice or any(pool.name == home for pool in demands):
            return choice
        return best_of(demands, must_start=False)

    def _best_of(
        self,
        view: JobView,
        claim: Claim,
        candidates: list[Candidate],
        home: str | None,
        passed_over: Mapping[str, str],
        demands: Mapping[TrackedPool, Demand],
        *,
        must_start: bool,
    ) -> Choice | None:
        """`passed_over` has what to say of each pool that is not among the `demands`."""
        is_by_flow = all(pool.view.spec.objective is Objective.FLOW_TIME for pool in demands)
        objective = Objective.FLOW_TIME if is_by_flow else Objective.SLOWDOWN
        judge = self._method(demands, objective, home)
        targets = {each.pool: each.target for each in candidates}
        alone = {pool: time_alone(demand, pool.full_size) for pool, demand in demands.items()}
        rate = waiting_cost(claim, min(alone.values()) * claim.size / claim.remaining, objective)
        can_stay = any(pool.name == home for pool in demands)
        outcomes, best, least = dict(passed_over), None, math.inf
        # Home comes last, and need not be forecast unless the job could start somewhere else.
        for pool in sorted(demands, key=lambda pool: (pool.name == home, alone[pool])):
            discount = settings.REROUTING_GAIN if pool.name == home else 1.0
            if pool.name == home and least == math.inf:
                return None
            outcomes[pool.name] = f"it would take {_roughly(alone[pool])} even if it were alone"
            if discount * rate * (alone[pool] + claim.resize_cost) < least:
                if pool.rental and pool.rental.can_grow and (there := demands[pool].claim):
                    prospect = on_new_nodes(pool.view, targets[pool], there)
                else:
                    prospect = judge(pool, must_start or (can_stay and pool.name != home))
                outcomes[pool.name] = _in_words(prospect)
                cost = discount * (rate * (prospect.time + prospect.spend) + prospect.harm)
                best, least = (pool, cost) if best is None or cost < least else (best, least)
        if must_start and least == math.inf:
            return None
        if best is None or best.name == home:
            return None if home else Choice(candidates[0].pool.name, _NOWHERE)
        for (pool, _), load in self._loads.items():
            load.set(view.id.uid, demands[best] if pool is best else None)
        verb = f"left pool {home} for" if home else "was routed to"
        chosen = f"It {verb} pool {best.name}, where {outcomes.pop(best.name)}."
        return Choice(best.name, " ".join([chosen, *(f"In {n} {o}." for n, o in outcomes.items())]))

    def _within_quota(self, demand: Demand, view: JobView, pool: TrackedPool) -> Demand | None:
        """A quota is shared out within a pool, so a job cannot win what is held in another pool."""
        assert demand.claim is not None
        limits = tuple(self._freshened(it, view) for it in view.quotas if it.pool == pool.name)
        if not limits:
            return demand
        most = min(demand.claim.maximum, *(each.replicas for each in limits))
        if most < demand.claim.minimum:
            return None
        return demand._replace(claim=demand.claim._replace(maximum=most), quotas=limits)

    def _freshened(self, limit: QuotaLimit, view: JobView) -> QuotaLimit:
        """A quota is read only every few seconds, so other pools may since have given some up."""
        whole = max(each.amount for each in view.quotas if each.identity == limit.identity)
        if whole == limit.amount:
            return limit
        others = (pool for name, pool in self._pools.items() if name != limit.pool)
        held = sum(pool.granted_of(limit) for pool in others)
        return limit._replace(amount=max(limit.amount, whole - held))

    def _method(
        self, demands: Mapping[TrackedPool, Demand], objective: Objective, home: str | None
    ) -> Callable[[TrackedPool, bool], Prospect]:
        """Every pool is judged in the same way, so that their costs can be compared."""

        def by_forecast(pool: TrackedPool, only_at_once: bool) -> Prospect:
            return forecast_with(pool, demands[pool], objective, self._now, only_at_once)

        def by_load(pool: TrackedPool, only_at_once: bool) -> Prospect:
            load = self._loads.get((pool, objective))
            if load is None or load.is_stale:
                load = self._loads[pool, objective] = Load(pool, objective, self._now)
            return load.prospect(demands[pool], only_at_once, must_wait=pool.name == home)

        effort = sum((len(pool.jobs) - len(pool.ended) + 1) ** 2 for pool in demands)
        if any(pool.has_choosy_jobs or not it.footprint.is_plain for pool, it in demands.items()):
            # Packing onto nodes makes each decision several times dearer.
            effort *= 3
        if effort > self._budget:
            return by_load
        self._budget -= effort
        return by_forecast


def _demand_in(candidate: Candidate, view: JobView, claim: Claim) -> Demand | None:
    """The job as that pool's decision would see it. None if it could never run there."""
    assert view.spec is not None
    pool, target, speed = candidate.pool.view, candidate.target, candidate.speed
    if candidate.pool.rental and candidate.pool.rental.can_grow:
        target = target._replace(fit=on_rented_nodes(pool, target)[1])
        pool = pool._replace(slots=target.fit * target.slots_per_replica)
    bounds = competing_bounds(view.spec, target, _NO_WORK, None)
    team = (view.team or pool.team_of(view.id.namespace)) if pool.spec.has_teams else ""
    room = min([pool.slots, *(each.most for each in pool.spec.teams if each.name == team)])
    if bounds.minimum > (most := min(bounds.maximum, int(room) // target.slots_per_replica)):
        return None
    claim = claim._replace(
        size=claim.size / speed,
        remaining=claim.remaining / speed,
        minimum=bounds.minimum,
        maximum=most,
        weight=min(claim.weight, pool.spec.max_weight),
        slots_per_replica=target.slots_per_replica,
    )
    return Demand(view.id.uid, bounds, claim, Wait(), footprint=target.footprint, team=team)


def _why_unfit(candidate: Candidate) -> str:
    rental, target = candidate.pool.rental, candidate.target
    if rental and rental.is_overdue:
        return "the nodes that were asked for have not come"
    if target.placement and target.placement.reason is Reason.CANNOT_LAND:
        return "no node can take its pods"
    return "its minimum does not fit on the nodes, or within its team's limit"


def _in_words(prospect: Prospect) -> str:
    if math.isinf(prospect.time):
        return "there was no room for it"
    if prospect.spend:
        return (
            f"it was expected to take {_roughly(prospect.time)} on rented nodes, which cost money"
        )
    effect = "compete with other jobs for room" if prospect.competes else "delay nobody"
    if prospect.delay >= 1:
        effect = f"delay others by {_roughly(prospect.delay)} in all"
    return f"it was forecast to take {_roughly(prospect.time)} and to {effect}"


def _roughly(seconds: float) -> str:
    return format_duration(round(min(seconds, settings.MAX_FORECAST)))
