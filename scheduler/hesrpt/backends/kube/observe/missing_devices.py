"""Explains a pool that has no slots because no node has a device that its slot names.

The name may be mistyped, or a device plugin may be missing. But a server that is too old for DRA
looks just the same, since it silently lacks the API or drops a field. So the message names each
cause that is possible.
"""

from http import HTTPStatus

from hesrpt.backends.kube.caches import Caches
from hesrpt.backends.kube.features import DEVICE_CLAIMS, DEVICES_AS_RESOURCES
from hesrpt.backends.kube.room.device_table import CLASS_PREFIX
from hesrpt.model.errors import quoted
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.selectors import Selector

_LONGEST_NAME = 320


def missing_device(pool: PoolSpec, caches: Caches) -> Problem | None:
    selector = Selector.of_labels(pool.node_selector)
    nodes = [node for node in caches.nodes.records().values() if selector.matches(node.labels)]
    known = {name for node in nodes for name, _ in node.allocatable}
    for (_, name), each in caches.device_classes.records().items():
        known |= {CLASS_PREFIX + name, each.extended_resource}
    for resource in sorted(pool.slot.keys() - known):
        # A pool without nodes lacks every resource, and is only waiting for them.
        if resource.startswith(CLASS_PREFIX) or (nodes and "/" in resource):
            subject = f"Its slot names {quoted(resource, _LONGEST_NAME)}, which no node has."
            return Problem(Reason.DEVICES_UNKNOWN, f"{subject} {_remedy(resource, caches)}")
    return None


def _remedy(resource: str, caches: Caches) -> str:
    absence = caches.device_classes.absence
    if absence and absence.status == HTTPStatus.FORBIDDEN:
        reason = "The operator may not list DeviceClasses, so it counts no device that DRA serves."
    elif resource.startswith(CLASS_PREFIX):
        reason = f"{DEVICE_CLAIMS.requirement}." if absence else "There is no such DeviceClass."
    else:
        reason = (
            "No DeviceClass has it as its extendedResourceName either. "
            f"{DEVICES_AS_RESOURCES.requirement}, and an older server drops that field. "
            f"From 1.{DEVICE_CLAIMS.minor}, a slot can name {CLASS_PREFIX}CLASS instead, for pods "
            "that use a ResourceClaimTemplate."
        )
    if resource.startswith(CLASS_PREFIX):
        return reason
    return f"Check the name, and the nodes' device plugin. {reason}"
