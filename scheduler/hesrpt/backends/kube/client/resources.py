"""The API's collections, and their paths."""

from typing import Any, NamedTuple, TypeAlias
from urllib.parse import quote

from hesrpt.model.manifest import API_VERSION

Json: TypeAlias = dict[str, Any]


class Resource(NamedTuple):
    api_version: str
    plural: str
    kind: str

    @property
    def group(self) -> str:
        return self.api_version.rpartition("/")[0]

    def path(self, namespace: str | None = None, name: str = "", subresource: str = "") -> str:
        parts = ("namespaces", namespace) if namespace else ()
        tail = (quote(part, safe="") for part in (*parts, self.plural, name, subresource) if part)
        return "/".join((discovery_path(self.api_version), *tail))

    def __str__(self) -> str:
        return f"{self.plural}.{self.group}" if self.group else self.plural


def discovery_path(api_version: str) -> str:
    return f"/{'apis' if '/' in api_version else 'api'}/{quote(api_version)}"


MALLEABLE_JOBS = Resource(API_VERSION, "malleablejobs", "MalleableJob")
MALLEABLE_POOLS = Resource(API_VERSION, "malleablepools", "MalleablePool")
NODES = Resource("v1", "nodes", "Node")
PODS = Resource("v1", "pods", "Pod")
NAMESPACES = Resource("v1", "namespaces", "Namespace")
EVENTS = Resource("v1", "events", "Event")
LEASES = Resource("coordination.k8s.io/v1", "leases", "Lease")
AUTOSCALERS = Resource("autoscaling/v2", "horizontalpodautoscalers", "HorizontalPodAutoscaler")
