"""Adds up what a rented pool's jobs ask for, and turns that into whole nodes.

A job asks for the count that is worth paying for (policy/renting.py), as if every node that the
pool may rent were there. It asks for nothing that it could not use: replicas that have failed to
start, more than its team or its quota allows, or a grow that would not repay its pause. And a job
that will end before a new node could come asks only to keep nodes, and not for new ones.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.decide.bounds import Role, bounds_of, retry_limit
from hesrpt.control.decide.placing.layout import ROUNDING
from hesrpt.control.settings import STALLS_ON_RENTED_NODES
from hesrpt.control.snapshot import PoolView, TargetView, unpack_slots
from hesrpt.model.pool import Autoscale
from hesrpt.model.reasons import Reason
from hesrpt.model.speedup import fastest_count
from hesrpt.policy.registry import RIGID_POLICIES
from hesrpt.policy.renting import is_worth_growing, worthwhile_count


class Ask(NamedTuple):
    """`each` is the slots that one replica is paid for, with its part of a node's leftovers."""

    replicas: int
    each: float
    head: int = 0

    @property
    def slots(self) -> float:
        return self.replicas * self.each + self.head * bool(self.replicas)


class Wants(NamedTuple):
    """In nodes. The pool should get at least `to_rent`, and keep at most `to_keep`."""

    to_rent: int
    to_keep: int


class Asks:
    """`may_retry` says whether a job whose pods have failed to start may have a node again."""

    def __init__(
        self, pool: PoolView, terms: Autoscale, may_retry: Callable[[TrackedJob], bool], now: float
    ) -> None:
        assert pool.rented is not None
        self._pool, self._terms, self._may_retry, self._now = pool, terms, may_retry, now
        self._size = max(pool.rented.node_slots, 1)
        self._most = terms.max_nodes * self._size
        self._is_rigid = pool.spec.policy in RIGID_POLICIES
        self.replicas: dict[str, int] = {}
        """What each job has asked for, by uid. Jobs beyond the pool's largest size are left out."""
        self._teams = {team.name: team for team in pool.spec.teams}
        # By namespace, the fraction of its quota that its jobs have asked for so far.
        self._quota_used: dict[str, float] = {}

    def in_nodes(
        self, jobs: Iterable[tuple[TrackedJob, str]], fixed: Iterable[tuple[str, int]]
    ) -> Wants:
        """`jobs` has each with its team. `fixed` has teams with slots that they hold besides."""
        pool, held, delay = self._pool, Counter[str](), self._terms.node_delay
        for team, slots in fixed:
            held[team] += slots
        # Other pods' slots are on nodes that are paid for all the same.
        lasting = others = float(max(_bare_slots(pool).sum() - pool.slots, 0))
        ending = ending_work = 0.0
        firm, by_width = list[TrackedJob](), Counter[int]()
        for job, team in jobs:
            ask = self._within_limit(self._within_quota(self.of(job, team), job), job, team, held)
            self.replicas[job.id.uid] = ask.replicas
            if job.bounds.keeps_minimum or job.bounds.role is not Role.COMPETING:
                firm.append(job)
            elif ask.replicas:
                by_width[job.bounds.slots_per_replica] += math.ceil(ask.slots)
            if (time := self._time_left(job, ask)) < delay:
                ending += ask.slots
                ending_work += min(ask.slots, pool.slots) * time
            elif (lasting := lasting + ask.slots) >= self._most:
                break
        if lasting + ending == others:
            return Wants(0, 0)
        # Brief jobs that are too many for the present nodes to finish in time do need more.
        late = max(0.0, 1 - pool.slots * delay / ending_work) if ending_work else 0.0
        least = self._beside_firm_pods(firm, by_width)
        totals = (lasting + ending * late, lasting + ending)
        return Wants(*(max(least, math.ceil(it / self._size - ROUNDING)) for it in totals))

    def of(self, job: TrackedJob, team: str) -> Ask:
        spec, target, bounds = job.view.spec, job.view.target, job.bounds
        width, head = bounds.slots_per_replica, job.footprint.leader
        if not (spec and target) or bounds.role is not Role.COMPETING:
            return Ask(bounds.minimum, width)
        each, fit = on_rented_nodes(self._pool, target)
        fit = fit or job.expectations.replicas
        least, most, _ = bounds_of(spec, target._replace(fit=fit), None, bounds.keeps_minimum)
        if (stall := job.stall) and not (stall.keeps and stall.failures <= STALLS_ON_RENTED_NODES):
            retry = (
                retry_limit(spec, target._replace(fit=fit), stall.keeps) if stall.keeps else least
            )
            most = min(most, retry if self._may_retry(job) else stall.keeps)
        if job.quota_limit is not None:
            most = min(most, job.quota_limit)
        if bounds.limited_by is Reason.FINISHING:
            least = most = job.expectations.replicas
        if bounds.pins and not bounds.keeps_minimum and least * width > self._room_to_pin(team):
            most = 0
        if self._is_rigid:
            count = min(max(spec.requested or least, least), most)
        else:
            curve = job.estimator.current.speedup
            count = worthwhile_count(curve, least, most, spec.step, each, self._terms.worth)
            has = job.expectations.replicas
            if 0 < least <= has < count and not self._would_gain(job, count):
                count = has
            elif count and not has:
                present = fastest_count(curve, least, self._pool.slots // width, spec.step) or least
                if present < count and self._time_at(job, present) < self._terms.node_delay:
                    count = present
        return Ask(count if count >= least else 0, each, head.slots if head else 0)

    def _would_gain(self, job: TrackedJob, count: int) -> bool:
        if job.estimator.doubt or job.estimator.overrunning:
            return True
        return is_worth_growing(job.claim(self._now, self._pool.spec.max_weight), count)

    def _room_to_pin(self, team: str) -> float:
        """A job that cannot be parked may not start in other teams' guarantees."""
        others = sum(each.guaranteed for name, each in self._teams.items() if name != team)
        own = self._teams[team].guaranteed if team in self._teams else 0
        return max(self._most - others, own) if others else math.inf

    def _within_quota(self, ask: Ask, job: TrackedJob) -> Ask:
        """Each job's allowance counts on the others' pods making way, so they share it here."""
        quota, firm = job.view.quota, job.bounds.minimum * job.bounds.keeps_minimum
        if quota is None or (room := max(quota.replicas, job.expectations.live) - firm) <= 0:
            return ask
        used = self._quota_used.get(job.id.namespace, 0.0)
        count = _at_most(firm + int(room * (1 - used) + ROUNDING), ask, job)
        self._quota_used[job.id.namespace] = used + max(count - firm, 0) / room
        return ask._replace(replicas=count)

    def _within_limit(self, ask: Ask, job: TrackedJob, team: str, held: Counter[str]) -> Ask:
        if team in self._teams and job.bounds.role is Role.COMPETING:
            seats = (self._teams[team].most - held[team]) / job.bounds.slots_per_replica
            ask = ask._replace(replicas=_at_most(seats, ask, job))
        held[team] += ask.replicas * job.bounds.slots_per_replica
        return ask

    def _time_left(self, job: TrackedJob, ask: Ask) -> float:
        """The job's time to finish on the present nodes. Infinite if it cannot count on those."""
        bounds = job.bounds
        room = self._pool.slots // max(bounds.slots_per_replica, 1)
        count = min(ask.replicas, bounds.maximum, room)
        if self._is_rigid or bounds.role is not Role.COMPETING or count < bounds.minimum:
            return math.inf
        pause = 0.0 if job.expectations.replicas else job.estimator.current.pause
        return min(pause + self._time_at(job, count), job.time_left(self._now))

    def _time_at(self, job: TrackedJob, count: int) -> float:
        """How long the job would work at that count, at most."""
        estimator, limit = job.estimator, job.time_left(self._now)
        if estimator.doubt or estimator.overrunning:
            return limit
        return min(estimator.likely(self._now)[1] / estimator.current.speedup(count), limit)

    def _beside_firm_pods(self, firm: list[TrackedJob], by_width: Counter[int]) -> int:
        """Pods that cannot be moved keep their nodes, and wider replicas need other nodes."""
        free = unpack_slots(self._pool.nodes).copy()
        for job in firm if len(free) else ():
            shape, live, *_ = job.footprint
            pods = job.bounds.minimum * job.bounds.slots_per_replica // shape.slots
            np.subtract.at(free, [node for node in live[:pods] if node >= 0], shape.slots)
        bare = _bare_slots(self._pool)
        if len(bare) != len(free) or not len(left := free[(free < self._size) & (bare > 0)]):
            return 0
        wider = sum(slots for width, slots in by_width.items() if width > left.max())
        return len(left) + math.ceil(wider / self._size) if wider else 0


def _at_most(most: float, ask: Ask, job: TrackedJob) -> int:
    """The largest count up to `most` and the ask that the job can run on, or else 0."""
    count, minimum, step = int(min(ask.replicas, most)), job.bounds.minimum, job.bounds.step
    return count - (count - minimum) % step if count >= minimum else 0


def on_rented_nodes(pool: PoolView, target: TargetView) -> tuple[float, int]:
    """The slots that one replica is paid for, and how many replicas the pool could hold at its
    largest. That is 0 if they could not land on a new node."""
    assert pool.rented is not None
    assert pool.spec.autoscale is not None
    size, width = max(pool.rented.node_slots, 1), target.slots_per_replica
    if (seats := target.seats_on_a_new_node) == 0:
        return width, 0
    # The simulator's nodes of one slot are only counted, so there a replica may span several.
    each = size / (seats or size // width or size / width)
    return each, int(pool.spec.autoscale.max_nodes * size / each + ROUNDING)


def nodes_in_use(pool: PoolView, jobs: Iterable[TrackedJob]) -> int:
    """The nodes of a rented pool on which some pod takes slots. None count while no job has any."""
    assert pool.rented is not None
    jobs, bare, slots = list(jobs), _bare_slots(pool), unpack_slots(pool.nodes)
    if not (held := sum(job.held_slots for job in jobs)):
        return 0
    if (size := max(pool.rented.node_slots, 1)) == 1 or not len(slots):
        return min(pool.rented.nodes, math.ceil(max(bare.sum() - pool.slots + held, 0) / size))
    footprints = (job.footprint for job in jobs)
    where = chain.from_iterable((*it.live, *it.stopping, it.leader_node) for it in footprints)
    is_used = slots < bare
    is_used[[node for node in where if node >= 0]] = True
    return min(pool.rented.nodes, int(is_used.sum()))


def _bare_slots(pool: PoolView) -> NDArray[np.int32]:
    assert pool.rented is not None
    nodes, size, bare, *_ = pool.rented
    return unpack_slots(bare) if bare else np.full(nodes, size, dtype=np.int32)
