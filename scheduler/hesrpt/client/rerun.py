"""Runs a job that has ended again, under the same name, by replacing its Job with a copy.

The MalleableJob stays, and the operator begins a new run when it sees the new Job. The old Job must
be deleted before its name can be used again, so the steps are ordered to lose nothing:

1. The server tries the copy in a dry run. A refusal ends it here, with nothing changed.
2. The helper objects that the old Job owns are handed to the MalleableJob, so that they stay.
3. The copy is saved in a ConfigMap, which the MalleableJob owns.
4. The old Job is deleted, the copy is created, and the ConfigMap is deleted.

If step 4 is cut short, the next rerun finds no Job, and creates the saved copy. That is not kept on
the MalleableJob itself, which the job's own pods may patch.
"""

import json
import time
from contextlib import suppress
from datetime import UTC, datetime
from http import HTTPStatus

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.preflight import explained
from hesrpt.backends.kube.client.resources import CONFIG_MAPS, MALLEABLE_JOBS, ROLES, Json
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.manifests.bundle import HELPER_RESOURCES
from hesrpt.backends.kube.manifests.metadata import helper_name, name_for
from hesrpt.backends.kube.manifests.next_run import (
    await_a_route,
    next_job,
    start_afresh,
)
from hesrpt.backends.kube.manifests.program import CHECKPOINTS_PATH, DEFAULT_RETRIES
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob, read_malleable_job
from hesrpt.backends.kube.records.metadata import annotation
from hesrpt.backends.kube.user.errors import AlreadyExistsError
from hesrpt.backends.kube.user.lookups import get_job_object
from hesrpt.backends.kube.user.submitting import as_input_errors, dry_run, owned_by
from hesrpt.backends.kube.user.user_rights import user_name
from hesrpt.backends.kube.write.retries import CRASHES_ANNOTATION, NO_LIMIT, RETRIES_ANNOTATION
from hesrpt.client.ending import has_ended
from hesrpt.control.status import JobStatus, Phase
from hesrpt.model.errors import ClusterError, InputError
from hesrpt.model.manifest import REPLACES_ANNOTATION, SUBMITTED_BY_ANNOTATION

_JOBS = BatchJob.resource
_SAVED_KEY = "job.json"
# Another controller's finalizer can keep the old Job for a moment.
_DELETION_SECONDS = 30.0
_POLL_SECONDS = 0.25


def rerun_job(api: Api, namespace: str, name: str, *, fresh: bool, only_if_failed: bool) -> str:
    """Returns what was done, in words."""
    owner = get_job_object(api, namespace, name)
    job = read_malleable_job(owner)
    spec, phase = job.declaration.spec, (job.status or JobStatus()).phase
    if only_if_failed and not (phase is Phase.FAILED and has_ended(api, job)):
        return f"{name} has not failed, and is left as it is"
    if not (spec and spec.target and spec.target.is_a_job):
        raise InputError(
            f"only a Job can be run again, and {name} has {spec.target if spec else 'none'}. "
            "Delete that and create it again, which begins a new run"
        )
    saved_path = CONFIG_MAPS.path(namespace, f"{helper_name(name)}.rerun")
    old = api.find(_JOBS.path(namespace, spec.target.name))
    if old:
        new = _copy_of(api, job, old, spec.min_replicas)
    elif not (new := _saved_copy(api.find(saved_path), owner)):
        raise InputError(
            f"the Job of {name} was deleted, so there is none to copy: submit it again"
        )
    done = f"{name} runs again" + (" once it is resumed" if spec.suspend else "")
    folder = f"{name}-{datetime.fromtimestamp(time.time(), UTC):%Y%m%d-%H%M%S}"
    if fresh and (claim := start_afresh(new, folder)):
        done += (
            f", with the empty folder {folder} of claim {claim} at {CHECKPOINTS_PATH}. What it had "
            "there is still on the claim, and is what a new `submit` of this job would find"
        )
    if old:
        _try(api, namespace, new)
        _keep_helpers(api, owner, old)
        _save(api, saved_path, new, owner)
    # The new run is this user's. The last run keeps its own submitter, in its status.
    _annotate(api, owner, SUBMITTED_BY_ANNOTATION, user_name(api) or None)
    try:
        _replace(api, namespace, old, new)
    except ApiError as error:
        raise ClusterError(
            f"{explained(api, error)}. Nothing is lost: `hesrpt rerun {name}` goes on from here"
        ) from None
    # This mark lets `status` show the job as Pending before the operator has seen the new run.
    with suppress(ApiError):
        _annotate(api, owner, REPLACES_ANNOTATION, annotation(new, REPLACES_ANNOTATION))
    # A ConfigMap that stays is harmless, and is deleted with the job.
    with suppress(ApiError):
        api.delete(saved_path)
    return done


def _copy_of(api: Api, job: MalleableJob, old: Json, min_replicas: int) -> Json:
    name = job.declaration.id.name
    if BatchJob().read(old).consents_to != name:
        raise InputError(f"Job {old['metadata']['name']} does not consent to MalleableJob {name}")
    if not has_ended(api, job):
        raise InputError(f"{name} has not ended, so it cannot be run again yet")
    if old["metadata"]["uid"] in job.declaration.owners:
        raise InputError(
            f"{name} was made for a labelled Job, and would be deleted with it. Create that Job "
            "again, as it was created the first time"
        )
    new = next_job(old, min_replicas, without=(CRASHES_ANNOTATION, RETRIES_ANNOTATION))
    if job.declaration.spec and job.declaration.spec.pools:
        await_a_route(new)
    # The operator has moved the Job's own limit into this annotation.
    retries = (annotation(old, RETRIES_ANNOTATION) or "").strip()
    if retries.isdecimal():
        new["spec"]["backoffLimit"] = int(retries)
    elif new["spec"].get("backoffLimit") == NO_LIMIT:
        new["spec"]["backoffLimit"] = DEFAULT_RETRIES
    return new


def _try(api: Api, namespace: str, new: Json) -> None:
    """The server looks for the name last, so that refusal means that it has no other objection."""
    try:
        dry_run(api, namespace, new)
    except AlreadyExistsError:
        pass
    except InputError as error:
        # A quota on the number of Jobs has room again once the old one is deleted.
        if "exceeded quota" not in str(error):
            raise


def _annotate(api: Api, owner: Json, key: str, value: str | None) -> None:
    if value != annotation(owner, key):
        metadata = owner["metadata"]
        change = {"uid": metadata["uid"], "annotations": {key: value}}
        path = MALLEABLE_JOBS.path(metadata["namespace"], metadata["name"])
        api.patch(path, {"metadata": change})


def _keep_helpers(api: Api, owner: Json, old: Json) -> None:
    namespace, name = owner["metadata"]["namespace"], owner["metadata"]["name"]
    has_role = old["spec"]["template"]["spec"].get("serviceAccountName") == helper_name(name)
    for resource in HELPER_RESOURCES:
        path = resource.path(namespace, name_for(resource, name))
        try:
            helper = api.find(path)
        except ApiError as error:
            # A user with the role `edit` may not read Roles, and that user's own jobs have none.
            if error.status != HTTPStatus.FORBIDDEN or resource.group != ROLES.group or has_role:
                raise
            continue
        if helper and _is_owned(helper, by=old):
            api.patch(path, {"metadata": owned_by(owner)})


def _is_owned(item: Json, by: Json) -> bool:
    owners = item["metadata"].get("ownerReferences") or ()
    return any(each["uid"] == by["metadata"]["uid"] for each in owners)


def _save(api: Api, path: str, new: Json, owner: Json) -> None:
    collection, _, name = path.rpartition("/")
    saved = {
        "apiVersion": CONFIG_MAPS.api_version,
        "kind": CONFIG_MAPS.kind,
        "metadata": {"name": name} | owned_by(owner),
        "data": {_SAVED_KEY: json.dumps(new)},
    }
    try:
        with as_input_errors():
            api.create(collection, saved)
    except AlreadyExistsError:
        if not _is_owned(api.get(path), by=owner):
            raise
        api.patch(path, {"data": saved["data"]})


def _saved_copy(saved: Json | None, owner: Json) -> Json:
    """Empty if no rerun of this job was cut short."""
    if saved is None or not _is_owned(saved, by=owner):
        return {}
    copy: Json = json.loads(saved["data"][_SAVED_KEY])
    return copy


def _replace(api: Api, namespace: str, old: Json | None, new: Json) -> None:
    path = _JOBS.path(namespace, new["metadata"]["name"])
    if old:
        api.delete_if_present(path, {"uid": old["metadata"]["uid"]})
    deadline = time.monotonic() + _DELETION_SECONDS
    while True:
        try:
            api.create(_JOBS.path(namespace), new)
            return
        except ApiError as error:
            # A create whose answer was lost is refused when it is sent again.
            found = api.find(path)
            replaced = annotation(new, REPLACES_ANNOTATION)
            if found and annotation(found, REPLACES_ANNOTATION) == replaced:
                return
            will_pass = error.status == HTTPStatus.CONFLICT or "exceeded quota" in error.words
            if not will_pass or time.monotonic() >= deadline:
                raise
        time.sleep(_POLL_SECONDS)
