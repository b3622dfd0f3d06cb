"""The MalleableJob that the operator makes for a workload that has the pool label.

The MalleableJob has the workload's name, and is owned by the workload so that both go together.
Its pool follows the label. Its width and its choice of pools follow the workload's annotations.
"""

from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS, Json
from hesrpt.backends.kube.kinds.base import Workload
from hesrpt.backends.kube.manifests.metadata import filled
from hesrpt.backends.kube.records.malleable_jobs import Declaration
from hesrpt.backends.kube.records.widths import Width
from hesrpt.model.job import JobSpec
from hesrpt.model.manifest import WIDTH_FROM_ANNOTATION

_MARK = {WIDTH_FROM_ANNOTATION: "workload"}


def malleable_job_for(workload: Workload) -> Json:
    resource = workload.kind.resource
    target = {"apiVersion": resource.api_version, "kind": resource.kind, "name": workload.name}
    width = workload.width.to_manifest() if isinstance(workload.width, Width) else {}
    metadata = {
        "name": workload.name,
        "namespace": workload.namespace,
        "annotations": dict(_MARK) if width else None,
        "ownerReferences": [target | {"uid": workload.uid}],
    }
    spec = {"targetRef": target} | _pool_fields(workload, None) | width
    return {
        "apiVersion": MALLEABLE_JOBS.api_version,
        "kind": MALLEABLE_JOBS.kind,
        "metadata": filled(metadata),
        "spec": {field: value for field, value in spec.items() if value is not None},
    }


def patch_to_follow(workload: Workload, job: Declaration) -> Json | None:
    """The merge patch that brings the workload's own MalleableJob up to date, if it needs one."""
    if job.spec is None or workload.uid not in job.owners:
        return None
    patch: Json = {"spec": _pool_fields(workload, job.spec)}
    is_current = (job.spec.pools, job.spec.speeds) == (workload.named_pools or ((), ()))
    is_current &= bool(job.spec.pools) or job.spec.pool == workload.pool
    if isinstance(workload.width, Width):
        is_current &= job.has_workloads_width and Width.of(job.spec) == workload.width
        patch["spec"] |= workload.width.to_manifest()
        patch["metadata"] = {"annotations": dict(_MARK)}
    elif workload.width is None and job.has_workloads_width:
        # The annotations have been removed, so the fields that they set go back to the defaults.
        is_current = False
        patch["spec"] |= Width().to_manifest()
        patch["metadata"] = {"annotations": dict.fromkeys(_MARK)}
    return None if is_current else patch


def _pool_fields(workload: Workload, before: JobSpec | None) -> Json:
    """In a merge patch, None removes what the spec had `before`."""
    if (named := workload.named_pools) is None:
        gone = {"pools": None, "speeds": None} if before and before.pools else {}
        return {"pool": workload.pool, **gone}
    speeds = dict.fromkeys(dict(before.speeds) if before else ()) | dict(named.speeds)
    return {"pool": None, "pools": list(named.pools), "speeds": speeds if named.speeds else None}


def spec_in_force(job: Declaration, workload: Workload | None) -> JobSpec | None:
    """The job's spec with its workload's width, which holds even before it has been copied over.

    Otherwise a workload whose annotation has just been mended would, for a moment, fill the pool.
    """
    if job.spec and workload and isinstance(workload.width, Width) and workload.uid in job.owners:
        return workload.width.applied_to(job.spec)
    return job.spec


def starts_whole(job: Declaration, workload: Workload | None) -> bool:
    """Whether the job asks to start whole, as a labelled workload of exact width does."""
    has_width = workload is not None and isinstance(workload.width, Width)
    spec = spec_in_force(job, workload) if has_width else None
    return job.starts_whole or bool(spec and spec.is_rigid)
