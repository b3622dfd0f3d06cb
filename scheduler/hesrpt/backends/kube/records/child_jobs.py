"""Reads a Job that a JobSet has made. Only that Job, and not the JobSet, counts its pods."""

from typing import NamedTuple

from hesrpt.backends.kube.client.resources import Json

JOB_SET_GROUP = "jobset.x-k8s.io"
JOB_SET_LABEL = "jobset.sigs.k8s.io/jobset-name"
REPLICATED_JOB_LABEL = "jobset.sigs.k8s.io/replicatedjob-name"


class ChildJob(NamedTuple):
    uid: str
    parent: str
    parent_uid: str
    replicated_job: str
    is_winding_up: bool
    """One of its pods has succeeded, or one of its indexes has failed for good."""
    failed_pods: int


def read_child_job(item: Json) -> ChildJob | None:
    """None for a Job that belongs to no JobSet."""
    metadata, status = item["metadata"], item.get("status") or {}
    for owner in metadata.get("ownerReferences") or ():
        if owner["kind"] == "JobSet" and owner["apiVersion"].startswith(f"{JOB_SET_GROUP}/"):
            uncounted = (status.get("uncountedTerminatedPods") or {}).get("succeeded")
            return ChildJob(
                metadata["uid"],
                owner["name"],
                owner["uid"],
                (metadata.get("labels") or {}).get(REPLICATED_JOB_LABEL, ""),
                bool(status.get("succeeded") or uncounted or status.get("failedIndexes")),
                status.get("failed", 0),
            )
    return None
