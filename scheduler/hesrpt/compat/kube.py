"""Released functions and methods of the backends that the operator itself has no use for."""

from collections.abc import Container, Iterable, Sequence

from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS
from hesrpt.backends.kube.kinds.base import Scaling, Workload
from hesrpt.backends.kube.observe.membership import Selectors
from hesrpt.backends.kube.observe.replicas import Replicas
from hesrpt.backends.kube.observe.targets import Targets
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.backends.kube.write.event_recorder import EventRecorder
from hesrpt.control.backend import Event
from hesrpt.control.snapshot import JobId, Pods
from hesrpt.model.job import TargetRef
from hesrpt.model.reasons import Problem


def sort_pods(
    pods: Iterable[Pod], workloads: Sequence[Workload]
) -> tuple[dict[str, list[Pod]], list[Pod]]:
    selectors = Selectors()
    for workload in workloads:
        selectors.set(workload.uid, workload)
    return selectors.sort(pods)


def count_replicas(scaling: Scaling, pods: Iterable[Pod], ready_nodes: Container[str]) -> Pods:
    if scaling.selector is None:
        return Pods(scaling.self_counted, scaling.self_counted, scaling.self_counted)
    return Replicas(scaling, pods, ready_nodes).counts()


def consenting(self: Targets) -> list[Workload]:
    sources = self.by_source().values()
    return [each for records in sources for each in records.values() if each.scaling]


def resolve(self: Targets, job: JobId, target: TargetRef, pinned: str | None) -> Workload | Problem:
    found = self.find(job, target, pinned)
    return found if isinstance(found, Problem) else self.objection_to(found) or found


def record(self: EventRecorder, event: Event, _: None = None) -> None:
    self.record_about(event, MALLEABLE_JOBS)
