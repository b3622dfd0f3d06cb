"""Deletes a MalleableJob whose `ttlSecondsAfterFinished` has run out."""

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.informer import Informer
from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.control.snapshot import JobId


def delete_if_ended(api: Api, jobs: Informer[MalleableJob], _uid: str, job: JobId) -> None:
    """Deletes the job only if it is as cached: it may have been made again, or begun a new run."""
    cached = jobs.get((job.namespace, job.name))
    if cached and cached.declaration.id == job and cached.status and cached.status.phase.is_final:
        unchanged = {"uid": job.uid, "resourceVersion": cached.resource_version}
        api.delete_if_present(MALLEABLE_JOBS.path(job.namespace, job.name), unchanged)
