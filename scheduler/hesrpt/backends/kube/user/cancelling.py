"""Ends a job for good, so that it neither holds room nor lies parked where nobody will find it.

A workload of a kind that ends, such as a Job, is deleted. Any other workload is scaled down and
loses its consent. Then the objects that `submit` made are deleted, and last the MalleableJob.
"""

from collections.abc import Iterator, Mapping
from http import HTTPStatus

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS, SECRETS, Json, Resource
from hesrpt.backends.kube.kinds.base import Kind, Workload, resize_patch
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.kinds.catalogue import GroupKind
from hesrpt.backends.kube.manifests.bundle import HELPER_RESOURCES
from hesrpt.backends.kube.manifests.metadata import SUBMITTED_LABEL, name_for
from hesrpt.backends.kube.manifests.workdir import secrets_of
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.records.metadata import labels_of
from hesrpt.backends.kube.user.errors import JobNotFoundError
from hesrpt.backends.kube.user.lookups import find_job, find_workload, is_a_name
from hesrpt.model.errors import quoted
from hesrpt.model.manifest import CONSENT_ANNOTATION, GROUP, POOL_LABEL

CANCELLED_LABEL = f"{GROUP}/cancelled"


def cancel_job(
    api: Api, kinds: Mapping[GroupKind, Kind], namespace: str, name: str
) -> Iterator[str]:
    """Yields a line for each step. The MalleableJob goes last, so a failure can be retried."""
    job = find_job(api, namespace, name)
    own_job = _submitted(api, BatchJob.resource, namespace, name) if is_a_name(name) else None
    if job is None and own_job is None:
        raise JobNotFoundError(f"there is no MalleableJob {quoted(name)} in namespace {namespace}")
    if job and (workload := find_workload(api, kinds, job)):
        if workload.kind.ends_itself:
            yield _delete(api, workload.kind.resource, namespace, workload.name)
        else:
            yield from _scale_down(api, job, workload)
    # Objects that were applied from --dry-run have no owner, so garbage collection misses them.
    for resource in (BatchJob.resource, *HELPER_RESOURCES):
        if _submitted(api, resource, namespace, name):
            yield _delete(api, resource, namespace, name_for(resource, name))
    for secret in secrets_of(own_job) if own_job else ():
        if _submitted(api, SECRETS, namespace, name, secret):
            yield _delete(api, SECRETS, namespace, secret)
    if job:
        yield _delete(api, MALLEABLE_JOBS, namespace, name)


def _scale_down(api: Api, job: MalleableJob, workload: Workload) -> Iterator[str]:
    """A workload that never ends may serve more than this one job, so it is kept, and labelled."""
    kind, scaling = workload.kind, workload.scaling
    assert scaling is not None
    # The job is suspended first, or the operator would grow the workload again at once.
    api.patch(MALLEABLE_JOBS.path(*job.declaration.id[:2]), {"spec": {"suspend": True}})
    least = 0 if scaling.limits.zero_is_safe else min(scaling.replicas, scaling.limits.minimum)
    path = kind.resource.path(workload.namespace, workload.name)
    if scaling.fields:
        # Only the uid is tested, since the operator may be lowering the count at this moment.
        uid_test, *rest = resize_patch(workload, scaling, least)
        changes = [each for each in rest if each["op"] != "test"]
        api.patch(f"{path}/{kind.subresource}".rstrip("/"), [uid_test, *changes])
    labels = {CANCELLED_LABEL: "true", POOL_LABEL: None}
    marks = {"annotations": {CONSENT_ANNOTATION: None}, "labels": labels}
    api.patch(path, {"metadata": marks})
    reference = kind.resource.reference(workload.name)
    yield f"{reference} scaled to {least} and labelled {CANCELLED_LABEL}"


def _submitted(
    api: Api, resource: Resource, namespace: str, job: str, name: str = ""
) -> Json | None:
    """The object, if `submit` made it for this job alone."""
    try:
        item = api.find(resource.path(namespace, name or name_for(resource, job)))
    except ApiError as error:
        # What the user may not see is left to the garbage collector.
        if error.status != HTTPStatus.FORBIDDEN:
            raise
        return None
    return item if item and labels_of(item).get(SUBMITTED_LABEL) == job else None


def _delete(api: Api, resource: Resource, namespace: str, name: str) -> str:
    api.delete_if_present(resource.path(namespace, name))
    return f"{resource.reference(name)} deleted"
