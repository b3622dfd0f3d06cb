"""The names and the label of submitted objects, by which `hesrpt cancel` finds them again."""

from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.model.manifest import GROUP

SUBMITTED_LABEL = f"{GROUP}/submitted"
"""The label's value is the name of the job that an object, or a pod, was made for."""


def manifest(resource: Resource, job: str, namespace: str | None) -> Json:
    name = name_for(resource, job)
    metadata = filled({"name": name, "namespace": namespace, "labels": {SUBMITTED_LABEL: job}})
    return {"apiVersion": resource.api_version, "kind": resource.kind, "metadata": metadata}


def helper_name(job: str) -> str:
    """The name of a job's helper objects. Users often have a Role or the like of the job's name."""
    return f"hesrpt-{job}"


def name_for(resource: Resource, job: str) -> str:
    """The name of one of a job's objects. The Service's is short, as it is in pods' addresses."""
    return job if resource.kind in ("MalleableJob", "Job", "Service") else helper_name(job)


def filled(fields: Json) -> Json:
    return {name: value for name, value in fields.items() if value}
