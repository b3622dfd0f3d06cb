"""Gives a parked workload its minimum count, for when no operator will resume it.

`hesrpt release` does this before an uninstall. A job that is suspended, has ended or already has
replicas is left as it is.
"""

from collections.abc import Mapping

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.kinds.base import Kind, resize_patch
from hesrpt.backends.kube.kinds.catalogue import GroupKind
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.user.lookups import find_workload
from hesrpt.control.decide.bounds import bounds_of
from hesrpt.control.snapshot import TargetView


def release_job(
    api: Api, kinds: Mapping[GroupKind, Kind], job: MalleableJob, *, dry_run: bool
) -> int | None:
    """Returns the count that the workload was given, or None if it was left as it is."""
    spec, status = job.declaration.spec, job.status
    if spec is None or spec.suspend or (status and status.phase.is_final):
        return None
    workload = find_workload(api, kinds, job)
    if workload is None or workload.scaling is None:
        return None
    kind, scaling = workload.kind, workload.scaling
    if scaling.replicas or scaling.draining or scaling.refusal:
        return None
    target = TargetView(workload.uid, 0, limits=scaling.limits)
    minimum, _, _ = bounds_of(spec, target, stalled_at=None, keeps_minimum=True)
    if not dry_run:
        path = kind.resource.path(workload.namespace, workload.name, kind.subresource)
        api.patch(path, resize_patch(workload, scaling, minimum))
    return minimum
