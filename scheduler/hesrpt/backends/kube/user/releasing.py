"""Gives a parked workload its minimum count, for when no operator will resume it.

`hesrpt release` does this before an uninstall. A job that is suspended, has ended or already has
replicas is left as it is. A job that names several pools starts in the one that it was last in.
"""

from collections.abc import Mapping
from http import HTTPStatus

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.kinds.base import Kind, Workload, resize_patch
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.kinds.catalogue import GroupKind
from hesrpt.backends.kube.kinds.job_set import JobSet, with_its_jobs
from hesrpt.backends.kube.kinds.routing import as_waiting, start_in
from hesrpt.backends.kube.records.child_jobs import JOB_SET_LABEL, read_child_job
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.user.lookups import find_pool, find_workload
from hesrpt.control.decide.bounds import bounds_of
from hesrpt.control.snapshot import TargetView
from hesrpt.model.errors import ClusterError
from hesrpt.model.pool import PoolSpec


def release_job(
    api: Api, kinds: Mapping[GroupKind, Kind], job: MalleableJob, *, dry_run: bool
) -> int | None:
    """Returns the count that the workload was given, or None if it was left as it is."""
    spec, status = job.declaration.spec, job.status
    if spec is None or spec.suspend or (status and status.phase.is_final):
        return None
    workload = find_workload(api, kinds, job)
    workload = as_waiting(workload) if workload and spec.pools else workload
    if workload and isinstance(workload.kind, JobSet):
        workload = _with_its_jobs(api, workload)
    if workload is None or workload.scaling is None:
        return None
    kind, scaling = workload.kind, workload.scaling
    if scaling.replicas or scaling.draining or scaling.refusal:
        return None
    target = TargetView(workload.uid, 0, limits=scaling.limits)
    minimum, _, _ = bounds_of(spec, target, stalled_at=None, keeps_minimum=True)
    try:
        if not dry_run and spec.pools and kind.pod_specs(scaling):
            pool = status.route.pool if status and status.route else spec.pool
            _start(api, workload, minimum, pool)
        elif not dry_run:
            path = kind.resource.path(workload.namespace, workload.name, kind.subresource)
            api.patch(path, resize_patch(workload, scaling, minimum))
    except ApiError as error:
        if why := kind.lasting_refusal(scaling, error):
            raise ClusterError(f"{workload} cannot be resized: {why}") from error
        raise
    return minimum


def _with_its_jobs(api: Api, job_set: Workload) -> Workload:
    query = {"labelSelector": f"{JOB_SET_LABEL}={job_set.name}"}
    pages = api.pages(BatchJob.resource.path(job_set.namespace), query)
    children = (read_child_job(item) for page in pages for item in page["items"])
    return with_its_jobs(job_set, filter(None, children))


def _start(api: Api, workload: Workload, replicas: int, intended: str) -> None:
    """A workload that has no route yet gets one, or its pods could land in several pools."""
    pool = PoolSpec(workload.route.pool) if workload.route else find_pool(api, intended)
    if pool is None:
        raise ApiError(HTTPStatus.NOT_FOUND, f"its pool {intended} cannot be read")
    if not start_in(api, workload, replicas, pool, may_move=workload.route is None)[1]:
        raise ApiError(HTTPStatus.CONFLICT, "it is not ready to start; run this again")
