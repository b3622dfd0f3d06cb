"""Whether the cluster's CRDs have every field that this program knows.

The server drops a field that its CRD lacks, and reports no error. The schemas are read from the
server's OpenAPI document, which unlike the CRDs themselves any user may read.
"""

from collections.abc import Iterator
from importlib.resources import files

from hesrpt import __version__
from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.resources import (
    MALLEABLE_JOBS,
    MALLEABLE_POOLS,
    USAGE_RECORDS,
    Json,
    Resource,
    discovery_path,
)
from hesrpt.backends.kube.doctor.findings import Finding, Status, some_of

CHECK = "crds"

_DISCOVERY = discovery_path(MALLEABLE_JOBS.api_version)
_INSTALL = "Install hesrpt, with Helm or kubectl, which brings its CRDs; see docs/install.md."
_UPGRADE = (
    f"Upgrade the chart to {__version__}. If it does not manage the CRDs, run "
    "`kubectl apply -f manifests/crds/` in a checkout of that version."
)


def check_crds(api: Api) -> Iterator[Finding]:
    served = {each["name"] for each in (api.find(_DISCOVERY) or {}).get("resources", ())}
    document = api.find(f"/openapi/v3{_DISCOVERY}") if served else None
    schemas = {
        kind["kind"]: schema
        for schema in (document or {}).get("components", {}).get("schemas", {}).values()
        for kind in schema.get("x-kubernetes-group-version-kind", ())
    }
    for resource in (MALLEABLE_JOBS, MALLEABLE_POOLS, USAGE_RECORDS):
        if resource.plural in served:
            finding = _compare(resource, schemas.get(resource.kind))
        elif resource is USAGE_RECORDS:
            message = "It is not installed, so `hesrpt usage` leaves out jobs that were deleted."
            finding = Finding(CHECK, Status.WARNING, message, _UPGRADE)
        else:
            finding = Finding(CHECK, Status.BROKEN, "It is not installed.", _INSTALL)
        yield finding._replace(subject=resource.kind)


def _compare(resource: Resource, schema: Json | None) -> Finding:
    if schema is None:
        message = "It is installed, but the server has not published its schema."
        return Finding(CHECK, Status.UNCHECKED, message, "Try again in a few seconds.")
    missing = _known_fields(resource.kind) - set(fields_of(schema))
    if not missing:
        return Finding(CHECK, Status.OK, f"It has every field of hesrpt {__version__}.")
    outermost = sorted(field for field in missing if field.rpartition(".")[0] not in missing)
    message = f"It is older than hesrpt {__version__}: the server drops {some_of(outermost, 8)}."
    return Finding(CHECK, Status.BROKEN, message, _UPGRADE)


def fields_of(schema: Json, path: str = "") -> Iterator[str]:
    """The path of every field under `spec` and `status`, such as spec.teams.name."""
    while "items" in schema:
        schema = schema["items"]
    for name, part in schema.get("properties", {}).items():
        if path or name in ("spec", "status"):
            yield path + name
            yield from fields_of(part, f"{path}{name}.")


def _known_fields(kind: str) -> set[str]:
    lines = files(__package__).joinpath("crd_fields.txt").read_text().splitlines()
    return {line.removeprefix(f"{kind} ") for line in lines if line.startswith(f"{kind} ")}
