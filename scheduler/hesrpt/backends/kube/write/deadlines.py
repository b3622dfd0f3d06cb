"""Fails a Job whose MalleableJob has run past its time limit.

By then the Job is parked, and would seem to run for ever to whoever waits for it, such as a CronJob
or Kueue. Only the Job controller may end a Job, so it is given a deadline that has passed.
"""

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.kinds.base import Workload
from hesrpt.backends.kube.records.metadata import annotation
from hesrpt.model.manifest import OWN_DEADLINE_ANNOTATION


def fail_job(api: Api, uid: str, workload: Workload) -> None:
    path = workload.kind.resource.path(workload.namespace, workload.name)
    job = api.find(path)
    if job and job["metadata"]["uid"] == uid and annotation(job, OWN_DEADLINE_ANNOTATION) is None:
        own = {OWN_DEADLINE_ANNOTATION: str(job["spec"].get("activeDeadlineSeconds", ""))}
        # With the uid, the server refuses the patch if another Job has taken the name.
        metadata = {"uid": uid, "annotations": own}
        api.patch(path, {"metadata": metadata, "spec": {"activeDeadlineSeconds": 1}})
