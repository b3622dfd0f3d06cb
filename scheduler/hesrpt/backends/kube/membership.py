"""Which pods belong to which workload, and how many replicas they make."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Sequence

from hesrpt.backends.kube.kinds.base import Scaling, Workload
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.control.snapshot import Pods
from hesrpt.model.selectors import Selector

_Handle = tuple[str, str] | None


def sort_pods(
    pods: Iterable[Pod], workloads: Sequence[Workload]
) -> tuple[dict[str, list[Pod]], list[Pod]]:
    """Returns the pods of each workload, by its uid, and the pods of none.

    Each selector is filed under its rarest label, so that a pod is tried against few.
    """
    selectors = [
        (workload, workload.scaling.selector)
        for workload in workloads
        if workload.scaling and workload.scaling.selector and workload.scaling.selector.requirements
    ]
    uses = Counter(handle for _, selector in selectors for handle in _handles(selector))
    filed: dict[tuple[str, _Handle], list[tuple[str, Selector]]] = defaultdict(list)
    keys: dict[str, set[str]] = defaultdict(set)
    for workload, selector in selectors:
        handle = min(_handles(selector), key=uses.__getitem__, default=None)
        filed[workload.namespace, handle].append((workload.uid, selector))
        keys[workload.namespace].update(handle[:1] if handle else ())

    def owner(pod: Pod) -> str | None:
        handles = [(key, pod.labels[key]) for key in keys[pod.namespace] if key in pod.labels]
        for handle in (*handles, None):
            for uid, selector in filed.get((pod.namespace, handle), ()):
                if selector.matches(pod.labels):
                    return uid
        return None

    members: dict[str, list[Pod]] = defaultdict(list)
    others: list[Pod] = []
    for pod in pods:
        uid = owner(pod) if pod.namespace in keys else None
        (members[uid] if uid else others).append(pod)
    return members, others


def _handles(selector: Selector) -> list[tuple[str, str]]:
    return [
        (each.key, each.values[0])
        for each in selector.requirements
        if each.operator == "In" and len(each.values) == 1
    ]


def count_replicas(scaling: Scaling, pods: Iterable[Pod], ready_nodes: Container[str]) -> Pods:
    """A pod on a node that is not Ready does no work, and if it is stopping it holds no room."""
    if scaling.selector is None:
        return Pods(scaling.self_counted, scaling.self_counted, scaling.self_counted)
    live = placed = ready = unschedulable = terminating = 0
    last_ready_at = 0.0
    for pod in pods:
        if pod.terminating:
            terminating += pod.node in ready_nodes
            continue
        live += 1
        placed += bool(pod.node)
        unschedulable += pod.unschedulable
        if pod.ready_at is not None and pod.node in ready_nodes:
            ready += 1
            last_ready_at = max(last_ready_at, pod.ready_at)
    each = scaling.pods_per_replica
    return Pods(
        -(-live // each),
        placed // each,
        ready // each,
        -(-unschedulable // each),
        -(-terminating // each),
        last_ready_at,
    )
