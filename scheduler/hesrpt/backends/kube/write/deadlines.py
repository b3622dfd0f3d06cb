"""Stops a workload whose MalleableJob has run past its time limit, where parking is not enough.

A parked Job would seem to run for ever to whoever waits for it, such as a CronJob or Kueue. Only
the Job controller may end a Job, so it is given a deadline that has passed. That also stops the
last pods of a Job that is winding up. A JobSet that is winding up is suspended.
"""

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.kinds.base import Workload
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.records.metadata import annotation
from hesrpt.model.manifest import OWN_DEADLINE_ANNOTATION


def needs_stopping(workload: Workload) -> bool:
    is_winding_up = workload.scaling is not None and workload.scaling.is_winding_up
    return is_winding_up or isinstance(workload.kind, BatchJob)


def stop_workload(api: Api, uid: str, workload: Workload) -> None:
    """With the uid, the server refuses each patch if another workload has taken the name."""
    path = workload.kind.resource.path(workload.namespace, workload.name)
    if not isinstance(workload.kind, BatchJob):
        api.patch(path, {"metadata": {"uid": uid}, "spec": {"suspend": True}})
        return
    job = api.find(path)
    if job and job["metadata"]["uid"] == uid and annotation(job, OWN_DEADLINE_ANNOTATION) is None:
        own = {OWN_DEADLINE_ANNOTATION: str(job["spec"].get("activeDeadlineSeconds", ""))}
        metadata = {"uid": uid, "annotations": own}
        api.patch(path, {"metadata": metadata, "spec": {"activeDeadlineSeconds": 1}})
