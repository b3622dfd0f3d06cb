"""Which containers of a pod are the job's own, and which are sidecars, such as a mesh's proxy."""

from collections.abc import Container
from functools import lru_cache
from typing import NamedTuple

from hesrpt.backends.kube.client.resources import Json
from hesrpt.model.manifest import JOB_VARIABLE

_DEFAULT_CONTAINER = "kubectl.kubernetes.io/default-container"
# What is injected into a pod is not in its template, whatever its name. These are for sidecars
# that were written into the template, and for pods whose template is not known.
_WELL_KNOWN_SIDECARS = frozenset(
    {
        *("istio-proxy", "istio-init", "istio-validation"),
        *("linkerd-proxy", "linkerd-init", "linkerd-network-validator"),
        *("consul-dataplane", "envoy", "envoy-sidecar", "kuma-sidecar", "kuma-init", "daprd"),
        *("vault-agent", "vault-agent-init", "cloud-sql-proxy", "gke-gcsfuse-sidecar"),
    }
)


class OwnContainers(NamedTuple):
    programs: tuple[str, ...] = ()
    """The ordinary containers, with the main one first."""
    setup: tuple[str, ...] = ()
    """The init containers that run to their end."""

    def is_among(self, names: Container[str]) -> bool:
        """A pod may have been made from an older template, or from another role's."""
        return bool(self.programs) and self.programs[0] in names


# Thousands of pods have the same few.
_shared = lru_cache(maxsize=1024)(OwnContainers)


def own_containers(item: Json) -> OwnContainers:
    """Of a pod or a pod template, judged by that alone."""
    spec = item["spec"]
    default = ((item.get("metadata") or {}).get("annotations") or {}).get(_DEFAULT_CONTAINER)

    def likeness_to_the_main_one(container: Json) -> tuple[bool, ...]:
        limits = (container.get("resources") or {}).get("limits") or {}
        return (
            container.get("name") == default,
            any(each.get("name") == JOB_VARIABLE for each in container.get("env") or ()),
            any("/" in resource for resource in limits),
        )

    ordinary = spec.get("containers") or ()
    programs = [each for each in ordinary if not _is_a_sidecar(each)] or ordinary
    if len(programs) > 1:
        programs = sorted(programs, key=likeness_to_the_main_one, reverse=True)
    setup = (each for each in spec.get("initContainers") or () if not _is_a_sidecar(each))
    return _shared(*(tuple(each.get("name", "") for each in part) for part in (programs, setup)))


def main_container(pod: Json, declared: OwnContainers | None = None) -> str:
    """The one that runs the job's program. `declared` is its template's `containers`, if known."""
    names = {each["name"] for each in pod["spec"]["containers"]}
    if declared and declared.is_among(names):
        return declared.programs[0]
    return own_containers(pod).programs[0]


def _is_a_sidecar(container: Json) -> bool:
    is_native = container.get("restartPolicy") == "Always"
    return is_native or container.get("name") in _WELL_KNOWN_SIDECARS
