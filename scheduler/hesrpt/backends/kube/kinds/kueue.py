"""Which of the workloads that Kueue manages may be resized.

Kueue restarts a workload whose count changes, unless the workload is a Job that uses Kueue's
workload slices. So only such a Job is resized, and only once Kueue has admitted it. `put_in_queue`
sets a new Job up that way, and `refusal` tells the owner of any other what to do.
"""

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.records.metadata import annotation, labels_of
from hesrpt.model.manifest import GROUP
from hesrpt.model.reasons import Problem, Reason

QUEUE_LABEL = "kueue.x-k8s.io/queue-name"
ELASTIC_JOB = "kueue.x-k8s.io/elastic-job"
"""The annotation that asks Kueue for slices, and also the scheduling gate that Kueue then adds."""
QUEUED_AT = f"{GROUP}/queued-at"
"""The count at which a Job waits for Kueue to admit it, which should be the job's minimum.

Kueue picks a flavor when it admits a Job, and keeps that flavor through every resize. A count of 0
fits the first flavor even if that flavor is full. So the operator must not park a Job that is still
waiting at the annotated count.
"""

_WITHOUT_KUEUE = (
    f"without the label {QUEUE_LABEL}, in a namespace that has no LocalQueue named default"
)
_NOT_ADMITTED = Problem(
    Reason.WAITING_FOR_QUOTA,
    "it waits for Kueue to admit its minimum. `kubectl describe workloads` says what is lacking",
)


def put_in_queue(job: Json, queue: str, min_replicas: int) -> None:
    job["metadata"]["labels"][QUEUE_LABEL] = queue
    job["metadata"]["annotations"] |= {ELASTIC_JOB: "true", QUEUED_AT: str(min_replicas)}
    # Kueue's webhook would suspend the Job too, but no pod must start if that webhook is missing.
    job["spec"] |= {"parallelism": min_replicas, "suspend": True}


def uses_slices(item: Json) -> bool:
    if QUEUE_LABEL not in labels_of(item):
        return False
    pod = (item["spec"].get("template") or {}).get("spec") or {}
    return any(gate["name"] == ELASTIC_JOB for gate in pod.get("schedulingGates") or ())


def refusal(item: Json, kind: str) -> Problem | None:
    """Why the operator must leave a workload to Kueue, for now or for good."""
    if QUEUE_LABEL not in labels_of(item):
        return None
    if kind == "Job" and uses_slices(item):
        spec = item["spec"]
        waits = spec.get("suspend") and annotation(item, QUEUED_AT) == str(spec.get("parallelism"))
        return _NOT_ADMITTED if waits else None
    # The label cannot be taken off a running workload, so each remedy is to create a new one.
    if kind != "Job":
        remedy = f"create it again {_WITHOUT_KUEUE}"
    elif annotation(item, ELASTIC_JOB) == "true":
        remedy = (
            "have Kueue's feature gate ElasticJobsViaWorkloadSlices turned on, and create it again"
        )
    else:
        remedy = (
            f'create it again with the annotation {ELASTIC_JOB}: "true" (`hesrpt submit --queue`), '
            f"or {_WITHOUT_KUEUE}"
        )
    return Problem(
        Reason.OTHER_SCALER, f"Kueue manages it, and would restart it each time; {remedy}"
    )
