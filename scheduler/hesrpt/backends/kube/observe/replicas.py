"""Counts a workload's pods as replicas: how many are placed, ready, sick or stopping.

A replica may be a group of pods. A group is placed or ready only if all its pods are, and sick or
stopping if any is. This module also predicts which pods a shrink would remove, and finds the
numbered replicas that are "stuck" because their controller will not replace them.
"""

import math
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from itertools import islice

from hesrpt.backends.kube.kinds.base import Indexing, Scaling, index_of
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.control.snapshot import Pods
from hesrpt.model.reasons import Problem, Reason

# Users choose the index labels and the sizes of groups, and a huge value must not make a huge list.
_MOST_LACKING = 10_000


class Replicas:
    """One workload's pods. A pod on a node that is not Ready does no work, and holds no room once
    it is stopping. `all_nodes`, if given, tells such a node from one that has been deleted."""

    def __init__(
        self,
        scaling: Scaling,
        pods: Iterable[Pod],
        ready_nodes: Container[str],
        all_nodes: Container[str] | None = None,
    ) -> None:
        self._scaling, self._ready_nodes, self._all_nodes = scaling, ready_nodes, all_nodes
        own = scaling.template.containers if scaling.template else None
        pods = [pod.judged_by(own) if own and pod.containers else pod for pod in pods]
        self.live = [pod for pod in pods if not pod.terminating]
        self.stopping = [pod for pod in pods if pod.terminating and pod.node in ready_nodes]
        self._sick = [pod for pod in self.live if pod.node and (pod.trouble or self._is_dead(pod))]
        # In a crash loop, the pods that are ready just now are no better than the rest.
        looping = any(p.trouble and p.trouble.reason is Reason.PODS_CRASHING for p in self._sick)
        up = [pod for pod in self.live if pod.ready_at is not None and pod.node in ready_nodes]
        self._ready = [pod for pod in up if not pod.has_just_crashed] if looping else up
        self._suspects = len(up) - len(self._ready)
        self.stuck: dict[int, str] = {}
        """The indexes for which no pod can come, with the reason."""
        if scaling.indexing and (len(self._ready) < len(pods) or scaling.indexing.lost):
            self._find_stuck(scaling.indexing, pods)

    def counts(self) -> Pods:
        each, live = self._scaling.pods_per_replica, self.live
        ready, span = len(self._ready) // each, 0
        if indexing := self._scaling.indexing:
            groups = Counter(index_of(pod, indexing) for pod in self._ready)
            whole = [index for index, pods in groups.items() if pods >= each and index is not None]
            ready = len(whole) if each > 1 else ready
            span = min(max(whole, default=-1) + 1, self._scaling.replicas)
        absent = len(self.stuck.keys() - self._live_indexes()) if self.stuck else 0
        placed = sum(bool(pod.node) for pod in live) // each + absent
        sick = _groups_of(len(self._sick) + self._suspects, each) + absent
        gated = _groups_of(sum(pod.awaits_quota for pod in live), each)
        return Pods(
            _groups_of(len(live), each) + absent,
            placed,
            ready,
            _groups_of(sum(pod.unschedulable for pod in live), each),
            _groups_of(len(self.stopping), each),
            max((pod.ready_at or 0.0 for pod in self._ready), default=0.0),
            min(sick, max(placed - ready, 0)),
            span,
            max(self._scaling.replicas, 1) if self._scaling.awaits_admission else gated,
            any(map(self._is_dead, self._sick)),
        )

    def in_order_of_keeping(self) -> Sequence[Pod | None]:
        """The live pods, with those that a shrink would remove first at the end.

        None stands for a pod that a numbered replica lacks.
        """
        indexing, each = self._scaling.indexing, self._scaling.pods_per_replica
        groups: dict[int | None, list[Pod]] = {}
        for pod in self.live if indexing else ():
            groups.setdefault(index_of(pod, indexing), []).append(pod)
        last = max((index or 0 for index in groups), default=0)
        if not groups or None in groups or (last + 1) * each > len(self.live) + _MOST_LACKING:
            return sorted(self.live, key=self._likelihood_of_going)
        lacking = [None] * each
        return [pod for at in range(last + 1) for pod in [*groups.get(at, ()), *lacking][:each]]

    def trouble(self) -> Problem | None:
        if self.stuck:
            return Problem(Reason.PODS_NOT_READY, self.stuck[min(self.stuck)])
        if dead := [pod for pod in self._sick if self._is_dead(pod)]:
            return Problem(Reason.PODS_NOT_READY, self._on_a_dead_node(min(dead, key=_name)))
        if troubled := self._sick or [pod for pod in self.live if pod.trouble]:
            return min(troubled, key=_name).trouble
        wanted = self._scaling.replicas * self._scaling.pods_per_replica
        return self._scaling.trouble if len(self.live) < wanted else None

    def _is_dead(self, pod: Pod) -> bool:
        return bool(pod.node) and pod.node not in self._ready_nodes

    def _on_a_dead_node(self, pod: Pod) -> str:
        where = f"Pod {pod.name} is on node {pod.node}"
        if self._all_nodes is not None and pod.node not in self._all_nodes:
            return f"{where}, which has been deleted. Kubernetes will soon remove the pod."
        return (
            f"{where}, which is not Ready. If that node is gone for good, delete it, or taint it "
            "node.kubernetes.io/out-of-service."
        )

    def _likelihood_of_going(self, pod: Pod) -> tuple[bool, float, str]:
        is_up = pod.ready_at is not None and not self._is_dead(pod)
        return not pod.node, (pod.ready_at or 0.0) if is_up else math.inf, pod.name

    def _live_indexes(self) -> set[int | None]:
        return {index_of(pod, self._scaling.indexing) for pod in self.live}

    def _find_stuck(self, indexing: Indexing, pods: Sequence[Pod]) -> None:
        wanted, present = self._scaling.replicas, self._live_indexes()
        for pod in filter(self._is_dead, pods):
            index = index_of(pod, indexing)
            is_replaced = pod.terminating and index in present
            if index is not None and index < wanted and not is_replaced:
                self.stuck[index] = self._on_a_dead_node(pod)
        present |= {index_of(pod, indexing) for pod in pods}
        for index in islice((at for at in range(wanted) if at not in present), indexing.lost):
            who = f"Pod {indexing.pod_prefix}{index}" if indexing.pod_prefix else f"Index {index}"
            self.stuck[index] = f"{who} has failed, and its controller will not replace it."


def _groups_of(pods: int, pods_per_replica: int) -> int:
    """The fewest replicas that so many pods can belong to."""
    return -(-pods // pods_per_replica)


def _name(pod: Pod) -> str:
    return pod.name
