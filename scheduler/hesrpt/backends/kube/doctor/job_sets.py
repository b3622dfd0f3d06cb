"""Whether the cluster's JobSet controller lets a JobSet be resized.

The controller does not publish its feature gates. So this tries a resize, as a dry run, on one of
the namespace's own JobSets. Where none is to be resized, there is nothing to report.
"""

from collections.abc import Iterator
from http import HTTPStatus

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.doctor.findings import Finding, Status
from hesrpt.backends.kube.kinds.base import Workload, resize_patch
from hesrpt.backends.kube.kinds.job_set import JobSet, width_of

CHECK = "jobset"


def check_job_sets(api: Api, namespace: str) -> Iterator[Finding]:
    kind = JobSet()
    try:
        workloads = [kind.read(item) for item in api.items(kind.resource.path(namespace))]
    except ApiError as error:
        if error.status not in (HTTPStatus.NOT_FOUND, HTTPStatus.FORBIDDEN):
            raise
        return
    if workload := next(filter(_is_to_be_resized, workloads), None):
        yield _try_resize(api, workload)


def _is_to_be_resized(workload: Workload) -> bool:
    scaling = workload.scaling
    if scaling is None or scaling.refusal or scaling.draining:
        return False
    return scaling.limits.minimum < scaling.limits.maximum


def _try_resize(api: Api, workload: Workload) -> Finding:
    kind, scaling = workload.kind, workload.scaling
    assert scaling is not None
    path = kind.resource.path(workload.namespace, workload.name)
    patch = resize_patch(workload, scaling, width_of(scaling) + 1)
    try:
        api.attempt("PATCH", path, patch, {"dryRun": "All"})
    except ApiError as error:
        if (why := kind.lasting_refusal(scaling, error)) is None:
            raise
        message = f"A resize of {workload} would be refused."
        return Finding(CHECK, Status.WARNING, message, f"{why[0].upper()}{why[1:]}.")
    return Finding(CHECK, Status.OK, f"A resize of {workload} would be accepted.")
