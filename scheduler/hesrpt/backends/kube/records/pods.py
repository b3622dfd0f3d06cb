"""Reads a Pod into the room that it takes, whether it works, and the progress that it reports.

Every unfinished pod in the cluster has such a record, whether or not it belongs to a job.
"""

import re
from collections.abc import Mapping
from sys import intern
from typing import NamedTuple

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.client.times import end_of_second
from hesrpt.backends.kube.records.containers import OwnContainers, own_containers
from hesrpt.backends.kube.records.metadata import labels_of
from hesrpt.backends.kube.records.pod_health import (
    Container,
    Exit,
    has_just_crashed,
    health_of,
    kubelets_complaint,
    read_containers,
    schedulers_complaint,
)
from hesrpt.backends.kube.records.progress import read_progress
from hesrpt.backends.kube.records.quantities import Amounts, effective_requests
from hesrpt.backends.kube.records.templates import Constraints, claim_templates_of, read_constraints
from hesrpt.control.settings import LONGEST_GRACE
from hesrpt.control.snapshot import Report
from hesrpt.model.reasons import Problem

# Selects the pods that hold resources, which include terminating pods.
UNFINISHED = {"fieldSelector": "status.phase!=Succeeded,status.phase!=Failed"}
# kube-scheduler's words for a node that is short of a resource, of pod slots, or of DRA devices.
_TOO_FULL = re.compile("Insufficient |Too many pods|cannot allocate all claims")


class Pod(NamedTuple):
    namespace: str
    labels: Mapping[str, str]
    node: str
    requests: Amounts
    terminating: bool
    ready_at: float | None
    unschedulable: bool
    part_of_node: bool
    """True for a DaemonSet's pod, and for a static pod."""
    progress: Report | Problem | None
    name: str = ""
    constraints: Constraints = Constraints()
    claim_templates: tuple[str, ...] = ()
    priority: int = 0
    preempts: bool = True
    trouble: Problem | None = None
    has_just_crashed: bool = False
    leaves_soon: bool = False
    awaits_quota: bool = False
    grace_period: int = 0
    is_disrupted: bool = False
    """The pod is being evicted or preempted, or its node is going away."""
    exit: Exit | None = None
    """Set if the pod's program has ended, and a sidecar keeps the pod running."""
    containers: tuple[Container, ...] = ()
    """Empty unless the pod has several containers and not all of them are well."""
    whole_pod_ready_at: float | None = None
    lacks_room: bool = False
    """The scheduler has found no node for the pod, and says that some node is too full for it."""
    controller: str = ""
    """The uid of the object that controls the pod."""

    def judged_by(self, own: OwnContainers) -> "Pod":
        """This pod, with its health taken from the job's `own` containers and not from sidecars."""
        if not (self.containers and own.is_among([each.name for each in self.containers])):
            return self
        health = health_of(self.name, self.whole_pod_ready_at, self.containers, own)
        if self.is_disrupted and health.exit:
            health = health._replace(exit=None, trouble=None)
        return self._replace(**health._asdict())


def read_pod(item: Json, previous: Pod | None = None) -> Pod:
    metadata, spec, status = item["metadata"], item["spec"], item.get("status") or {}
    conditions = {each["type"]: each for each in status.get("conditions") or ()}
    ready, ready_at = conditions.get("Ready", {}), None
    if ready.get("status") == "True":
        ready_at = end_of_second(ready.get("lastTransitionTime") or metadata["creationTimestamp"])
    owners = metadata.get("ownerReferences") or ()
    name, scheduled = metadata["name"], conditions.get("PodScheduled", {})
    awaits_quota = any(
        gate["name"].startswith("kueue.x-k8s.io/") for gate in spec.get("schedulingGates") or ()
    )
    is_unschedulable = scheduled.get("status") == "False" and not awaits_quota
    part_of_node = any(owner["kind"] in ("DaemonSet", "Node") for owner in owners)
    trouble = schedulers_complaint(name, scheduled) if is_unschedulable else None
    if ready_at is None:
        trouble = trouble or kubelets_complaint(name, status)
    pod = Pod(
        intern(metadata["namespace"]),
        labels_of(item),
        intern(spec.get("nodeName", "")),
        effective_requests(spec, status),
        terminating="deletionTimestamp" in metadata,
        ready_at=ready_at,
        unschedulable=is_unschedulable,
        part_of_node=part_of_node,
        progress=read_progress(
            item, previous.progress if previous else None, is_new=previous is None
        ),
        name=name,
        constraints=Constraints() if part_of_node else read_constraints(spec),
        claim_templates=claim_templates_of(spec),
        priority=spec.get("priority", 0),
        preempts=spec.get("preemptionPolicy") != "Never",
        trouble=trouble,
        has_just_crashed=has_just_crashed(status),
        leaves_soon="deletionTimestamp" in metadata
        and metadata.get("deletionGracePeriodSeconds", 0) <= LONGEST_GRACE,
        awaits_quota=awaits_quota,
        grace_period=spec.get("terminationGracePeriodSeconds") or 0,
        lacks_room=is_unschedulable and bool(_TOO_FULL.search(scheduled.get("message", ""))),
        is_disrupted=conditions.get("DisruptionTarget", {}).get("status") == "True",
        controller=next((intern(it.get("uid", "")) for it in owners if it.get("controller")), ""),
    )
    if containers := read_containers(item):
        pod = pod._replace(containers=containers, whole_pod_ready_at=ready_at)
        return pod.judged_by(own_containers(item))
    return pod
