"""A simulated workload: its pods, and the work that it really does.

Work is not stepped through time. Whenever the number of ready pods changes, the work so far is
added up, a pause begins, and the time of the finish at the new speed is worked out.
"""

import math
from dataclasses import dataclass, field
from typing import TypeAlias

from hesrpt.control.snapshot import (
    Footprint,
    JobId,
    JobView,
    Limits,
    Outcome,
    Pods,
    Report,
    TargetView,
)
from hesrpt.control.status import JobStatus
from hesrpt.model.checkpoints import Checkpoints
from hesrpt.model.job import DEFAULT_POOL, JobSpec
from hesrpt.model.reasons import Problem
from hesrpt.model.speedup import MAX_REPLICAS

Whereabouts: TypeAlias = tuple[tuple[int, ...], tuple[int, ...]]
"""The nodes of a workload's live pods, and the nodes of its stopping pods."""
_PLAIN = Footprint()


@dataclass(slots=True, eq=False)
class Batch:
    """Pods that were placed together, and so become ready together."""

    count: int


@dataclass(slots=True, eq=False)
class SimulatedWorkload:
    """The workload runs by `truth`, whatever it has `declared` to the operator."""

    id: JobId
    index: int
    arrival: float
    truth: JobSpec
    declared: JobSpec
    ends_itself: bool = True
    limits: Limits = field(default_factory=Limits)
    slots_per_replica: int = 1
    generation: int = 1
    replicas: int = 0
    last_writer: str = ""
    resized_at: float = 0.0
    pending: int = 0
    starting: list[Batch] = field(default_factory=list)
    ready: int = 0
    terminating: int = 0
    last_ready_at: float = 0.0
    outcome: Outcome | None = None
    report: Report | None = None
    status: JobStatus | None = None
    resizes: int = 0
    slot_seconds: float = 0.0
    finish_due: float = math.inf
    _work: float = 0.0
    _counted_to: float = 0.0
    _paused_until: float = 0.0
    pool: str = DEFAULT_POOL
    """Where its pods land: the pool that it was submitted to, or else last started in."""
    pods_shown: Pods = field(default_factory=Pods)
    family: str = ""
    shrink_pause: float | None = None
    """The pause of a shrink, if that differs from `truth.resize_cost`."""
    shards: int = 0
    only_nodes: frozenset[int] | None = None
    """The nodes that its pods can land on, counting from 0. Only `SharedNodes` obeys this."""
    nodes_shown: Whereabouts = ((), ())
    trouble: Problem | None = None
    """While this is set, pods that are placed cannot start, and say so."""
    team: str = ""
    quota: int = MAX_REPLICAS
    """As under Kueue: while its count is above this, no new pod of it is placed."""
    save_time: float | None = None
    """If set, the workload takes this long to save when told to stop, and loses no work."""
    lost_slot_seconds: float = 0.0
    """The part of `slot_seconds` whose work was lost by going back to a checkpoint."""
    requests: dict[str, float] = field(default_factory=dict)
    """What each pod asks for of the cluster's `node_resources`."""
    grace_period: float = 0.0
    can_move: bool = True
    """Whether it can go to another of its pools after it has started in one."""
    packs: bool = False

    @property
    def placed(self) -> int:
        return self.ready + sum(batch.count for batch in self.starting)

    @property
    def rate(self) -> float:
        """The work that its ready pods do in a second."""
        return self.truth.speedup(self.ready) * self.truth.speed_in(self.pool)

    @property
    def may_change_pool(self) -> bool:
        has_pods = self.replicas or self.terminating or self.outcome
        return not has_pods and (self.can_move or not self.resizes)

    def work_at(self, now: float) -> float:
        running = now - max(self._counted_to, self._paused_until)
        return self._work + max(0.0, running) * self.rate

    def time_to_save(self, now: float) -> float:
        """How long a save would take if told to stop now. In a pause there is nothing to save."""
        is_working = self.ready > 0 and now > self._paused_until
        return self.save_time if self.save_time and is_working else 0.0

    def set_ready(self, now: float, ready: int) -> None:
        """Any change in ready pods pauses the workload, and may send it back to a checkpoint."""
        if ready == self.ready:
            return
        saving, unsaved = self.time_to_save(now), self._unsaved(now)
        self._work = max(0.0, self.work_at(now) - unsaved * self.rate)
        self.lost_slot_seconds += unsaved * self.ready * self.slots_per_replica
        self.slot_seconds += (now - self._counted_to) * self.ready * self.slots_per_replica
        if ready > self.ready:
            self.last_ready_at = now
        pause = self.shrink_pause if ready < self.ready else None
        self.ready, self._counted_to = ready, now
        self._paused_until = now + saving + (self.truth.resize_cost if pause is None else pause)
        left = max(0.0, self.truth.size - self._work)
        rate = self.rate
        self.finish_due = self._paused_until + left / rate if rate else math.inf

    def _unsaved(self, now: float) -> float:
        interval = self.truth.checkpoint_interval
        if interval is None or self.save_time is not None or now >= self.finish_due:
            return 0.0
        return Checkpoints(interval, ran_for=max(0.0, now - self._paused_until)).unsaved

    def pods(self) -> Pods:
        placed, gated = self.placed, self.pending if self.replicas > self.quota else 0
        return Pods(
            placed + self.pending,
            placed,
            self.ready,
            self.pending - gated,
            self.terminating,
            self.last_ready_at,
            placed - self.ready if self.trouble else 0,
            0,
            gated,
        )

    def view(
        self, pods: Pods | None = None, fit: int = MAX_REPLICAS, footprint: Footprint = _PLAIN
    ) -> JobView:
        target = TargetView(
            self.id.uid,
            self.replicas,
            pods or self.pods(),
            self.limits,
            self.slots_per_replica,
            fit,
            ends_itself=self.ends_itself,
            draining=self.outcome is not None,
            outcome=self.outcome,
            last_writer=self.last_writer,
            resized_at=self.resized_at,
            shards=self.shards,
            footprint=footprint,
            trouble=self.trouble,
            save_time=self.save_time,
            grace_period=self.grace_period,
        )
        return JobView(
            self.id,
            self.arrival,
            self.declared,
            target,
            generation=self.generation,
            report=self.report,
            stored=self.status,
            family=self.family,
            team=self.team,
            packs=self.packs,
        )
