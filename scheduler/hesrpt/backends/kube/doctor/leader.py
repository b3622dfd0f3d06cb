"""Whether an operator leads, and which version it is.

A Lease counts as held only when it is seen to be renewed. The times in it are from the leader's
clock, which may differ from this machine's. So the check takes about 2 s, or up to 15 s if nobody
renews the Lease.
"""

import re
import time
from collections.abc import Iterator
from http import HTTPStatus

from hesrpt import __version__
from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.election import LEASE_DURATION, LEASE_NAME, RETRY_PERIOD
from hesrpt.backends.kube.client.resources import LEASES, Json
from hesrpt.backends.kube.doctor.deployments import why_none_leads, workload_namespace
from hesrpt.backends.kube.doctor.findings import Finding, Status, some_of
from hesrpt.backends.kube.observe.lease_holder import Holder, read_holder

CHECK = "leader"
USUAL_NAMESPACE = "hesrpt-system"

# In this time a leader renews its Lease, and a standby takes one that was given up.
_ONE_ROUND = 2.5 * RETRY_PERIOD
_POLL = 0.5


def check_leader(
    api: Api, jobs_namespace: str, operator_namespace: str | None
) -> Iterator[Finding]:
    scope = operator_namespace
    try:
        leases = _leases(api, scope)
    except ApiError as error:
        if error.status != HTTPStatus.FORBIDDEN or scope:
            raise
        scope = USUAL_NAMESPACE
        if not (leases := _leases(api, scope)):
            message = f"Namespace {scope} has no Lease, and you may not look for it in others."
            remedy = "Name the operator's namespace with --operator-namespace."
            yield Finding(CHECK, Status.UNCHECKED, message, remedy)
            return
    leaders = _renewing(api, scope, leases)
    if not leaders:
        state = f"The Lease in {some_of(sorted(leases))} is not being renewed."
        message = f"No operator leads, so no job is resized. {state if leases else ''}".strip()
        cause, remedy = why_none_leads(api, scope)
        yield Finding(CHECK, Status.BROKEN, f"{message} {cause}".strip(), remedy)
    elif len(leaders) > 1:
        message = f"Operators lead in {some_of(sorted(leaders))}, and hand out the same free nodes."
        yield Finding(
            CHECK, Status.BROKEN, message, "Uninstall all but one, or make them dry-runs."
        )
    else:
        [(namespace, holder)] = leaders.items()
        yield Finding(CHECK, Status.OK, f"{holder.host} in {namespace} leads and renews its Lease.")
        if (only := workload_namespace(api, namespace)) not in (None, jobs_namespace):
            message = f"It manages only the jobs of {only}, and not those of {jobs_namespace}."
            remedy = f"Use -n {only}, or change the chart's value workloadNamespace."
            yield Finding(CHECK, Status.WARNING, message, remedy)
    for holder in leaders.values():
        yield _compare_versions(holder)._replace(subject="version")


def _leases(api: Api, namespace: str | None) -> dict[str, Json]:
    """The specs of the operators' Leases, by namespace."""
    if namespace:
        lease = api.find(LEASES.path(namespace, LEASE_NAME))
        found = [lease] if lease else []
    else:
        query = {"fieldSelector": f"metadata.name={LEASE_NAME}"}
        found = api.get(LEASES.path(), query).get("items") or []
    return {each["metadata"]["namespace"]: each.get("spec") or {} for each in found}


def _renewing(api: Api, scope: str | None, first: dict[str, Json]) -> dict[str, Holder]:
    """The holders of the Leases that are seen to be renewed within a short wait, by namespace."""
    durations = [each.get("leaseDurationSeconds", 0) for each in first.values()]
    patience = max(_ONE_ROUND, min(LEASE_DURATION, max(durations, default=0)))
    started, leaders = time.monotonic(), dict[str, Holder]()
    while first.keys() - leaders.keys():
        # Once one Lease is renewed, a silent one is most likely left over from an earlier install.
        if time.monotonic() - started > (_ONE_ROUND if leaders else patience):
            break
        time.sleep(_POLL)
        for namespace, spec in _leases(api, scope).items():
            if spec.get("holderIdentity") and spec != first.get(namespace):
                leaders[namespace] = read_holder(spec["holderIdentity"])
    return leaders


def _compare_versions(holder: Holder) -> Finding:
    theirs, ours = _numbers(holder.version), _numbers(__version__)
    if theirs == ours:
        return Finding(CHECK, Status.OK, f"The operator is {holder.version}, as this program is.")
    if theirs > ours:
        message = (
            f"The operator is {holder.version} and this program only {__version__}, so it cannot "
            "tell whether the CRDs have all the fields that the operator writes."
        )
        return Finding(CHECK, Status.UNCHECKED, message, f"Install hesrpt {holder.version} here.")
    message = f"The operator is {holder.version}, older than this program's {__version__}."
    remedy = (
        f"Upgrade the chart, with an image built from {__version__}. If image.tag is set, change "
        "it too; see docs/install.md."
    )
    # Only a new minor version brings new fields.
    if theirs[:2] == ours[:2]:
        return Finding(CHECK, Status.WARNING, message, remedy)
    return Finding(CHECK, Status.BROKEN, f"{message} It ignores the newer fields of jobs.", remedy)


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:3]]
