"""The simulated cluster: one pool of like nodes, a job controller and a pod scheduler."""

import heapq
import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count

from hesrpt.backends.simulated.workload import Batch, SimulatedWorkload
from hesrpt.control.backend import Event, Resize, Verdict, WriteResult
from hesrpt.control.snapshot import JobId, JobView, Outcome, PoolView, Report, Snapshot
from hesrpt.control.status import JobStatus
from hesrpt.model.errors import InputError
from hesrpt.model.job import JobSpec
from hesrpt.model.pool import MAX_SLOTS, PoolSpec
from hesrpt.model.speedup import MAX_REPLICAS

_APPLIED = WriteResult(Verdict.APPLIED)
_STALE = WriteResult(Verdict.STALE)


class SimulatedCluster:
    """A Backend, with the means to play the users, the nodes and the clock around it."""

    def __init__(
        self,
        nodes: int,
        pool: PoolSpec | None = None,
        start_delay: float = 0.0,
        stop_delay: float = 0.0,
    ) -> None:
        if not 0 <= nodes <= MAX_SLOTS:
            raise InputError(f"a pool has at most {MAX_SLOTS:,} nodes, not {nodes:,}")
        self.now = 0.0
        self.nodes = nodes
        self.pool = pool or PoolSpec(max_weight=MAX_REPLICAS)
        self.start_delay = start_delay
        self.stop_delay = stop_delay
        self.workloads: dict[str, SimulatedWorkload] = {}
        self.events: deque[Event] = deque(maxlen=1000)
        self.used_slots = 0
        self.changed = False
        """Whether anything has happened since the last snapshot."""
        self.on_resize: Callable[[SimulatedWorkload], None] = lambda _: None
        self.on_finish: Callable[[SimulatedWorkload], None] = lambda _: None
        self._views: dict[str, JobView] = {}
        self._outdated: set[SimulatedWorkload] = set()
        self._unplaced: dict[SimulatedWorkload, None] = {}
        self._abandoned: set[SimulatedWorkload] = set()
        self._agenda: list[tuple[float, int, Callable[[], object]]] = []
        self._finishes: list[tuple[float, int, SimulatedWorkload]] = []
        self._tickets = count()
        self._indexes = count()

    # The Backend.

    def snapshot(self) -> Snapshot:
        for workload in self._outdated:
            if workload.id.uid in self._views:
                self._views[workload.id.uid] = workload.view()
        self._outdated.clear()
        self.changed = False
        taken = sum((w.placed + w.terminating) * w.slots_per_replica for w in self._abandoned)
        pool = PoolView(self.pool, max(0, self.nodes - taken))
        return Snapshot(self.now, {self.pool.name: pool}, list(self._views.values()))

    def resize(self, requests: Sequence[Resize]) -> list[WriteResult]:
        results = []
        for request in requests:
            workload = self.workloads.get(request.target_uid)
            if workload is None or workload.outcome or workload.replicas != request.before:
                results.append(_STALE)
            else:
                self.scale(workload, request.after, "hesrpt")
                results.append(_APPLIED)
        return results

    def store(self, job: JobId, status: JobStatus) -> None:
        if workload := self.workloads.get(job.uid):
            workload.status = status
            self._outdated.add(workload)

    def announce(self, event: Event) -> None:
        self.events.append(event)

    # What users and nodes do.

    def submit(
        self, name: str, spec: JobSpec, declared: JobSpec | None = None, namespace: str = "default"
    ) -> SimulatedWorkload:
        index = next(self._indexes)
        job = JobId(namespace, name, str(index))
        workload = SimulatedWorkload(job, index, self.now, spec, declared or spec)
        self.workloads[job.uid] = workload
        self._views[job.uid] = workload.view()
        self._touch(workload)
        return workload

    def edit(self, workload: SimulatedWorkload, declared: JobSpec) -> None:
        workload.declared = declared
        workload.generation += 1
        self._touch(workload)

    def report(self, workload: SimulatedWorkload, fraction: float) -> None:
        workload.report = Report(fraction, self.now)
        self._touch(workload)

    def delete(self, workload: SimulatedWorkload) -> None:
        """Delete the MalleableJob. Its pods, if it has any, go on taking up room."""
        del self.workloads[workload.id.uid], self._views[workload.id.uid]
        self._abandoned.add(workload)
        self._touch(workload)

    def scale(self, workload: SimulatedWorkload, replicas: int, writer: str) -> None:
        workload.resizes += 1
        workload.last_writer, workload.resized_at = writer, self.now
        self._reconcile(workload, replicas)
        self.on_resize(workload)

    def finish(self, workload: SimulatedWorkload, succeeded: bool = True, cause: str = "") -> None:
        """Its pods exit by themselves, so their nodes are free at once."""
        self.used_slots -= workload.placed * workload.slots_per_replica
        workload.set_ready(self.now, 0)
        workload.starting.clear()
        workload.pending = workload.replicas = 0
        workload.outcome = Outcome(succeeded, self.now, cause)
        self._touch(workload)
        self._place_pods()
        self.on_finish(workload)

    def add_nodes(self, nodes: int) -> None:
        self.nodes += nodes
        self.changed = True
        self._place_pods()

    def fail_nodes(self, nodes: int) -> None:
        """Idle nodes go first, then those of the oldest jobs, whose pods are made again."""
        self.nodes -= nodes
        self.changed = True
        for workload in [*self.workloads.values(), *self._abandoned]:
            excess = -(-(self.used_slots - self.nodes) // workload.slots_per_replica)
            if (lost := min(excess, workload.placed)) > 0:
                self._take_pods(workload, lost)
                self.used_slots -= lost * workload.slots_per_replica
                self._reconcile(workload, workload.replicas)

    # The clock.

    def at(self, time: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._agenda, (time, next(self._tickets), action))

    def next_event_at(self) -> float:
        finishes = self._finishes
        while finishes and finishes[0][0] != finishes[0][2].finish_due:
            heapq.heappop(finishes)
        return min(
            self._agenda[0][0] if self._agenda else math.inf,
            finishes[0][0] if finishes else math.inf,
        )

    def advance_to(self, time: float) -> None:
        while (due := self.next_event_at()) <= time:
            self.now = max(self.now, due)
            if self._finishes and self._finishes[0][0] == due:
                self._work_done(heapq.heappop(self._finishes)[2])
            else:
                heapq.heappop(self._agenda)[2]()
        self.now = max(self.now, time)

    # The job controller and the scheduler.

    def _reconcile(self, workload: SimulatedWorkload, replicas: int) -> None:
        workload.replicas = replicas
        surplus = workload.placed - replicas
        workload.pending = max(0, -surplus)
        if surplus > 0:
            self._take_pods(workload, surplus)
            workload.terminating += surplus
            self._after(self.stop_delay, partial(self._pods_stopped, workload, surplus))
        elif workload.pending:
            self._unplaced[workload] = None
            self._place_pods()
        self._touch(workload)

    def _take_pods(self, workload: SimulatedWorkload, pods: int) -> None:
        """Like Kubernetes, give up those that are not ready yet before those that are."""
        while pods and workload.starting:
            batch = workload.starting[-1]
            taken = min(pods, batch.count)
            batch.count -= taken
            pods -= taken
            if not batch.count:
                workload.starting.pop()
        self._set_ready(workload, workload.ready - pods)

    def _place_pods(self) -> None:
        for workload in list(self._unplaced):
            room = (self.nodes - self.used_slots) // workload.slots_per_replica
            if (pods := min(workload.pending, room)) > 0:
                workload.pending -= pods
                self.used_slots += pods * workload.slots_per_replica
                batch = Batch(pods)
                workload.starting.append(batch)
                self._touch(workload)
                self._after(self.start_delay, partial(self._pods_started, workload, batch))
            if not workload.pending:
                del self._unplaced[workload]

    def _pods_started(self, workload: SimulatedWorkload, batch: Batch) -> None:
        if batch in workload.starting:
            workload.starting.remove(batch)
            self._set_ready(workload, workload.ready + batch.count)

    def _pods_stopped(self, workload: SimulatedWorkload, pods: int) -> None:
        workload.terminating -= pods
        self.used_slots -= pods * workload.slots_per_replica
        self._touch(workload)
        self._place_pods()

    def _set_ready(self, workload: SimulatedWorkload, ready: int) -> None:
        if ready != workload.ready:
            workload.set_ready(self.now, ready)
            if ready:
                heapq.heappush(self._finishes, (workload.finish_due, next(self._tickets), workload))
            self._touch(workload)

    def _work_done(self, workload: SimulatedWorkload) -> None:
        if workload.ends_itself:
            self.finish(workload)

    def _after(self, delay: float, action: Callable[[], None]) -> None:
        if delay:
            self.at(self.now + delay, action)
        else:
            action()

    def _touch(self, workload: SimulatedWorkload) -> None:
        self._outdated.add(workload)
        self.changed = True
        if not (workload.replicas or workload.terminating):
            self._abandoned.discard(workload)
