"""Stores statuses in their MalleableJobs.

Each write replaces the whole status, and names the resourceVersion that it follows. So a leader
that was frozen in the middle of a write cannot, on waking, overwrite what the next leader has
stored. The first status of a new run also clears the annotations of the last run's program.
"""

from dataclasses import replace
from http import HTTPStatus

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.informer import Informer
from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS
from hesrpt.backends.kube.records.abilities import Abilities
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob, read_malleable_job
from hesrpt.backends.kube.records.restores import JOB_UID
from hesrpt.backends.kube.records.status import write_status
from hesrpt.control.snapshot import JobId
from hesrpt.control.status import JobStatus
from hesrpt.model.manifest import PROGRAM_ANNOTATIONS


class StatusWriter:
    """A write that meets a conflict reads the MalleableJob again, and is tried once more."""

    def __init__(self, api: Api, jobs: Informer[MalleableJob]) -> None:
        self._api = api
        self._jobs = jobs

    def write(self, job: JobId, status: JobStatus) -> None:
        cached = self._jobs.get((job.namespace, job.name))
        if cached is None or cached.declaration.id != job:
            return
        try:
            self._replace_latest(cached, status)
        except ApiError as error:
            if error.status != HTTPStatus.NOT_FOUND:
                raise

    def _replace_latest(self, cached: MalleableJob, status: JobStatus) -> None:
        try:
            self._replace(cached, status)
        except ApiError as error:
            if error.status != HTTPStatus.CONFLICT:
                raise
            job = cached.declaration.id
            item = self._api.get(MALLEABLE_JOBS.path(job.namespace, job.name))
            if item["metadata"]["uid"] == job.uid:
                self._replace(read_malleable_job(item, cached), status)

    def _replace(self, known: MalleableJob, status: JobStatus) -> None:
        if _would_undo_a_restore(known, status):
            return
        job, version = known.declaration.id, known.resource_version
        last_target = known.status.target_uid if known.status else None
        is_new_run = last_target not in (None, status.target_uid)
        if is_new_run:
            version = self._clear_annotations(job, version)
        stored = write_status(status) | {JOB_UID: job.uid}
        answer = self._api.patch(
            MALLEABLE_JOBS.path(job.namespace, job.name, "status"),
            [
                {"op": "replace", "path": "/metadata/resourceVersion", "value": version},
                {"op": "add", "path": "/status", "value": stored},
            ],
        )
        written = answer["metadata"]["resourceVersion"]

        def amended(cached: MalleableJob) -> MalleableJob:
            if is_new_run:
                cleared = replace(cached.declaration, progress=None, abilities=Abilities())
                cached = replace(cached, declaration=cleared)
            return replace(cached, resource_version=written, status=status)

        self._jobs.amend((job.namespace, job.name), written, amended)

    def _clear_annotations(self, job: JobId, version: str) -> str:
        """Removes the annotations of the last run's program. Returns the new resourceVersion."""
        change = {"resourceVersion": version, "annotations": dict.fromkeys(PROGRAM_ANNOTATIONS)}
        answer = self._api.patch(MALLEABLE_JOBS.path(job.namespace, job.name), {"metadata": change})
        return str(answer["metadata"]["resourceVersion"])


def _would_undo_a_restore(known: MalleableJob, status: JobStatus) -> bool:
    """Whether `status` was worked out before a restored status arrived, and would replace it.

    Backup tools create an object and then write its status, and a cycle may run in between.
    """
    restored = known.restored
    if restored is None or known.status is not restored or restored.start_time is None:
        return False
    starts_afresh = status.start_time == known.declaration.arrival
    return starts_afresh and status.start_time != restored.start_time
