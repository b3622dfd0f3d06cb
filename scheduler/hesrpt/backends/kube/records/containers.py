"""Which containers of a pod are the job's own, and which are sidecars, such as a mesh's proxy.

A container is a sidecar if it is a native one, or has a well-known name. Among the rest, the main
container is the one that kubectl would pick by its annotation, or else the one that is set up to
report progress, or else the one that has a device, or else the first.
"""

from collections.abc import Container
from functools import lru_cache
from typing import NamedTuple

from hesrpt.backends.kube.client.resources import Json
from hesrpt.model.manifest import JOB_VARIABLE

_DEFAULT_CONTAINER = "kubectl.kubernetes.io/default-container"
# An injected sidecar is recognised by its absence from the pod's template. These names are for
# sidecars that were written into the template, and for pods whose template is not known.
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
    """The init containers that run to completion, unlike native sidecars."""

    def is_among(self, names: Container[str]) -> bool:
        """Whether the main container is in `names`. A pod from another template may lack it."""
        return bool(self.programs) and self.programs[0] in names


# Thousands of pods have the same containers, so equal records are shared.
_shared = lru_cache(maxsize=1024)(OwnContainers)


def own_containers(item: Json) -> OwnContainers:
    """The job's own containers in a pod or a pod template, judged from that object alone."""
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
    """The container that runs the job's program. `declared` comes from the pod's template."""
    names = {each["name"] for each in pod["spec"]["containers"]}
    if declared and declared.is_among(names):
        return declared.programs[0]
    return own_containers(pod).programs[0]


def _is_a_sidecar(container: Json) -> bool:
    is_native = container.get("restartPolicy") == "Always"
    return is_native or container.get("name") in _WELL_KNOWN_SIDECARS
