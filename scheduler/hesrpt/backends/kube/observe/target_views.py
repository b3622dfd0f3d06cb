"""Builds the `TargetView` of one managed workload from its object, its pods and the nodes.

The view counts the workload's replicas by state, says which node each pod is on, and says how many
replicas the pool could take. A head pod (a launcher, master or Ray head) is not a replica, but no
worker counts as ready without it, and it may need room of its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

from hesrpt.backends.kube.kinds.base import Scaling, Workload
from hesrpt.backends.kube.observe.replicas import Replicas
from hesrpt.backends.kube.observe.unseen_outcomes import unseen_outcome
from hesrpt.backends.kube.records.abilities import Abilities
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.backends.kube.records.quantities import is_absurd
from hesrpt.backends.kube.room.capacity import Capacity, NodeFit
from hesrpt.backends.kube.room.needs import Needs
from hesrpt.backends.kube.room.node_table import NodeTable
from hesrpt.control.settings import LONGEST_GRACE, LONGEST_SAVE
from hesrpt.control.snapshot import (
    ELSEWHERE,
    UNPLACED,
    Footprint,
    Pods,
    Shape,
    TargetView,
    pack_slots,
)
from hesrpt.model.reasons import Problem, Reason


class Members(NamedTuple):
    """A workload's workers and head pods (`leaders`), and what a worker needs. `leader` is what the
    head pod needs, if it takes room of its own."""

    needs: Needs
    workers: Sequence[Pod] = ()
    leaders: Sequence[Pod] = ()
    leader: Needs | None = None


def target_view(
    workload: Workload, members: Members, pool: str, table: NodeTable, capacity: Capacity
) -> TargetView:
    """The workload's view. This also enters the workload's pods in `capacity`."""
    scaling, positions = workload.scaling, table.positions[pool]
    assert scaling is not None
    replicas = Replicas(scaling, members.workers, table.ready_names, table.row)
    each = scaling.pods_per_replica
    leaders = _head_pods_of(scaling, members.leaders, table)
    counts, trouble = _with_head_pod(replicas, leaders)
    unseen = None
    if workload.kind.ends_itself and not scaling.outcome:
        unseen = unseen_outcome(scaling, replicas.live, leaders.live if leaders else ())
    fit = capacity.fit(pool, *members.needs)
    if _cannot_land(fit) and not any(pod.node for pod in members.workers):
        # Pods that cannot land take no room, so other jobs must not make way for them.
        fit = fit._replace(shape=Shape(1, pack_slots([0] * len(positions))))
    stranded = capacity.place(members.workers, pool, members.needs.constraints)
    # Removing these stuck replicas would remove a healthy one too, so they count as room.
    stuck = {index for index in replicas.stuck if index < counts.healthy_span}
    capacity.adjust(pool, len(stuck) * each * fit.shape.slots)

    def position(pod: Pod | None, index: int = -1) -> int:
        if index in stuck:
            return ELSEWHERE
        return positions.get(pod.node, ELSEWHERE) if pod and pod.node else UNPLACED

    in_order = replicas.in_order_of_keeping()
    live = tuple(position(pod, at // each) for at, pod in enumerate(in_order))
    footprint = Footprint(fit.shape, live, tuple(map(position, replicas.stopping)))
    # Pods that run are better evidence than any count of the room.
    running = sum(pod.node in positions for pod in replicas.live if pod.ready_at is not None)
    in_place = 0 if _cannot_land(fit) else capacity.beyond_seats(pool, fit, live)
    most, limits = (
        max(fit.pods + max(stranded, in_place), running) + len(stuck) * each,
        scaling.limits,
    )
    if is_absurd(members.needs.requests):
        # Not even a probe, since such a pod may well get a node, and that would prove nothing.
        most, running, limits = 0, 0, limits._replace(maximum=0)
    if leader := _head_pod_shape(members, scaling, pool, capacity):
        node = max(map(position, members.leaders), default=UNPLACED)
        footprint = footprint._replace(leader=leader, leader_node=node)
        most = min(most, max(0, capacity.slots(pool) - leader.slots) // fit.shape.slots)
    return TargetView(
        workload.uid,
        counts.live if scaling.draining else scaling.replicas,
        counts,
        limits,
        slots_per_replica=fit.shape.slots * each,
        fit=most // each,
        ends_itself=workload.kind.ends_itself,
        draining=scaling.draining,
        outcome=scaling.outcome,
        placement=_placement(workload, scaling, fit, counts, running),
        last_writer=workload.last_writer,
        resized_at=workload.resized_at,
        shards=scaling.shards,
        footprint=footprint,
        trouble=trouble,
        starts_in_turn=scaling.starts_in_turn,
        awaits_other_pods=scaling.starts_after_others and not counts.live,
        unseen_outcome=unseen,
        grace_period=min(
            max([pod.grace_period for pod in members.workers], default=0), LONGEST_GRACE
        ),
        is_fragmented=fit.is_fragmented and not _cannot_land(fit),
        pod_names=tuple([pod.name if pod else "" for pod in in_order]),
        is_winding_up=scaling.is_winding_up,
    )


def with_abilities(target: TargetView, abilities: Abilities, pods: Sequence[Pod]) -> TargetView:
    """Adds what the job's program has said of itself."""
    if abilities.max_replicas < target.limits.usable:
        target = target._replace(limits=target.limits._replace(usable=abilities.max_replicas))
    if abilities.saves_on_stop:
        grace = max((pod.grace_period for pod in pods), default=0)
        target = target._replace(save_time=min(grace, LONGEST_SAVE))
    return target


def _head_pods_of(scaling: Scaling, pods: Sequence[Pod], table: NodeTable) -> Replicas | None:
    if (leader := scaling.leader) is None:
        return None
    head = Scaling(1, leader.selector, leader.template, {})
    return Replicas(head, pods, table.ready_names, table.row)


def _with_head_pod(replicas: Replicas, leader: Replicas | None) -> tuple[Pods, Problem | None]:
    """Until the head pod is ready no worker counts as ready, and its trouble is theirs too."""
    counts, trouble = replicas.counts(), replicas.trouble()
    if leader is None or not counts.live:
        return counts, trouble
    own = leader.counts()
    if own.ready:
        return counts._replace(last_ready_at=max(counts.last_ready_at, own.last_ready_at)), trouble
    sick = counts.placed if own.sick or own.unschedulable else counts.sick
    return counts._replace(ready=0, healthy_span=0, sick=sick), leader.trouble() or trouble


def _head_pod_shape(
    members: Members, scaling: Scaling, pool: str, capacity: Capacity
) -> Shape | None:
    """The head pod's shape, if its room comes and goes with the job's replicas."""
    if members.leader is None or scaling.leader is None:
        return None
    shape = capacity.fit(pool, *members.leader).shape
    if not scaling.leader.stays_when_parked:
        return shape
    # A head pod with a node counts among the foreign pods. Until then, keep room for it.
    if not (scaling.draining or any(pod.node for pod in members.leaders)):
        capacity.adjust(pool, -shape.slots)
    return None


def _placement(
    workload: Workload, scaling: Scaling, fit: NodeFit, counts: Pods, running: int
) -> Problem | None:
    if scaling.outcome and scaling.keeps_pods_at_its_end and counts.live:
        message = (
            f"{workload} has ended but keeps its workers, whose room is out of the pool. Delete "
            "it, and give the next one runPolicy.cleanPodPolicy: Running."
        )
        return Problem(Reason.PODS_LINGERING, message)
    is_disproved = running and _cannot_land(fit)
    return fit.problem if scaling.template and not is_disproved else None


def _cannot_land(fit: NodeFit) -> bool:
    return fit.problem is not None and fit.problem.reason is Reason.CANNOT_LAND
