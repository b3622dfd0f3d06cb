"""What it would cost to put one job in one pool: the job's own time, and the delay to the others.

The pool is forecast with the job and without it, by the decision that the cycle itself makes, so
teams, holds and nodes all count. That takes a decision for each departure, which a crowded pool or
a burst of arrivals cannot afford. There a `Load` stands in. It treats the pool as a queue in
heSRPT's order: the job waits for the work that is ahead of it, and delays the jobs behind it.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hesrpt.control import settings
from hesrpt.control.cache.asks import on_rented_nodes
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.decide.decision import decide
from hesrpt.control.decide.fairness.turns import Turns
from hesrpt.control.decide.forecast import forecast
from hesrpt.control.decide.state import Demand
from hesrpt.control.snapshot import PoolView, TargetView
from hesrpt.model.pool import Objective, Team
from hesrpt.model.speedup import Floats, fastest_count
from hesrpt.policy.claims import Claim
from hesrpt.policy.renting import worthwhile_count

_LEAST_WORTH = 0.001
_ROWS_KEPT_EXACT, _ROWS_FOR_A_CHANGE = 32, 8


class Prospect(NamedTuple):
    """`delay` is summed over the other jobs, and `harm` is what it adds to the pool's objective."""

    time: float = math.inf
    delay: float = 0.0
    harm: float = 0.0
    spend: float = 0.0
    """What rented nodes would cost, as the seconds of the job's time that are worth as much."""
    competes: bool = False
    """It wants room that other jobs would use, even if no `delay` could be put on that."""


def waiting_cost(claim: Claim, alone: float, objective: Objective) -> float:
    """What each second of a job's stay adds to the objective. `alone` is its best run time."""
    if objective is Objective.FLOW_TIME:
        return claim.weight
    return claim.weight / min(max(alone, claim.resize_cost), settings.LONGEST_ROUTED)


def _fastest(claim: Claim, slots: float) -> int:
    """The job's best count in that much room, or its minimum if the room is too small."""
    most = min(claim.maximum, int(slots // max(claim.slots_per_replica, 1)))
    return fastest_count(claim.speedup, claim.minimum, max(claim.minimum, most), claim.step)


def time_alone(demand: Demand, slots: int) -> float:
    """How long the rest of the job's work would take with that many slots to itself."""
    assert demand.claim is not None
    return demand.claim.remaining / demand.claim.speedup(_fastest(demand.claim, slots))


def _cost_in(pool: TrackedPool, uid: str, claim: Claim, objective: Objective) -> float:
    route = pool.jobs[uid].view.route if uid in pool.jobs else None
    alone = claim.size / claim.speedup(_fastest(claim, pool.full_size))
    return waiting_cost(claim, alone / route.handicap if route else alone, objective)


def forecast_with(
    pool: TrackedPool, demand: Demand, objective: Objective, now: float, only_at_once: bool
) -> Prospect:
    """With `only_at_once`, a pool in which the job would have to wait counts as having no room.

    Turns under maxWait and debts between teams take many decisions to follow, and are left out.
    """
    state, spec = pool.state(now, whole=True), pool.view.spec
    others = [each for each in state.demands if each.uid != demand.uid]
    spec = replace(spec, max_wait=math.inf, max_lag=0.0 if spec.has_teams else None)
    state = state._replace(spec=spec, demands=others, turns=Turns(), has_only_settled=False)
    if not (state.nodes or demand.footprint.is_plain):
        room = pool.room()
        state = state._replace(nodes=room.nodes, resources=room.resources)
    has_quotas = state.has_quotas or bool(demand.quotas)
    joined = state._replace(demands=[*others, demand], has_quotas=has_quotas)
    decision = decide(joined, now)
    if only_at_once and not decision.grants[demand.uid].replicas:
        return Prospect()
    foresee = partial(forecast, now=now, most_turns=settings.MOST_TURNS_ROUTED)
    after = {uid: outlook.finish for uid, outlook in foresee(joined, decision).items()}
    delay = harm = 0.0
    claims = {each.uid: each.claim for each in others if each.claim}
    for uid, outlook in foresee(state, None).items() if claims else ():
        if math.isfinite(later := after.get(uid, math.inf) - outlook.finish):
            delay, harm = delay + later, harm + later * _cost_in(pool, uid, claims[uid], objective)
    cuts = any(decision.grants[uid].replicas < each.current for uid, each in claims.items())
    time = after.get(demand.uid, math.inf) - now
    return Prospect(time, max(delay, 0.0), max(harm, 0.0), competes=cuts)


def on_new_nodes(pool: PoolView, target: TargetView, claim: Claim) -> Prospect:
    """For a pool that would rent nodes for the job, which then delays nobody."""
    terms, (each, _) = pool.spec.autoscale, on_rented_nodes(pool, target)
    assert terms is not None
    bounds = (claim.minimum, claim.maximum, claim.step)
    count = worthwhile_count(claim.speedup, *bounds, each, terms.worth)
    run = claim.remaining / claim.speedup(count)
    can_borrow = claim.minimum <= min(target.fit, pool.slots // target.slots_per_replica)
    wait = claim.resize_cost + (0.0 if can_borrow else terms.node_delay)
    return Prospect(wait + run, spend=run * count * each / max(terms.worth, _LEAST_WORTH))


class _Row(NamedTuple):
    """One job of a Load. `least` and `most` are slots, and `time` is its run time on `least`."""

    jobs: float
    least: float
    most: float
    slot_seconds: float
    waiting_cost: float
    time: float
    rank: float
    team: float
    quota: float
    """A number for the job's namespace, if that has a quota, and otherwise 0."""


class Load:
    """A pool's jobs as a table, against which a job is priced in a few array operations."""

    def __init__(self, pool: TrackedPool, objective: Objective, now: float) -> None:
        state = pool.state(now, whole=True)
        self._pool, self._objective = pool, objective
        self._view, self._revision = pool.view, pool.revision
        self._slots = state.slots - sum(each.firm_slots for each in state.demands if not each.claim)
        self._charged = state.teams.lingering
        self._teams: dict[str, int] = {}
        self._namespaces: dict[str, int] = {}
        self._places: dict[str, int] = {}
        self._table = np.zeros((len(_Row._fields), 2 * len(state.demands) + 1))
        for demand in state.demands:
            self.set(demand.uid, demand)

    @property
    def is_stale(self) -> bool:
        """A long table outlasts a few changes, so that rebuilding it costs little for each."""
        allowed = max(len(self._places) - _ROWS_KEPT_EXACT, 0) / _ROWS_FOR_A_CHANGE
        return self._pool.view is not self._view or self._pool.revision > self._revision + allowed

    def set(self, uid: str, demand: Demand | None) -> None:
        """None takes the job out."""
        if demand and demand.claim and demand.claim.minimum <= demand.claim.maximum:
            place = self._places.setdefault(uid, len(self._places))
            if place == self._table.shape[1]:
                self._table = np.hstack([self._table, np.zeros_like(self._table)])
            self._table[:, place] = self._row_of(demand, demand.claim)
        elif uid in self._places:
            self._table[:, self._places[uid]] = 0.0

    def prospect(self, demand: Demand, only_at_once: bool, *, must_wait: bool) -> Prospect:
        """`must_wait` is for a job of this pool, which the last decision left with nothing."""
        assert demand.claim is not None
        claim, own = demand.claim, self._row_of(demand, demand.claim)
        table = self._table[:, : len(self._places)]
        jobs, least, most, _, _, times, ranks, teams, quotas = table
        others = jobs > 0
        if demand.uid in self._places:
            others[self._places[demand.uid]] = False
        is_ours = others & (teams == own.team)
        room = self._room_of(demand.team, teams[others], most @ (others & ~is_ours))
        must_wait, room = must_wait or room < own.least, max(room, own.least)
        is_ahead = is_ours & (ranks <= own.rank)
        ahead, behind = _Row(*(table @ is_ahead)), _Row(*(table @ (is_ours & ~is_ahead)))
        wait, lacking = 0.0, ahead.least + own.least - room
        if only_at_once and (must_wait or lacking > 0):
            return Prospect()
        if only_at_once and demand.quotas:
            seats = min(each.replicas for each in demand.quotas)
            taken = least @ (others & (quotas == own.quota) & (ranks <= own.rank))
            if taken + own.least > seats * claim.slots_per_replica:
                return Prospect()
        if lacking > 0:
            wait = max(times[is_ahead].min(), ahead.slot_seconds / room * lacking / ahead.least)
        elif must_wait and others.any():
            wait = times[others].min()
        idle = max(room - ahead.most - behind.most, 0.0)
        count = _fastest(claim, max(idle, room / (ahead.jobs + 1)))
        run = claim.remaining / claim.speedup(count)
        delay = max(count * claim.slots_per_replica - idle, 0.0) * run / room
        time = wait + claim.resize_cost + run
        competes = bool(most @ others > max(self._slots - count * claim.slots_per_replica, 0))
        return Prospect(time, delay * behind.jobs, delay * behind.waiting_cost, competes=competes)

    def _room_of(self, name: str, rivals: Floats, wanted: float) -> float:
        """The slots that a team can count on, while the other teams could use `wanted`."""
        spec, slots = self._view.spec, self._slots
        if not spec.has_teams:
            return slots
        declared = {team.name: team for team in spec.teams}
        present = set(np.unique(rivals).tolist())
        names = (each for each, at in self._teams.items() if at in present and each != name)
        others = [declared.get(each) or Team(each) for each in names]
        team, charged = declared.get(name) or Team(name), self._charged.get(name, 0)
        share = slots * team.weight / (team.weight + sum(each.weight for each in others))
        share = min(share, slots - sum(each.guaranteed for each in others))
        due = max(team.guaranteed - charged, share, slots - wanted)
        return min(due, team.most - charged, slots)

    def _row_of(self, demand: Demand, claim: Claim) -> _Row:
        width, best = claim.slots_per_replica, _fastest(claim, self._slots)
        least, time = claim.minimum * width, claim.remaining / claim.speedup(claim.minimum)
        cost = _cost_in(self._pool, demand.uid, claim, self._objective)
        rank = claim.remaining / claim.speedup(best) * best * width / claim.weight
        if self._view.spec.objective is Objective.SLOWDOWN:
            rank *= claim.size / claim.speedup(best)
        # A job that cannot be parked is ahead of every other, once it has started.
        rank = -1.0 if claim.must_run else rank
        team = self._teams.setdefault(demand.team, len(self._teams))
        known, namespace = self._namespaces, demand.quotas[0].namespace if demand.quotas else ""
        quota = known.setdefault(namespace, len(known) + 1) if namespace else 0
        return _Row(1.0, least, best * width, least * time, cost, time, rank, team, quota)
