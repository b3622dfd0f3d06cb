"""The room that a pool has right now, for the grows that are waiting."""

from collections import Counter

from hesrpt.control.cache.job import TrackedJob
from hesrpt.control.cache.pool import TrackedPool
from hesrpt.control.decide.bounds import Bounds, Role
from hesrpt.control.decide.layout import Layout
from hesrpt.control.decide.packing import Packing
from hesrpt.control.snapshot import UNPLACED, Shape


class Room:
    def __init__(self, pool: TrackedPool, free: int) -> None:
        self.unsettled = list(pool.unsettled.values())
        self.decision_is_stale = False
        """Pods have not come or gone where it expected, and some grant can no longer land."""
        self._free = free
        self._keeps: dict[str, int] = {}
        self._seats: dict[Shape, int] | None = None
        # A dry-run's pods are on no node.
        if not pool.view.spec.dry_run and (nodes := pool.nodes()):
            self._pack(pool, nodes)

    def first_step(self, job: TrackedJob) -> int:
        """Below what was decided, if it must clear a node first."""
        return self._keeps.get(job.id.uid, job.desired)

    def replicas_for(self, job: TrackedJob) -> int:
        """How many more it can have."""
        if job.bounds.role is Role.ON_TRIAL:
            return job.desired
        slots, shape = self._free - _slots_for_leader(job), job.footprint.shape
        if self._seats is not None:
            slots = min(slots, self._seats[shape] * shape.slots)
        return 0 if job.id.uid in self._keeps else max(slots, 0) // job.bounds.slots_per_replica

    def take(self, job: TrackedJob, replicas: int) -> None:
        slots = replicas * job.bounds.slots_per_replica
        self._free -= slots + _slots_for_leader(job) if slots else 0
        if self._seats is not None:
            self._seats[job.footprint.shape] -= slots // job.footprint.shape.slots

    def _pack(self, pool: TrackedPool, nodes: bytes) -> None:
        jobs = sorted(pool.active.values(), key=lambda job: job.sequence)
        layout = Layout(nodes, [(_held_bounds(job), job.footprint) for job in jobs])
        packing = Packing(layout, [job.desired for job in jobs])
        self.decision_is_stale = pool.pods_have_moved and not packing.lands()
        on_their_way: Counter[Shape] = Counter()
        for job, most, each in zip(
            jobs, layout.most.tolist(), layout.pods_each.tolist(), strict=True
        ):
            # The pods that have been asked for come first, even those that are to be taken back.
            shape, live, *_ = job.footprint
            asked = max(min(job.expectations.replicas, most), job.expectations.expected) * each
            on_their_way[shape] += max(0, asked - len(live) + live.count(UNPLACED))
        self._seats = packing.seats_now(pool.view.nodes, on_their_way)
        for position, count in packing.keeps.items():
            job = jobs[position]
            self._keeps[job.id.uid] = count
            if job.id.uid not in pool.unsettled:
                self.unsettled.append(job)


def _held_bounds(job: TrackedJob) -> Bounds:
    held = job.grant.held
    return job.bounds._replace(minimum=held, keeps_minimum=True) if held else job.bounds


def _slots_for_leader(job: TrackedJob) -> int:
    return job.footprint.leader.slots if job.footprint.leader and not job.held_slots else 0
