"""What `hesrpt submit` creates, with its user's rights: all of it, or nothing."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from http import HTTPStatus

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS, Json, Resource, discovery_path
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.kinds.catalogue import BUILT_IN
from hesrpt.backends.kube.records.metadata import annotation
from hesrpt.backends.kube.records.quantities import format_quantity
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.manifest import CONSENT_ANNOTATION, GROUP
from hesrpt.model.pool import PoolSpec

_WHOLE_NODE_LABEL = f"{GROUP}/whole-node"
_SHORT_NAMES = {"deploy": "deployment", "sts": "statefulset"}


@dataclass(frozen=True)
class Program:
    image: str
    command: Sequence[str] = ()
    environment: Mapping[str, str] = field(default_factory=dict)
    service_account: str | None = None
    completions: int | None = None


def malleable_job_manifest(name: str, namespace: str | None, spec: Json) -> Json:
    return _manifest(MALLEABLE_JOBS, name, namespace) | {"spec": spec}


def job_manifest(name: str, namespace: str | None, program: Program, pool: PoolSpec) -> Json:
    """A Job at parallelism 0, each of whose pods takes one of the pool's slots."""
    environment = {"HESRPT_JOB": name, **program.environment}
    container = {
        "name": "worker",
        "image": program.image,
        "command": list(program.command),
        "env": [{"name": key, "value": value} for key, value in environment.items()],
        "resources": {"requests": _slot(pool), "limits": _slot(pool)} if pool.slot else None,
    }
    pod = {
        "restartPolicy": "OnFailure",
        "serviceAccountName": program.service_account,
        "nodeSelector": dict(pool.node_selector),
        "tolerations": [toleration.to_manifest() for toleration in pool.tolerations],
        "affinity": None if pool.slot else _one_to_a_node(),
        "containers": [_filled(container)],
    }
    labels = {} if pool.slot else {"metadata": {"labels": {_WHOLE_NODE_LABEL: "true"}}}
    shards = {"completions": program.completions, "completionMode": "Indexed"}
    manifest = _manifest(BatchJob.resource, name, namespace)
    manifest["metadata"]["annotations"] = {CONSENT_ANNOTATION: name}
    manifest["spec"] = {
        "parallelism": 0,
        **(shards if program.completions else {}),
        "template": labels | {"spec": _filled(pod)},
    }
    return manifest


def _manifest(resource: Resource, name: str, namespace: str | None) -> Json:
    metadata = _filled({"name": name, "namespace": namespace})
    return {"apiVersion": resource.api_version, "kind": resource.kind, "metadata": metadata}


def _filled(fields: Json) -> Json:
    return {name: value for name, value in fields.items() if value}


def _slot(pool: PoolSpec) -> dict[str, str]:
    return {resource: format_quantity(amount) for resource, amount in pool.slot.items()}


def _one_to_a_node() -> Json:
    term = {
        "topologyKey": "kubernetes.io/hostname",
        "labelSelector": {"matchLabels": {_WHOLE_NODE_LABEL: "true"}},
        "namespaceSelector": {},
    }
    return {"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [term]}}


def built_in_resource(written: str) -> Resource | None:
    wanted = _SHORT_NAMES.get(written.lower(), written.lower())
    for resource in (kind.resource for kind in BUILT_IN):
        names = (resource.kind.lower(), resource.plural)
        if wanted in (*names, *(f"{name}.{resource.group}" for name in names)):
            return resource
    return None


def discovered_resource(api: Api, written: str) -> Resource:
    """From kubectl's full form, such as replicasets.v1.apps."""
    name, _, rest = written.lower().partition(".")
    version, _, group = rest.partition(".")
    with suppress(ApiError):
        for each in api.get(discovery_path(f"{group}/{version}"))["resources"] if group else ():
            if "/" not in each["name"] and name in (each["name"], each["kind"].lower()):
                return Resource(f"{group}/{version}", each["name"], each["kind"])
    known = ", ".join(kind.resource.kind.lower() for kind in BUILT_IN)
    raise InputError(f"--target: {quoted(written)} is not one of {known}, or a KIND.VERSION.GROUP")


def create_with_job(api: Api, namespace: str, malleable_job: Json, job: Json) -> None:
    jobs = BatchJob.resource.path(namespace)
    _create(api, MALLEABLE_JOBS.path(namespace), malleable_job, only_check=True)
    _create(api, jobs, job)
    try:
        _create(api, MALLEABLE_JOBS.path(namespace), malleable_job)
    except (ApiError, InputError):
        api.delete(BatchJob.resource.path(namespace, job["metadata"]["name"]))
        raise


def create_for_target(api: Api, namespace: str, malleable_job: Json, resource: Resource) -> None:
    name, target = malleable_job["metadata"]["name"], malleable_job["spec"]["targetRef"]["name"]
    path = resource.path(namespace, target)
    try:
        owner = annotation(api.get(path), CONSENT_ANNOTATION)
    except ApiError as error:
        if error.status != HTTPStatus.NOT_FOUND:
            raise
        raise InputError(f"there is no {resource.kind}/{target} in namespace {namespace}") from None
    if owner not in (None, name):
        raise InputError(
            f"{resource.kind}/{target} consents to MalleableJob {quoted(owner)}; "
            f"remove its {CONSENT_ANNOTATION} annotation first"
        )
    _create(api, MALLEABLE_JOBS.path(namespace), malleable_job, only_check=True)
    api.patch(path, {"metadata": {"annotations": {CONSENT_ANNOTATION: name}}})
    try:
        _create(api, MALLEABLE_JOBS.path(namespace), malleable_job)
    except (ApiError, InputError):
        api.patch(path, {"metadata": {"annotations": {CONSENT_ANNOTATION: owner}}})
        raise


def _create(api: Api, path: str, manifest: Json, *, only_check: bool = False) -> None:
    try:
        api.create(path, manifest, {"dryRun": "All"} if only_check else None)
    except ApiError as error:
        wrong = (HTTPStatus.CONFLICT, HTTPStatus.UNPROCESSABLE_ENTITY, HTTPStatus.NOT_FOUND)
        if error.status in wrong:
            raise InputError(str(error)) from None
        raise
