"""What all submitted objects have in common."""

from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.model.manifest import GROUP

SUBMITTED_LABEL = f"{GROUP}/submitted"
"""The name of the job that an object was made for. Its pods have it too."""


def manifest(resource: Resource, job: str, namespace: str | None) -> Json:
    name = name_for(resource, job)
    metadata = filled({"name": name, "namespace": namespace, "labels": {SUBMITTED_LABEL: job}})
    return {"apiVersion": resource.api_version, "kind": resource.kind, "metadata": metadata}


def helper_name(job: str) -> str:
    """Of its ServiceAccount, Role and the like, which users often have under the job's own name."""
    return f"hesrpt-{job}"


def name_for(resource: Resource, job: str) -> str:
    """The Service has the job's own name, since that is in its pods' addresses."""
    return job if resource.kind in ("MalleableJob", "Job", "Service") else helper_name(job)


def filled(fields: Json) -> Json:
    return {name: value for name, value in fields.items() if value}
