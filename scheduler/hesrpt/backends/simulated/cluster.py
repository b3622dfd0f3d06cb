"""The simulated cluster: pools of like nodes, a job controller and a pod scheduler.

A resize makes or stops pods at once. Whatever takes time, such as a pod's start, a late watch or a
job's finish, is put on an agenda, and `advance_to` runs the agenda in order of time.
"""

import heapq
import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, count

from hesrpt.backends.listing import JobListing
from hesrpt.backends.simulated.autoscaler import Autoscaler
from hesrpt.backends.simulated.nodes import Nodes, SharedNodes
from hesrpt.backends.simulated.workload import Batch, SimulatedWorkload, Whereabouts
from hesrpt.control.backend import Event, FullBackend, Resize, Verdict, WriteResult
from hesrpt.control.pool_status import PoolStatus
from hesrpt.control.settings import LONGEST_GRACE
from hesrpt.control.snapshot import (
    JobId,
    JobView,
    OtherPod,
    Outcome,
    Pods,
    PoolChoice,
    PoolView,
    Rented,
    Report,
    Snapshot,
)
from hesrpt.control.status import JobStatus
from hesrpt.inference.history import JobHistory, Record
from hesrpt.model.errors import InputError
from hesrpt.model.job import DEFAULT_SIZE, JobSpec
from hesrpt.model.pool import MAX_SLOTS, OtherPodsPolicy, PoolSpec
from hesrpt.model.speedup import MAX_REPLICAS, PowerLaw

_APPLIED = WriteResult(Verdict.APPLIED)
_STALE = WriteResult(Verdict.STALE)
_KUBELET_RETRY = 10.0


class SimulatedCluster(FullBackend):
    """A Backend, with the means to play the users, the nodes and the clock around it.

    The cluster begins with one pool, which `pool`, `nodes` and `used_slots` describe. Each node of
    that pool has `node_resources` beside its slots, for workloads that have `requests`. Snapshots
    show each change to a workload's pods `watch_delay` seconds late. Pods take `stop_delay` to
    stop, which is also their grace period, unless the delay is so long that it stands for stuck
    pods.
    """

    def __init__(
        self,
        nodes: int,
        pool: PoolSpec | None = None,
        start_delay: float = 0.0,
        stop_delay: float = 0.0,
        *,
        slots_per_node: int = 1,
        watch_delay: float = 0.0,
        node_resources: Mapping[str, float] | None = None,
    ) -> None:
        self.now = 0.0
        self.pool = pool or PoolSpec(max_weight=MAX_REPLICAS)
        self.start_delay = start_delay
        self.stop_delay = stop_delay
        self.watch_delay = watch_delay
        self.workloads: dict[str, SimulatedWorkload] = {}
        self.events: deque[Event] = deque(maxlen=1000)
        self.records: dict[tuple[str, str], Record] = {}
        self.pool_statuses: dict[str, PoolStatus] = {}
        self._nodes = _nodes_of(nodes, slots_per_node, node_resources)
        self._other_pools: dict[str, tuple[PoolSpec, Nodes]] = {}
        self.autoscalers: dict[str, Autoscaler] = {}
        self.resource_quota: int | None = None
        """As a ResourceQuota on pods: how many all workloads may have together."""
        self.changed = False
        """Whether anything has happened since the last snapshot."""
        self.on_resize: Callable[[SimulatedWorkload], None] = lambda _: None
        self.on_finish: Callable[[SimulatedWorkload], None] = lambda _: None
        self._listing = JobListing()
        self._outdated: set[SimulatedWorkload] = set()
        self._unplaced: dict[SimulatedWorkload, None] = {}
        self._unmanaged: dict[SimulatedWorkload, None] = {}
        self._agenda: list[tuple[float, int, Callable[[], object]]] = []
        self._finishes: list[tuple[float, int, SimulatedWorkload]] = []
        self._tickets = count()
        self._indexes = count()

    @property
    def nodes(self) -> int:
        return self._nodes.count

    @nodes.setter
    def nodes(self, nodes: int) -> None:
        self._nodes.add(nodes - self.nodes)

    @property
    def used_slots(self) -> int:
        return self._nodes.used_slots

    def nodes_in(self, pool: str | None) -> Nodes:
        """The nodes of the named pool. For an unknown name, the nodes of the first pool."""
        return self._other_pools[pool][1] if pool in self._other_pools else self._nodes

    # The Backend.

    def snapshot(self) -> Snapshot:
        if self._nodes.has_lost_slots:
            # How many replicas fit then depends on which pods are still on such a node.
            self._outdated.update(self.workloads.values())
        for workload in self._outdated:
            if workload.id.uid in self.workloads:
                self._listing.put(self._view_of(workload))
        self._outdated.clear()
        self.changed = False
        pools = {
            spec.name: self._pool_view(spec, nodes)
            for spec, nodes in ((self.pool, self._nodes), *self._other_pools.values())
        }
        return self._listing.snapshot(self.now, pools, self.pool_statuses)

    def resize(self, requests: Sequence[Resize]) -> list[WriteResult]:
        results = []
        for request in requests:
            workload = self.workloads.get(request.target_uid)
            if workload is None or workload.outcome or workload.replicas != request.before:
                results.append(_STALE)
            elif request.pool in ("", workload.pool) or workload.may_change_pool:
                workload.pool = request.pool or workload.pool
                self.scale(workload, request.after, "hesrpt")
                results.append(_APPLIED)
            else:
                results.append(_STALE)
        return results

    def store(self, job: JobId, status: JobStatus) -> None:
        if workload := self.workloads.get(job.uid):
            workload.status = status
            self._outdated.add(workload)

    def store_pool(self, name: str, status: PoolStatus) -> None:
        self.pool_statuses[name] = status

    def announce(self, event: Event) -> None:
        self.events.append(event)

    def expire(self, job: JobId) -> None:
        if workload := self.workloads.get(job.uid):
            self.delete(workload)

    def rent(self, pool: str, nodes: int) -> None:
        self.autoscalers[pool].ask_for(nodes, self.now)

    @property
    def history(self) -> JobHistory:  # type: ignore[override]
        """The record of past jobs, which each new operator reads afresh from what was saved."""
        return JobHistory(self.records.values(), self._save)

    def _save(self, record: Record) -> None:
        self.records[record.pool, record.user] = record
        if not record.runs:
            del self.records[record.pool, record.user]

    # What users and nodes do.

    def submit(
        self, name: str, spec: JobSpec, declared: JobSpec | None = None, namespace: str = "default"
    ) -> SimulatedWorkload:
        index = next(self._indexes)
        job = JobId(namespace, name, str(index))
        workload = SimulatedWorkload(job, index, self.now, spec, declared or spec)
        workload.pool = workload.declared.pool
        workload.grace_period = self.stop_delay if self.stop_delay <= LONGEST_GRACE else 0.0
        self.workloads[job.uid] = workload
        self._listing.put(workload.view())
        self._touch(workload)
        return workload

    def start_pod(self, name: str, slots: int, namespace: str = "default") -> SimulatedWorkload:
        """A pod that no job manages, such as a notebook. It is created at the next `advance_to`, so
        that the caller can first set its pool, nodes and requests. `finish` ends it."""
        index, spec = next(self._indexes), JobSpec(DEFAULT_SIZE, PowerLaw(1.0))
        job = JobId(namespace, name, str(index))
        pod = SimulatedWorkload(job, index, self.now, spec, spec, ends_itself=False)
        pod.slots_per_replica, pod.pool = slots, self.pool.name

        def create() -> None:
            self._unmanaged[pod] = None
            self.nodes_in(pod.pool).other_pods.add(pod)
            self._reconcile(pod, 1)

        self.at(self.now, create)
        return pod

    def edit(self, workload: SimulatedWorkload, declared: JobSpec) -> None:
        workload.declared = declared
        workload.generation += 1
        self._touch(workload)

    def set_quota(self, workload: SimulatedWorkload, replicas: int) -> None:
        workload.quota = replicas
        self._touch(workload)
        self._place_pods()

    def report(
        self, workload: SimulatedWorkload, fraction: float, replicas: int | None = None
    ) -> None:
        workload.report = Report(fraction, self.now, replicas)
        self._touch(workload)

    def delete(self, workload: SimulatedWorkload) -> None:
        """Delete the MalleableJob. Its pods, if it has any, go on taking up room."""
        del self.workloads[workload.id.uid]
        self._listing.remove(workload.id.uid, self._view_of(workload) if workload.outcome else None)
        self._unmanaged[workload] = None
        self._touch(workload)

    def scale(self, workload: SimulatedWorkload, replicas: int, writer: str) -> None:
        workload.resizes += 1
        workload.last_writer, workload.resized_at = writer, self.now
        self._reconcile(workload, replicas)
        self.on_resize(workload)

    def finish(self, workload: SimulatedWorkload, succeeded: bool = True, cause: str = "") -> None:
        """Ends the workload. Its pods exit by themselves, so their nodes are free at once."""
        nodes = self.nodes_in(workload.pool)
        nodes.begin_stopping(workload, workload.placed)
        nodes.release(workload, workload.placed)
        workload.set_ready(self.now, 0)
        workload.starting.clear()
        workload.pending = workload.replicas = 0
        workload.outcome = Outcome(succeeded, self.now, cause)
        self._touch(workload)
        self._place_pods()
        self.on_finish(workload)

    def add_pool(
        self,
        spec: PoolSpec,
        nodes: int,
        slots_per_node: int = 1,
        node_resources: Mapping[str, float] | None = None,
    ) -> None:
        self._other_pools[spec.name] = (spec, _nodes_of(nodes, slots_per_node, node_resources))
        self._outdated.update(self.workloads.values())
        self.changed = True

    def add_autoscaler(self, delay: float, idle_time: float, pool: str | None = None) -> Autoscaler:
        """For a pool that has `autoscale`. Nodes come after `delay`, and go after `idle_time`."""
        autoscaler = Autoscaler(self.nodes_in(pool), delay, idle_time, self.at, self._nodes_changed)
        self.autoscalers[pool or self.pool.name], self.changed = autoscaler, True
        return autoscaler

    def add_nodes(self, nodes: int, pool: str | None = None) -> None:
        self.nodes_in(pool).add(nodes)
        self._nodes_changed()

    def fail_nodes(self, nodes: int, pool: str | None = None) -> None:
        """Removes that many nodes. The pods on them are gone at once, and are made again."""
        failing = self.nodes_in(pool)
        workloads = [*self.workloads.values(), *self._unmanaged]
        there = [each for each in workloads if self.nodes_in(each.pool) is failing]
        for workload, lost in list(failing.fail(nodes, there)):
            self._take_pods(workload, lost)
            self._reconcile(workload, workload.replicas)
        self._nodes_changed()

    def resize_node(self, node: int, slots: int) -> None:
        """Gives a node of the first pool that many slots, as when a GPU turns unhealthy."""
        assert isinstance(self._nodes, SharedNodes), "only nodes of several slots are told apart"
        self._nodes.resize_node(node, slots)
        self._nodes_changed()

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
            # Counted first, or a snapshot could show the pods as gone.
            workload.terminating += surplus
            saving = workload.time_to_save(self.now)
            workload.slot_seconds += saving * surplus * workload.slots_per_replica
            self._take_pods(workload, surplus)
            self.nodes_in(workload.pool).begin_stopping(workload, surplus)
            self._after(saving + self.stop_delay, partial(self._pods_stopped, workload, surplus))
        elif workload.pending:
            self._unplaced[workload] = None
            if self.resource_quota is None:
                self._place_pods()
            else:
                self.at(self.now, self._place_pods)
        self._touch(workload)

    def _take_pods(self, workload: SimulatedWorkload, pods: int) -> None:
        """Removes pods. As in Kubernetes, pods that are not ready go before pods that are."""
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
            if workload.replicas > workload.quota and workload.pending:
                continue
            if pods := self.nodes_in(workload.pool).place(workload, self._within_quota(workload)):
                workload.pending -= pods
                batch = Batch(pods)
                workload.starting.append(batch)
                self._touch(workload)
                self._after(self.start_delay, partial(self._pods_started, workload, batch))
            if not workload.pending:
                del self._unplaced[workload]

    def _within_quota(self, workload: SimulatedWorkload) -> int:
        """How many pending pods the ResourceQuota allows. Waiting workloads each get a part."""
        if self.resource_quota is None:
            return workload.pending
        everyone = self.workloads.values()
        left = self.resource_quota - sum(each.placed + each.terminating for each in everyone)
        rivals = [each for each in self._unplaced if each.pending]
        after = len(rivals) - rivals.index(workload) if workload in rivals else 1
        return min(workload.pending, max(0, left) // after)

    def _pods_started(self, workload: SimulatedWorkload, batch: Batch) -> None:
        if workload.trouble and batch in workload.starting:
            self._after(_KUBELET_RETRY, partial(self._pods_started, workload, batch))
        elif batch in workload.starting:
            workload.starting.remove(batch)
            self._set_ready(workload, workload.ready + batch.count)

    def _pods_stopped(self, workload: SimulatedWorkload, pods: int) -> None:
        workload.terminating -= pods
        self.nodes_in(workload.pool).release(workload, pods)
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

    def _nodes_changed(self) -> None:
        self._outdated.update(self.workloads.values())
        self.changed = True
        self._place_pods()

    # What snapshots show.

    def _touch(self, workload: SimulatedWorkload) -> None:
        self._outdated.add(workload)
        self.changed = True
        pods, nodes = workload.pods(), self.nodes_in(workload.pool).whereabouts(workload)
        if self.watch_delay:
            self._after(self.watch_delay, partial(self._show_pods, workload, pods, nodes))
        else:
            self._show_pods(workload, pods, nodes)

    def _show_pods(self, workload: SimulatedWorkload, pods: Pods, nodes: Whereabouts) -> None:
        workload.pods_shown, workload.nodes_shown = pods, nodes
        self._outdated.add(workload)
        self.changed = True
        if workload in (other_pods := self.nodes_in(workload.pool).other_pods):
            self._outdated.update(self.workloads.values())
        if not (workload.replicas or workload.terminating or pods.live or pods.terminating):
            self._unmanaged.pop(workload, None)
            other_pods.discard(workload)

    def _view_of(self, workload: SimulatedWorkload) -> JobView:
        nodes = self.nodes_in(workload.pool)
        view = workload.view(workload.pods_shown, nodes.fit_of(workload), nodes.footprint(workload))
        return self._with_its_choice(view, workload) if workload.declared.pools else view

    def _with_its_choice(self, view: JobView, workload: SimulatedWorkload) -> JobView:
        spec, shown, targets = workload.declared, workload.pods_shown, {}
        if view.target and workload.may_change_pool and not (shown.live or shown.terminating):
            for name in spec.pools:
                nodes = self.nodes_in(name)
                fit, footprint = nodes.fit_of(workload), nodes.footprint(workload)
                targets[name] = view.target._replace(fit=fit, footprint=footprint)
        return view._replace(spec=replace(spec, pool=workload.pool), choice=PoolChoice(targets))

    def _pool_view(self, spec: PoolSpec, nodes: Nodes) -> PoolView:
        strangers = [each for each in self._unmanaged if self.nodes_in(each.pool) is nodes]
        taken = sum(
            (each.pods_shown.placed + each.pods_shown.terminating) * each.slots_per_replica
            for each in strangers
        )
        by_node, resources = nodes.slots_by_node(strangers), nodes.resources_by_node(strangers)
        jobs = (each for each in self.workloads.values() if self.nodes_in(each.pool) is nodes)
        slots = nodes.slots_as_shown(chain(jobs, strangers))
        view = PoolView(spec, max(0, slots - taken), by_node, resources=resources)
        if spec.autoscale and spec.name in self.autoscalers:
            view = view._replace(rented=Rented(nodes.count, nodes.slots_per_node))
        if spec.other_pods is OtherPodsPolicy.IGNORE:
            return view
        pods = []
        for each in strangers:
            shape = nodes.footprint(each).shape._replace(slots=each.slots_per_replica)
            shown = each.pods_shown
            states = [False] * (shown.placed + shown.terminating) + [True] * shown.unschedulable
            for at, is_pending in enumerate(states):
                pods.append(OtherPod(f"{each.id}-{at}", each.id.namespace, shape, is_pending))
        # A namespace that has a team's name belongs to that team.
        members = {team.name: team.name for team in spec.teams}
        return view._replace(other_pods=tuple(pods), members=members)


def _nodes_of(
    nodes: int, slots_per_node: int, resources: Mapping[str, float] | None = None
) -> Nodes:
    if not 0 <= nodes * slots_per_node <= MAX_SLOTS:
        raise InputError(f"a pool has at most {MAX_SLOTS:,} nodes, not {nodes * slots_per_node:,}")
    if slots_per_node == 1 and not resources:
        return Nodes(nodes)
    return SharedNodes(nodes, slots_per_node, resources)
