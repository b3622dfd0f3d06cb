"""The room that a pool has right now, for the grows that are waiting.

kube-scheduler seldom puts pods just where a decision imagined them. So before each move the
standing grants are packed again, beside the pods as they now are. That tells which jobs must still
make way, and which may grow without taking a node that is being cleared for another.

A quota is room too. Stopping pods still count against it, so a grow waits until they have gone.
"""

from collections import Counter
from functools import cached_property

import numpy as np

from hesrpt.control.cache.asks import nodes_in_use
from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.decide.bounds import Role
from hesrpt.control.decide.placing.layout import Layout
from hesrpt.control.decide.placing.packing import Packing
from hesrpt.control.decide.quotas import QuotaLeft
from hesrpt.control.decide.state import Demand
from hesrpt.control.snapshot import UNPLACED, Shape


class Room:
    def __init__(self, pool: TrackedPool, free: int) -> None:
        self.unsettled = list(pool.unsettled.values())
        self.decision_is_stale = False
        """Pods have moved, so that some grant no longer lands."""
        self.may_fit_more = False
        """Pods have come to rest, perhaps where they leave more room than was foreseen."""
        self._free = free
        self._keeps: dict[str, int] = {}
        # Whether the nodes that a rented pool is giving up are empty.
        self._pool, self._is_clear = pool, True
        self._seats: dict[Shape, int] = {}
        self._shapes: dict[str, Shape] = {}
        # A dry-run's pods are on no node.
        if not pool.view.spec.dry_run and pool.has_choosy_jobs:
            self._pack(pool)
        for job in pool.refused.values():
            self._withdraw_refused(job)

    def first_step(self, job: TrackedJob) -> int:
        """The count to go to first: the job's grant, or less if the job must clear a node."""
        return self._keeps.get(job.id.uid, job.desired)

    def replicas_for(self, job: TrackedJob) -> int:
        """How many more replicas the job can have right now."""
        if job.bounds.role is Role.ON_TRIAL:
            return job.desired
        slots = self._free - _slots_for_head_pod(job)
        if shape := self._shapes.get(job.id.uid):
            slots = min(slots, self._seats[shape] * shape.slots)
        must_wait = job.id.uid in self._keeps or self._pool.holds_back(job, self._is_clear)
        replicas = 0 if must_wait else max(slots, 0) // job.bounds.slots_per_replica
        if job.view.quotas:
            return int(min(replicas, self._quota_left.seats(job.quotas)))
        return replicas

    def take(self, job: TrackedJob, replicas: int) -> None:
        slots = replicas * job.bounds.slots_per_replica
        self._free -= slots + _slots_for_head_pod(job) if slots else 0
        if shape := self._shapes.get(job.id.uid):
            self._seats[shape] -= slots // shape.slots
        if job.view.quotas:
            self._quota_left.take(job.quotas, replicas)

    @cached_property
    def _quota_left(self) -> QuotaLeft:
        left: dict[tuple[str, str, str], int] = {}
        for job in self._pool.active.values():
            # A quota ceases to count a pod once its grace period is over.
            held = job.expectations.held - job.expectations.lingering
            for it in job.quotas:
                left[it.identity] = left.get(it.identity, it.amount - it.releasing) - held * it.each
        return QuotaLeft(left)

    def _withdraw_refused(self, job: TrackedJob) -> None:
        """A job that asked for pods before its quota was known goes back to those that it has, and
        waits like any other grow. Otherwise the wait for stopping pods would pass for a stall."""
        bounds, live = job.bounds, job.expectations.live
        if bounds.role is not Role.COMPETING or live >= min(job.expectations.replicas, job.desired):
            return
        is_allowed = live >= bounds.minimum and not (live - bounds.minimum) % bounds.step
        may_go_back = is_allowed or not (live or bounds.keeps_minimum)
        if may_go_back and self._quota_left.is_overdrawn(job.quotas):
            self._keeps[job.id.uid] = min(live, self.first_step(job))
            if job not in self.unsettled:
                self.unsettled.append(job)

    def _pack(self, pool: TrackedPool) -> None:
        jobs, view = sorted(pool.active.values(), key=lambda job: job.sequence), pool.room()
        # No way is made for replicas that the decision found no node for.
        bounds = (
            job.bounds._replace(maximum=0) if job.grant.unplaced else job.bounds for job in jobs
        )
        entries = list(zip(bounds, (job.footprint for job in jobs), strict=True))
        pods = list(map(Demand.of_pod, pool.other_pods.awaited))
        entries += [(pod.bounds, pod.footprint) for pod in pods]
        extra, spare = [1] * len(pods), self._spare_nodes(pool)
        if spare:
            entries.append((spare.bounds, spare.footprint))
            extra.append(spare.bounds.minimum)
        layout = Layout(view.nodes, entries, view.resources)
        held = np.array([job.grant.held for job in jobs] + extra, dtype=np.int64)
        packing = Packing(layout, [job.desired for job in jobs] + extra, held)
        on_their_way = Counter(layout.shapes[layout.numbers[it.footprint.shape]] for it in pods)
        for at, job in enumerate(jobs):
            shape = self._shapes[job.id.uid] = layout.shapes[layout.shape_of[at]]
            # Pods that were asked for take their seats first, even if a shrink will remove them.
            asked = max(
                min(job.expectations.replicas, layout.most.item(at)), job.expectations.expected
            )
            placed = len(job.footprint.live) - job.footprint.live.count(UNPLACED)
            on_their_way[shape] += max(0, asked * layout.pods_each.item(at) - placed)
        # A job that starts may take a spare node, so those are not kept from anyone here.
        counts = packing.counts.copy()
        counts[len(jobs) + len(pods) :] = 0
        seating = Packing(layout, counts, held, packing.keeps) if spare else packing
        self._seats = seating.seats_now(pool.view.nodes, on_their_way, pool.view.resources)
        for at, count in packing.keeps.items():
            self._keeps[jobs[at].id.uid] = count
            if jobs[at].id.uid not in pool.unsettled:
                self.unsettled.append(jobs[at])
        pool.must_make_way = bool(self._keeps)
        # Pods that have failed to start may wait for their unwanted room for ever.
        is_moving = any(job.desired <= job.bounds.maximum for job in self.unsettled)
        is_at_rest = not (is_moving or on_their_way.total())
        # Where the pods have come to rest decides what more would fit, and which are in the way.
        has_lent_room = any(job.desired > job.bounds.maximum for job in jobs)
        has_slack = self._free > 0 or has_lent_room or bool(held.any())
        may_differ = is_at_rest and has_slack and pool.has_jobs_wanting_more
        self.decision_is_stale |= pool.pods_have_moved and not packing.lands()
        self.may_fit_more = pool.pods_have_moved and may_differ

    def _spare_nodes(self, pool: TrackedPool) -> Demand | None:
        if not ((rental := pool.rental) and rental.nodes_to_empty):
            return None
        rented = rental.rented
        is_clear = self._is_clear = nodes_in_use(pool.view, pool.active.values()) <= rental.wanted
        self.decision_is_stale = not (is_clear or rental.is_clearing)
        rental.is_clearing &= not is_clear
        rental.was_refilled |= self.decision_is_stale
        emptied = pool.decision.spare_slots // rented.node_slots if pool.decision else 0
        return Demand.of_spare_nodes(emptied, rented.node_slots)


def _slots_for_head_pod(job: TrackedJob) -> int:
    return job.footprint.leader.slots if job.footprint.leader and not job.held_slots else 0
