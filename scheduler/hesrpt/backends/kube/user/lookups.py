"""One-off reads of jobs, workloads and pools for the commands, with their user's rights.

A `find_` function returns None for an object that is missing, and a `get_` function raises.
"""

from collections.abc import Mapping
from contextlib import suppress
from http import HTTPStatus

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import (
    MALLEABLE_JOBS,
    MALLEABLE_POOLS,
    RESOURCE_QUOTAS,
    Json,
)
from hesrpt.backends.kube.kinds.base import Kind, Workload
from hesrpt.backends.kube.kinds.catalogue import GroupKind
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob, read_malleable_job
from hesrpt.backends.kube.records.pool_status import read_pool_status
from hesrpt.backends.kube.records.pools import Pool, read_pool
from hesrpt.backends.kube.records.quotas import Quota, read_quota
from hesrpt.backends.kube.user.errors import JobNotFoundError
from hesrpt.control.pool_status import PoolStatus
from hesrpt.model.errors import ClusterError, quoted
from hesrpt.model.job import DEFAULT_POOL
from hesrpt.model.pool import PoolSpec


def list_jobs(api: Api, namespace: str | None) -> list[MalleableJob]:
    return [read_malleable_job(item) for item in api.items(MALLEABLE_JOBS.path(namespace))]


def is_a_name(text: str) -> bool:
    """Whether an object could have this name. Other text would change the request's path."""
    return text not in ("", ".", "..") and not set(text) & set("/%")


def find_job(api: Api, namespace: str, name: str) -> MalleableJob | None:
    item = api.find(MALLEABLE_JOBS.path(namespace, name)) if is_a_name(name) else None
    return read_malleable_job(item) if item else None


def get_job(api: Api, namespace: str, name: str) -> MalleableJob:
    return read_malleable_job(get_job_object(api, namespace, name))


def get_job_object(api: Api, namespace: str, name: str) -> Json:
    if is_a_name(name) and (item := api.find(MALLEABLE_JOBS.path(namespace, name))):
        return item
    raise JobNotFoundError(f"there is no MalleableJob {quoted(name)} in namespace {namespace}")


def find_workload(api: Api, kinds: Mapping[GroupKind, Kind], job: MalleableJob) -> Workload | None:
    """The job's target, provided that it consents."""
    identity, spec = job.declaration.id, job.declaration.spec
    pinned = job.status.target_uid if job.status else None
    if spec is None or spec.target is None:
        return None
    kind = kinds.get((spec.target.group, spec.target.kind))
    if kind is None and pinned:
        raise ClusterError(f"pass --scale-kind for {spec.target.kind}, as the operator had")
    item = api.find(kind.resource.path(identity.namespace, spec.target.name)) if kind else None
    if kind is None or item is None:
        return None
    workload = kind.read(item)
    return workload if workload.consents_to == identity.name else None


def visible_jobs(api: Api, namespace: str) -> tuple[list[MalleableJob], bool]:
    """The jobs of all namespaces, or if that is forbidden of this one, and whether of all."""
    try:
        return list_jobs(api, None), True
    except ApiError as error:
        if error.status != HTTPStatus.FORBIDDEN:
            raise
    return list_jobs(api, namespace), False


def find_pool_status(api: Api, name: str) -> PoolStatus | None:
    with suppress(ApiError):
        return read_pool_status(api.get(MALLEABLE_POOLS.path(name=name)))
    return None


def find_quotas(api: Api, namespace: str) -> list[Quota] | None:
    """None if the namespace's ResourceQuotas cannot be listed."""
    with suppress(ApiError):
        return [read_quota(item) for item in api.items(RESOURCE_QUOTAS.path(namespace))]
    return None


def list_pools(api: Api) -> list[Pool]:
    return [read_pool(item) for item in api.items(MALLEABLE_POOLS.path())]


def find_pool(api: Api, name: str) -> PoolSpec | None:
    """None if the pool is missing or invalid, or if the user may not read it."""
    try:
        return read_pool(api.get(MALLEABLE_POOLS.path(name=name))).spec
    except ApiError as error:
        if error.status not in (HTTPStatus.NOT_FOUND, HTTPStatus.FORBIDDEN):
            raise
        return PoolSpec() if (name, error.status) == (DEFAULT_POOL, HTTPStatus.NOT_FOUND) else None
