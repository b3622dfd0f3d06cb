"""The last step of a decision: each job's grant, with the reason why it is not larger.

The constraints are tried from the job's own outwards: its bounds, its curve, its team's limit, its
namespace's quota, the pods that cannot be moved, and the other jobs. The reason is the first that
leaves it no faster count. If none does, there is room for it, and the policy judged a resize not
worth its pause.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from hesrpt.control.decide.bounds import Bounds
from hesrpt.control.decide.rules import Rules
from hesrpt.control.decide.state import Demand, Grant, PoolState
from hesrpt.model.pool import DEFAULT_POLICY
from hesrpt.model.reasons import Reason
from hesrpt.model.speedup import Measured, fastest_count
from hesrpt.policy.claims import Claim

# Most grants are as they were, and finding one is quicker than making it.
_shared_grant = lru_cache(maxsize=4096)(Grant)
_MOST_BLOCKERS = 8
_OUTSIDERS = (Reason.OTHER_PODS, Reason.NOT_WORTH_RENTING)
_PASSING_LIMITS = (Reason.ROOM_LENT, Reason.WAITING_FOR_QUOTA)


class _Why(NamedTuple):
    """As in Grant."""

    reason: Reason
    behind: Reason | None = None
    blockers: tuple[str, ...] = ()


class Explainer:
    """`counts` is the plan, by claim, and `seats` is how many more replicas each has room for."""

    def __init__(
        self, pool: PoolState, rules: Rules, counts: Sequence[int], seats: Sequence[int]
    ) -> None:
        self._pool, self._rules, self._seats = pool, rules, seats
        competing = rules.demands[: len(counts)]
        kept = [each for each in competing if each.bounds.keeps_minimum]
        self._held = [each for each in kept if each.bounds.held_by]
        firm = sum([each.firm_slots for each in kept if not each.bounds.held_by])
        self._movable_slots = rules.situation.slots - firm
        limits = {each.bounds.limited_by for each in rules.demands[len(counts) :]}
        # What keeps room from every job, if that is no job at all.
        self._outsider = next(filter(limits.__contains__, _OUTSIDERS), None)
        self._below_limit = rules.teams.room_below_limits(competing, counts) if rules.teams else {}
        self._quota_left = rules.quotas.left_by(rules.demands, counts) if rules.quotas else None

    def grants(self, counts: Sequence[int], held: Sequence[int]) -> dict[str, Grant]:
        """`held` is the replicas of each claim that must not make way for another job's."""
        rules, grants = self._rules, {}
        for job, (demand, claim) in enumerate(zip(rules.demands, rules.claims, strict=False)):
            count, is_turn = counts[job], claim.must_run and not demand.must_run
            wanted = _next_faster(demand.bounds, claim, count)
            if own := _own_reason(demand, claim, count, wanted, self._pool.slots):
                grants[demand.uid] = _shared_grant(count, own, is_turn, held[job])
                continue
            reason, behind, blockers = self._why_not(wanted, job, demand, claim, count)
            if reason is Reason.SHARE and count == claim.minimum and claim.must_run:
                reason = Reason.MAX_WAIT_TURN if is_turn else _why_not_fewer(demand.bounds)
            grants[demand.uid] = _shared_grant(count, reason, is_turn, held[job], behind, blockers)
        if self._held:
            # A hold is the reason for a count only while some other job would take that room.
            waiting = {uid for uid, each in grants.items() if each.behind is Reason.MIN_RUN_TIME}
            for uid, bounds, *_ in self._held:
                if bounds.held_by and grants[uid].replicas == bounds.minimum and waiting - {uid}:
                    grants[uid] = grants[uid]._replace(reason=bounds.held_by)
        if self._quota_left:
            for each in rules.demands[: len(counts)]:
                if grants[each.uid].reason is Reason.WAITING_FOR_QUOTA:
                    limit = self._quota_left.tightest(each.quotas)
                    grants[each.uid] = grants[each.uid]._replace(quota=(limit.quota, limit.key))
        for each in rules.demands[len(counts) :]:
            count, reason = each.bounds.minimum, each.bounds.limited_by
            grants[each.uid] = Grant(count, reason, held=count, unplaced=each.unplaced)
        return grants

    def _why_not(self, wanted: float, job: int, demand: Demand, claim: Claim, count: int) -> _Why:
        """For a job that would be faster at `wanted`, and could have that in an empty pool."""
        rules, bounds, width = self._rules, demand.bounds, claim.slots_per_replica
        if rules.teams and (barred := rules.teams.barred.get(demand.uid)):
            return _Why(barred)
        if (wanted - count) * width > self._below_limit.get(demand.team, math.inf):
            return _Why(Reason.TEAM_AT_LIMIT)
        if self._quota_left and wanted - count > self._quota_left.seats(demand.quotas):
            return _Why(Reason.WAITING_FOR_QUOTA)
        outbid = Reason.SHARE if count else Reason.OUTRANKED
        if rules.reach and wanted > rules.reach.counts.item(job):
            if wanted > rules.reach.if_together(job):
                return _Why(outbid, behind=Reason.KEPT_AT_MINIMUM)
            blockers = (rules.demands[each].uid for each in rules.reach.blockers(job))
            return _Why(Reason.FRAGMENTED, blockers=tuple(islice(blockers, _MOST_BLOCKERS)))
        firm = bounds.minimum if bounds.keeps_minimum and not bounds.held_by else 0
        if (wanted - firm) * width > self._movable_slots:
            return _Why(outbid, self._outsider or Reason.KEPT_AT_MINIMUM)
        has_room = count and wanted <= count + self._seats[job]
        is_costly = claim.resize_cost or claim.shrink_cost or claim.checkpoints
        if has_room and is_costly and self._pool.spec.policy == DEFAULT_POLICY:
            return _Why(Reason.RESIZE_TOO_COSTLY)
        return _Why(outbid, Reason.MIN_RUN_TIME if self._held else self._outsider)


def _own_reason(
    demand: Demand, claim: Claim, count: int, wanted: float, slots: int
) -> Reason | None:
    """Why a job would have no more even with the pool to itself, if that is so."""
    if not count:
        reason = empty_grant(demand, slots).reason
        return None if reason is Reason.OUTRANKED else reason
    bounds, room = demand.bounds, slots // claim.slots_per_replica
    if bounds.limited_by is Reason.FINISHING:
        return Reason.FINISHING
    if count + claim.step > bounds.maximum or count + claim.step > room:
        return bounds.limited_by if bounds.maximum <= room else Reason.WHOLE_POOL
    if wanted <= room:
        return None
    return Reason.WHOLE_POOL if wanted <= bounds.maximum else Reason.AT_PEAK


def _why_not_fewer(bounds: Bounds) -> Reason:
    """For a job that has only what it must keep. A hold is named later, if at all."""
    is_pinned = bounds.pins and bounds.minimum == bounds.own_minimum
    return Reason.SHARE if bounds.held_by and not is_pinned else Reason.KEPT_AT_MINIMUM


def _next_faster(bounds: Bounds, claim: Claim, count: int) -> float:
    """The least count that the job allows and that is faster than `count`. Infinite if none is."""
    if not count:
        return bounds.minimum
    fastest = fastest_count(claim.speedup, count, bounds.maximum, claim.step)
    if fastest <= count or not isinstance(claim.speedup, Measured):
        return count + claim.step if fastest > count else math.inf
    # Only a measured curve can dip on the way to its peak.
    speed, higher = claim.speedup(count), range(count + claim.step, fastest, claim.step)
    return next((each for each in higher if claim.speedup(each) > speed), fastest)


def empty_grant(demand: Demand, slots: int) -> Grant:
    """Why a job has no replicas, as far as that can be told without the other jobs. It is Outranked
    if it could run with the pool to itself."""
    bounds = demand.bounds
    if demand.claim is None or bounds.limited_by is Reason.CANNOT_LAND:
        return _shared_grant(0, bounds.limited_by)
    room = slots // bounds.slots_per_replica
    if bounds.minimum <= min(bounds.maximum, room):
        return _shared_grant(0, Reason.OUTRANKED)
    if not slots:
        return _shared_grant(0, Reason.NO_CAPACITY)
    if bounds.maximum < bounds.minimum and bounds.limited_by in _PASSING_LIMITS:
        return _shared_grant(0, bounds.limited_by)
    is_fragmented = bounds.limited_by is Reason.FRAGMENTED and bounds.minimum <= room
    return _shared_grant(0, Reason.FRAGMENTED if is_fragmented else Reason.MINIMUM_TOO_LARGE)
