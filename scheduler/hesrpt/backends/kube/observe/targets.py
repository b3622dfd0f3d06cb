"""From a MalleableJob to the workload that it may resize, or to the reason that it may not.

The workload must be of a known kind, exist, and consent to this very job. It must also have no
HorizontalPodAutoscaler, and no setting that its adapter refuses. Workloads that were deleted a
short while ago are looked at too, so that one that finished just before still ends its job.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

from hesrpt.backends.kube.caches import Caches
from hesrpt.backends.kube.kinds.base import Scaling, Workload
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.kinds.catalogue import unsupported
from hesrpt.backends.kube.kinds.job_set import JobSet, with_its_jobs
from hesrpt.backends.kube.kinds.ray import RayCluster
from hesrpt.backends.kube.records.child_jobs import ChildJob
from hesrpt.control.snapshot import JobId, Outcome
from hesrpt.model.errors import quoted
from hesrpt.model.job import TargetRef
from hesrpt.model.manifest import CONSENT_ANNOTATION
from hesrpt.model.reasons import Problem, Reason


class Targets:
    """The cached workloads, as they were at one moment."""

    def __init__(self, caches: Caches) -> None:
        self._caches = caches
        self._by_kind = {name: informer.records() for name, informer in caches.workloads.items()}
        self._deleted = caches.deleted_workloads()
        self._ray_outcomes = {
            (namespace, job.cluster): job.outcome
            for (namespace, _), job in caches.ray_jobs.records().items()
        }
        self._autoscalers = {
            each.target: each.name for each in caches.autoscalers.records().values()
        }

    def by_source(self) -> dict[Hashable, Mapping[Any, Workload]]:
        """The workloads of each kind, and those that were deleted a short while ago."""
        sources: dict[Hashable, Mapping[Any, Workload]] = {"deleted": self._deleted}
        return sources | self._by_kind

    def outcome_of(self, workload: Workload) -> Outcome | None:
        """How the workload ended, by its latest record, even if it has just been deleted."""
        resource = workload.kind.resource
        latest = self._by_kind[resource.group, resource.kind].get(
            (workload.namespace, workload.name)
        )
        if latest is None or latest.uid != workload.uid:
            latest = self._deleted.get(workload.uid)
        return latest.scaling.outcome if latest and latest.scaling else None

    def find(self, job: JobId, target: TargetRef, pinned: str | None) -> Workload | Problem:
        """The workload that consents to the job. `pinned` is the uid of the last one that did."""
        kind = (target.group, target.kind)
        if kind not in self._by_kind:
            return unsupported(target)
        informer = self._caches.workloads[kind]
        if informer.absence:
            return Problem(
                Reason.KIND_UNAVAILABLE,
                f"The operator cannot list {informer.resource}. An administrator must install that "
                "CRD and enable the kind in the chart's values.",
            )
        workload = self._by_kind[kind].get((job.namespace, target.name))
        if target.kind == RayCluster.resource.kind:
            workload = self._with_its_ray_job(workload, (job.namespace, target.name), job, pinned)
        if workload and isinstance(workload.kind, JobSet):
            workload = with_its_jobs(workload, self._children.get(workload.uid, ()))
        consents = workload is not None and workload.consents_to == job.name
        if pinned and not consents and (workload is None or workload.uid != pinned):
            gone = self._deleted.get(pinned)
            if gone and gone.scaling and gone.scaling.outcome:
                return gone
            return Problem(
                Reason.TARGET_DELETED,
                f"Its {target} was deleted. A new one with the annotation {CONSENT_ANNOTATION}: "
                f"{job.name} begins a new run.",
            )
        if workload is None:
            return Problem(
                Reason.TARGET_MISSING,
                f"There is no {target} in namespace {job.namespace}. Create it, with the "
                f"annotation {CONSENT_ANNOTATION}: {job.name}.",
            )
        return workload if consents else _lack_of_consent(job, workload)

    @cached_property
    def _children(self) -> Mapping[str, list[ChildJob]]:
        """The Jobs of each JobSet, by its uid."""
        children, jobs = defaultdict(list), BatchJob.resource
        for job in self._by_kind[jobs.group, jobs.kind].values():
            if job.child:
                children[job.child.parent_uid].append(job.child)
        return children

    def _with_its_ray_job(
        self, cluster: Workload | None, key: tuple[str, str], job: JobId, pinned: str | None
    ) -> Workload | None:
        """The RayCluster with its RayJob's outcome, even if the RayJob has already deleted it."""
        outcome = self._ray_outcomes.get(key)
        if outcome and cluster and cluster.scaling:
            return cluster._replace(scaling=cluster.scaling._replace(outcome=outcome))
        if outcome and pinned and cluster is None:
            ended = Scaling(0, None, None, {}, draining=True, outcome=outcome)
            return Workload(RayCluster(), *key, pinned, job.name, ended)
        return cluster

    def is_part_of_another(self, workload: Workload) -> bool:
        """A JobSet passes no label on. So its Job is its own, unless the JobSet consents too."""
        if workload.child is None:
            return workload.controller in self._by_kind
        job_sets = self._by_kind[JobSet.resource.group, JobSet.resource.kind]
        parent = job_sets.get((workload.namespace, workload.child.parent))
        return parent is not None and parent.consents_to is not None

    def objection_to(self, workload: Workload) -> Problem | None:
        """Why a workload must not be resized although it consents."""
        scaling, kind = workload.scaling, workload.kind.resource.kind
        if scaling is None or scaling.outcome:
            return None
        if autoscaler := self._autoscalers.get((workload.namespace, kind, workload.name)):
            message = f"HorizontalPodAutoscaler {autoscaler} also scales {workload}. Delete it."
            return Problem(Reason.OTHER_SCALER, message)
        if workload.child and self.is_part_of_another(workload):
            message = f"{workload} is resized through JobSet {workload.child.parent}. Target that."
            return Problem(Reason.OTHER_SCALER, message)
        if refusal := scaling.refusal:
            return Problem(refusal.reason, f"{workload} cannot be resized: {refusal.message}.")
        return None


def _lack_of_consent(job: JobId, workload: Workload) -> Problem:
    command = (
        f"kubectl annotate --overwrite -n {job.namespace} {workload.kind.resource}/{workload.name} "
        f"{CONSENT_ANNOTATION}={job.name}"
    )
    if workload.consents_to is None:
        message = f"{workload} has not consented to be resized. Run: {command}"
        return Problem(Reason.NO_CONSENT, message)
    return Problem(
        Reason.TARGET_CLAIMED,
        f"{workload} consents to MalleableJob {quoted(workload.consents_to, 253)}, and a "
        f"target can have only one. To give it to this one, run: {command}",
    )
