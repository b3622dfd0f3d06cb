"""Stores statuses in their MalleableJobs."""

from dataclasses import replace
from http import HTTPStatus

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.informer import Informer
from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.records.status import write_status
from hesrpt.control.snapshot import JobId
from hesrpt.control.status import JobStatus


class StatusWriter:
    """Each write names the resourceVersion that it follows. A leader that was frozen in the middle
    of one therefore cannot, on waking, overwrite what its successor has stored."""

    def __init__(self, api: Api, jobs: Informer[MalleableJob]) -> None:
        self._api = api
        self._jobs = jobs

    def write(self, job: JobId, status: JobStatus) -> None:
        cached = self._jobs.get((job.namespace, job.name))
        if cached is None or cached.declaration.id != job:
            return
        try:
            self._replace_latest(job, status, cached.resource_version)
        except ApiError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise

    def _replace_latest(self, job: JobId, status: JobStatus, cached_version: str) -> None:
        try:
            self._replace(job, status, cached_version)
        except ApiError as error:
            if error.status != HTTPStatus.CONFLICT:
                raise
            metadata = self._api.get(MALLEABLE_JOBS.path(job.namespace, job.name))["metadata"]
            if metadata["uid"] == job.uid:
                self._replace(job, status, metadata["resourceVersion"])

    def _replace(self, job: JobId, status: JobStatus, resource_version: str) -> None:
        answer = self._api.patch(
            MALLEABLE_JOBS.path(job.namespace, job.name, "status"),
            [
                {"op": "replace", "path": "/metadata/resourceVersion", "value": resource_version},
                {"op": "add", "path": "/status", "value": write_status(status)},
            ],
        )
        written = answer["metadata"]["resourceVersion"]
        self._jobs.amend(
            (job.namespace, job.name),
            written,
            lambda cached: replace(cached, resource_version=written, status=status),
        )
