"""Gives a parked workload its minimum, for when no operator will do so."""

from collections.abc import Mapping
from http import HTTPStatus

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.kinds.base import Kind
from hesrpt.backends.kube.kinds.catalogue import GroupKind
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.resizer import resize_patch
from hesrpt.control.snapshot import TargetView
from hesrpt.control.terms import bounds_of
from hesrpt.model.errors import ClusterError


def release_job(
    api: Api, kinds: Mapping[GroupKind, Kind], job: MalleableJob, *, dry_run: bool
) -> int | None:
    """Returns the count that it was given, or None if it needed none."""
    identity, spec, status = job.declaration.id, job.declaration.spec, job.status
    if spec is None or spec.target is None or spec.suspend or (status and status.phase.is_final):
        return None
    kind = kinds.get((spec.target.group, spec.target.kind))
    if kind is None:
        if status is None or status.target_uid is None:
            return None
        raise ClusterError(f"pass --scale-kind for {spec.target.kind}, as the operator had")
    try:
        workload = kind.read(api.get(kind.resource.path(identity.namespace, spec.target.name)))
    except ApiError as error:
        if error.status == HTTPStatus.NOT_FOUND:
            return None
        raise
    scaling = workload.scaling
    pinned = status.target_uid if status else None
    if (
        scaling is None
        or workload.consents_to != identity.name
        or pinned not in (None, workload.uid)
    ):
        return None
    if scaling.replicas or scaling.draining or scaling.refusal:
        return None
    target = TargetView(workload.uid, 0, limits=scaling.limits)
    minimum, _, _ = bounds_of(spec, target, stalled_at=None, keeps_minimum=True)
    if not dry_run:
        path = kind.resource.path(workload.namespace, workload.name, kind.subresource)
        api.patch(path, resize_patch(workload, scaling, minimum))
    return minimum
