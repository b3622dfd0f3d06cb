"""One-off reads for the commands, with whatever rights their user has."""

from http import HTTPStatus

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS, MALLEABLE_POOLS
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob, read_malleable_job
from hesrpt.backends.kube.records.pools import read_pool
from hesrpt.model.job import DEFAULT_POOL
from hesrpt.model.pool import PoolSpec


def list_jobs(api: Api, namespace: str | None) -> list[MalleableJob]:
    return [read_malleable_job(item) for item in api.items(MALLEABLE_JOBS.path(namespace))]


def visible_jobs(api: Api, namespace: str) -> tuple[list[MalleableJob], bool]:
    """Every namespace's jobs if the user may see them, else this one's; and which it was."""
    try:
        return list_jobs(api, None), True
    except ApiError as error:
        if error.status != HTTPStatus.FORBIDDEN:
            raise
    return list_jobs(api, namespace), False


def find_pool(api: Api, name: str) -> PoolSpec | None:
    """None if it is missing or invalid, or if the user may not read it."""
    try:
        return read_pool(api.get(MALLEABLE_POOLS.path(name=name))).spec
    except ApiError as error:
        if error.status not in (HTTPStatus.NOT_FOUND, HTTPStatus.FORBIDDEN):
            raise
        return PoolSpec() if (name, error.status) == (DEFAULT_POOL, HTTPStatus.NOT_FOUND) else None
