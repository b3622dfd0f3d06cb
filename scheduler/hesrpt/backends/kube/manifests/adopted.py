"""The MalleableJob that the operator makes for a workload that has the pool label.

The MalleableJob has the workload's name, and is owned by the workload so that both go together.
"""

from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS, Json
from hesrpt.backends.kube.kinds.base import Workload


def malleable_job_for(workload: Workload) -> Json:
    resource = workload.kind.resource
    target = {"apiVersion": resource.api_version, "kind": resource.kind, "name": workload.name}
    return {
        "apiVersion": MALLEABLE_JOBS.api_version,
        "kind": MALLEABLE_JOBS.kind,
        "metadata": {
            "name": workload.name,
            "namespace": workload.namespace,
            "ownerReferences": [target | {"uid": workload.uid}],
        },
        "spec": {"targetRef": target, "pool": workload.pool},
    }
