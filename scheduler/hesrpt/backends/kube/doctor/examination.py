"""Runs every check of `hesrpt doctor`, in order.

A check that raises becomes an "unchecked" finding, and the next check runs all the same. Only a
cluster that cannot be reached, or that refuses the credentials, ends the examination early.
"""

from collections.abc import Iterator
from http import HTTPStatus

from hesrpt.backends.kube.client.api import NETWORK, Api, ApiError
from hesrpt.backends.kube.client.preflight import explained
from hesrpt.backends.kube.client.resources import discovery_path
from hesrpt.backends.kube.doctor import admission, crds, job_sets, leader, pools, rights, server
from hesrpt.backends.kube.doctor.findings import Finding, Status
from hesrpt.backends.kube.records.pools import Pool
from hesrpt.backends.kube.room.node_table import by_precedence
from hesrpt.backends.kube.user.lookups import list_pools

_ASK = "Ask an administrator to run `hesrpt doctor`."


def examine(
    api: Api, namespace: str, operator_namespace: str | None, image: str
) -> Iterator[Finding]:
    if failure := _connection_failure(api):
        yield failure
        return
    yield from _guarded(server.CHECK, server.check_server(api))
    yield from _guarded(crds.CHECK, crds.check_crds(api))
    yield from _guarded(leader.CHECK, leader.check_leader(api, namespace, operator_namespace))
    yield from _guarded(rights.CHECK, rights.check_submit(api, namespace), "submit")
    yield from _guarded(rights.CHECK, rights.check_logs(api, namespace), "logs")
    yield from _guarded(rights.CHECK, rights.check_progress(api, namespace), "progress")
    yield from _guarded(rights.CHECK, rights.check_plan(api), "plan")
    yield from _guarded(pools.CHECK, _check_pools(api))
    yield from _guarded(admission.CHECK, _check_admission(api, namespace, image))
    yield from _guarded(job_sets.CHECK, job_sets.check_job_sets(api, namespace))


def _connection_failure(api: Api) -> Finding | None:
    """Without a connection, every check would only wait for the same error."""
    try:
        # Not /version, which a server may give to anyone.
        api.get(discovery_path("v1"))
    except ApiError as error:
        if error.status in (NETWORK, HTTPStatus.UNAUTHORIZED):
            remedy = str(explained(api, error))
            message = "The cluster cannot be used, so nothing else was checked."
            return Finding("connection", Status.BROKEN, message, remedy[0].upper() + remedy[1:])
    return None


def _guarded(check: str, findings: Iterator[Finding], subject: str = "") -> Iterator[Finding]:
    try:
        for finding in findings:
            yield finding._replace(subject=finding.subject or subject)
    except ApiError as error:
        if error.status == HTTPStatus.FORBIDDEN:
            yield Finding(check, Status.UNCHECKED, f"You may not check it: {error}", _ASK, subject)
        else:
            message = f"A request failed: {error}"
            yield Finding(check, Status.UNCHECKED, message, "Try again.", subject)
    # The answers come from objects that anyone may have written.
    except Exception as error:
        message = f"The check failed with {error!r}."
        yield Finding(check, Status.UNCHECKED, message, "Report this as a bug in hesrpt.", subject)


def _declared_pools(api: Api) -> list[Pool]:
    try:
        return list_pools(api)
    except ApiError as error:
        if error.status != HTTPStatus.NOT_FOUND:
            raise
        return []


def _check_pools(api: Api) -> Iterator[Finding]:
    yield from pools.check_pools(api, _declared_pools(api))


def _check_admission(api: Api, namespace: str, image: str) -> Iterator[Finding]:
    declared = _declared_pools(api)
    found = [
        (pool, finding)
        for pool in sorted(by_precedence(declared), key=lambda pool: pool.name)
        for finding in _guarded(
            admission.CHECK, admission.check_admission(api, namespace, pool, image), pool.name
        )
    ]
    some_pool_admits = any(finding.status is Status.OK for _, finding in found)
    for pool, finding in found:
        # The leftover default pool need not admit pods, as long as some declared pool does.
        is_spare = some_pool_admits and pools.is_leftover(pool, declared)
        is_excused = is_spare and finding.status is Status.BROKEN
        yield finding._replace(status=Status.WARNING) if is_excused else finding
