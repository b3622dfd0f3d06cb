from collections.abc import Mapping
from sys import intern
from typing import NamedTuple

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.client.times import end_of_second
from hesrpt.backends.kube.records.metadata import labels_of
from hesrpt.backends.kube.records.progress import read_progress
from hesrpt.backends.kube.records.quantities import Amounts, effective_requests
from hesrpt.control.snapshot import Report
from hesrpt.model.reasons import Problem

# The pods that hold resources. Terminating ones are among them.
UNFINISHED = {"fieldSelector": "status.phase!=Succeeded,status.phase!=Failed"}


class Pod(NamedTuple):
    namespace: str
    labels: Mapping[str, str]
    node: str
    requests: Amounts
    terminating: bool
    ready_at: float | None
    unschedulable: bool
    part_of_node: bool
    """A DaemonSet's pod, or a static one."""
    progress: Report | Problem | None


def read_pod(item: Json, previous: Pod | None = None) -> Pod:
    metadata, spec, status = item["metadata"], item["spec"], item.get("status") or {}
    conditions = {each["type"]: each for each in status.get("conditions") or ()}
    ready, ready_at = conditions.get("Ready", {}), None
    if ready.get("status") == "True":
        ready_at = end_of_second(ready.get("lastTransitionTime") or metadata["creationTimestamp"])
    owners = metadata.get("ownerReferences") or ()
    return Pod(
        intern(metadata["namespace"]),
        labels_of(item),
        intern(spec.get("nodeName", "")),
        effective_requests(spec, status),
        terminating="deletionTimestamp" in metadata,
        ready_at=ready_at,
        unschedulable=conditions.get("PodScheduled", {}).get("status") == "False",
        part_of_node=any(owner["kind"] in ("DaemonSet", "Node") for owner in owners),
        progress=read_progress(
            item, previous.progress if previous else None, is_new=previous is None
        ),
    )
