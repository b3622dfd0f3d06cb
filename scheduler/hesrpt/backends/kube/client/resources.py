"""The API's collections that this program uses, and the URL paths of their objects."""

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

    def reference(self, name: str) -> str:
        """As kubectl prints an object, such as job.batch/train."""
        return f"{self.kind.lower()}.{self.group}".rstrip(".") + f"/{name}"

    def __str__(self) -> str:
        return f"{self.plural}.{self.group}" if self.group else self.plural


def discovery_path(api_version: str) -> str:
    return f"/{'apis' if '/' in api_version else 'api'}/{quote(api_version)}"


MALLEABLE_JOBS = Resource(API_VERSION, "malleablejobs", "MalleableJob")
MALLEABLE_POOLS = Resource(API_VERSION, "malleablepools", "MalleablePool")
USAGE_RECORDS = Resource(API_VERSION, "usagerecords", "UsageRecord")
NODES = Resource("v1", "nodes", "Node")
PODS = Resource("v1", "pods", "Pod")
NAMESPACES = Resource("v1", "namespaces", "Namespace")
RESOURCE_QUOTAS = Resource("v1", "resourcequotas", "ResourceQuota")
PRIORITY_CLASSES = Resource("scheduling.k8s.io/v1", "priorityclasses", "PriorityClass")
DEVICE_CLASSES = Resource("resource.k8s.io/v1", "deviceclasses", "DeviceClass")
RESOURCE_SLICES = Resource("resource.k8s.io/v1", "resourceslices", "ResourceSlice")
RESOURCE_CLAIMS = Resource("resource.k8s.io/v1", "resourceclaims", "ResourceClaim")
CLAIM_TEMPLATES = Resource("resource.k8s.io/v1", "resourceclaimtemplates", "ResourceClaimTemplate")
RAY_JOBS = Resource("ray.io/v1", "rayjobs", "RayJob")
EVENTS = Resource("v1", "events", "Event")
LEASES = Resource("coordination.k8s.io/v1", "leases", "Lease")
AUTOSCALERS = Resource("autoscaling/v2", "horizontalpodautoscalers", "HorizontalPodAutoscaler")
SERVICES = Resource("v1", "services", "Service")
CONFIG_MAPS = Resource("v1", "configmaps", "ConfigMap")
SECRETS = Resource("v1", "secrets", "Secret")
CLAIMS = Resource("v1", "persistentvolumeclaims", "PersistentVolumeClaim")
SERVICE_ACCOUNTS = Resource("v1", "serviceaccounts", "ServiceAccount")
ROLES = Resource("rbac.authorization.k8s.io/v1", "roles", "Role")
ROLE_BINDINGS = Resource("rbac.authorization.k8s.io/v1", "rolebindings", "RoleBinding")
ACCESS_REVIEWS = Resource(
    "authorization.k8s.io/v1", "localsubjectaccessreviews", "LocalSubjectAccessReview"
)
OWN_ACCESS_REVIEWS = Resource(
    "authorization.k8s.io/v1", "selfsubjectaccessreviews", "SelfSubjectAccessReview"
)
OWN_REVIEWS = Resource("authentication.k8s.io/v1", "selfsubjectreviews", "SelfSubjectReview")
