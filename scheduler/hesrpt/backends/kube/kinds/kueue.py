"""Kueue keeps a Job's pods across a resize only if that Job uses its workload slices."""

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.records.metadata import annotation, labels_of
from hesrpt.model.reasons import Problem, Reason

QUEUE_LABEL = "kueue.x-k8s.io/queue-name"
ELASTIC_JOB = "kueue.x-k8s.io/elastic-job"
"""An annotation that asks for slices, and the scheduling gate that Kueue adds when it obliges."""

_WITHOUT_KUEUE = (
    f"without the label {QUEUE_LABEL}, in a namespace that has no LocalQueue named default"
)


def uses_slices(item: Json) -> bool:
    if QUEUE_LABEL not in labels_of(item):
        return False
    pod = (item["spec"].get("template") or {}).get("spec") or {}
    return any(gate["name"] == ELASTIC_JOB for gate in pod.get("schedulingGates") or ())


def refusal(item: Json, kind: str) -> Problem | None:
    """The label cannot be taken off a workload that runs, so each remedy is to create it again."""
    if QUEUE_LABEL not in labels_of(item) or (kind == "Job" and uses_slices(item)):
        return None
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
