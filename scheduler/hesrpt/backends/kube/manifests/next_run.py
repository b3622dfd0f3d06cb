"""The Job that runs an ended Job's program again.

A Job cannot be restarted, so it is copied without what the API server, the operator and Kueue
wrote on it while it ran. The copy has no pods yet, as the first Job had none.

Under Kueue the copy waits for quota again, and keeps the nodes of the first run's flavor.
"""

from collections.abc import Collection
from copy import deepcopy

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.kinds import kueue
from hesrpt.backends.kube.manifests.kept_logs import FOLDER_VARIABLE, log_folder, worker_of
from hesrpt.backends.kube.manifests.metadata import filled
from hesrpt.backends.kube.manifests.program import CHECKPOINTS_PATH
from hesrpt.backends.kube.records.metadata import annotation, labels_of
from hesrpt.backends.kube.records.routes import StoredRoute, placement_in, read_route
from hesrpt.model.errors import InputError
from hesrpt.model.manifest import (
    ELASTIC_ANNOTATION,
    OWN_DEADLINE_ANNOTATION,
    REPLACES_ANNOTATION,
    ROUTE_ANNOTATION,
)
from hesrpt.model.pool import PoolSpec

_OF_THE_SERVER = {
    prefix + key
    for prefix in ("", "batch.kubernetes.io/")
    for key in ("controller-uid", "job-name")
}
_OF_KUEUE = "kueue.x-k8s.io/"


def next_job(ended: Json, min_replicas: int, without: Collection[str]) -> Json:
    """`without` names annotations that belong to the run that has ended."""
    old, spec = ended["metadata"], deepcopy(ended["spec"])
    metadata = {
        "name": old["name"],
        "labels": _less(old.get("labels"), _OF_THE_SERVER),
        "annotations": _less(old.get("annotations"), without) | {REPLACES_ANNOTATION: old["uid"]},
    }
    job = {key: ended[key] for key in ("apiVersion", "kind")} | {"metadata": metadata, "spec": spec}
    metadata |= filled({"ownerReferences": old.get("ownerReferences")})
    pod_metadata, pod = spec["template"].setdefault("metadata", {}), spec["template"]["spec"]
    if not spec.get("manualSelector"):
        spec.pop("selector", None)
        pod_metadata["labels"] = _less(pod_metadata.get("labels"), _OF_THE_SERVER)
    spec |= {"parallelism": 0, "suspend": False}
    if (deadline := metadata["annotations"].pop(OWN_DEADLINE_ANNOTATION, None)) is not None:
        spec.pop("activeDeadlineSeconds", None)
        spec |= {"activeDeadlineSeconds": int(deadline)} if deadline.isdecimal() else {}
    if queue := labels_of(ended).get(kueue.QUEUE_LABEL):
        for part in ("labels", "annotations"):
            marks = pod_metadata.get(part) or {}
            pod_metadata[part] = _less(marks, [key for key in marks if key.startswith(_OF_KUEUE)])
        gates = pod.pop("schedulingGates", ())
        pod |= filled({"schedulingGates": [it for it in gates if it["name"] != kueue.ELASTIC_JOB]})
        kueue.put_in_queue(job, queue, min_replicas)
    if annotation(ended, ELASTIC_ANNOTATION) == "true":
        spec["completions"] = max(spec["parallelism"], 1)
    # The new Job has another uid, and its log is to go on where this one's ends.
    for variable in worker_of(job).get("env", ()):
        if variable["name"] == FOLDER_VARIABLE:
            variable["value"] = log_folder(ended)
    return job


def await_a_route(job: Json) -> None:
    """For a job that names several pools: takes the last run's pool out of the new Job."""
    if isinstance(route := read_route(job), StoredRoute):
        pod = job["spec"]["template"]["spec"]
        pod |= placement_in(PoolSpec(), pod, route)[0]
    job["metadata"]["annotations"].pop(ROUTE_ANNOTATION, None)
    job["spec"]["suspend"] = True


def start_afresh(job: Json, folder: str) -> str | None:
    """Mounts an empty folder of the checkpoint claim in place of the one that the Job had.

    Returns the claim's name, or None if the Job has no claim on which it could have saved.
    """
    pod = job["spec"]["template"]["spec"]
    claims = {
        each["name"]: each["persistentVolumeClaim"]["claimName"]
        for each in pod.get("volumes") or ()
        if "persistentVolumeClaim" in each
    }
    mounts = (mount for each in pod["containers"] for mount in each.get("volumeMounts") or ())
    written = [each for each in mounts if each["name"] in claims and not each.get("readOnly")]
    checkpoints = [each for each in written if each["mountPath"] == CHECKPOINTS_PATH]
    if written and not checkpoints:
        raise InputError(
            f"--fresh needs a claim at {CHECKPOINTS_PATH}, and {job['metadata']['name']} writes to "
            f"{written[0]['mountPath']}. Move its checkpoints away yourself, and leave out --fresh"
        )
    for mount in checkpoints:
        mount.pop("subPathExpr", None)
        mount["subPath"] = folder
    return claims[checkpoints[0]["name"]] if checkpoints else None


def _less(marks: Json | None, keys: Collection[str]) -> Json:
    return {key: value for key, value in (marks or {}).items() if key not in keys}
