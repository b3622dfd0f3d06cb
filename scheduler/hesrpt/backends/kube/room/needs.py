"""What one pod of each job needs of a node.

A real pod shows this better than the template does, since admission adds tolerations, sidecars and
default requests. So the job's largest pod is remembered, even while the job is parked, and is used
until the template changes. Devices from ResourceClaimTemplates are added to the requests.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hesrpt.backends.kube.caches import Caches
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.backends.kube.records.priority_classes import PriorityClass
from hesrpt.backends.kube.records.quantities import Amounts, frozen
from hesrpt.backends.kube.records.templates import Constraints, Template
from hesrpt.backends.kube.room.capacity import slots_for
from hesrpt.backends.kube.room.device_table import DeviceTable
from hesrpt.model.pool import PoolSpec
from hesrpt.model.selectors import Selector


class Needs(NamedTuple):
    constraints: Constraints
    requests: Amounts = ()
    priority: float = 0
    """The pod would preempt pods of a lower priority. This is -inf if it never preempts."""


class NeedsMemory:
    """Remembers one real pod under each key, with the template that the workload had then."""

    def __init__(self, caches: Caches) -> None:
        self._caches = caches
        self._seen: dict[str, tuple[Template | None, Pod]] = {}

    def forget(self, key: str) -> None:
        self._seen.pop(key, None)

    def of(
        self,
        namespace: str,
        pool: PoolSpec,
        devices: DeviceTable,
        key: str,
        template: Template | None,
        pods: Sequence[Pod],
    ) -> Needs:
        if shapes := {pod.requests: pod for pod in pods if not pod.terminating}:
            largest = max(shapes, key=lambda requests: (slots_for(requests, pool), requests))
            self._seen[key] = (template, shapes[largest])
        seen_with, pod = self._seen.get(key, (None, None))
        source: Pod | Template
        if pod and (template is None or seen_with == template):
            source, priority = pod, PriorityClass(pod.priority, pod.preempts)
        elif template:
            source, priority = template, self._priority_class(template.priority_class)
        else:
            return Needs(Constraints(Selector.of_labels(pool.node_selector), pool.tolerations))
        reach = priority.value if priority.preempts else -math.inf
        return Needs(source.constraints, self.requests_of(namespace, source, devices), reach)

    def requests_of(self, namespace: str, source: Pod | Template, devices: DeviceTable) -> Amounts:
        if not source.claim_templates:
            return source.requests
        of_devices = self._requested_devices(namespace, source.claim_templates, devices)
        amounts = dict(source.requests)
        return frozen(amounts | {n: amounts.get(n, 0) + of_devices[n] for n in of_devices})

    def _requested_devices(
        self, namespace: str, names: Iterable[str], devices: DeviceTable
    ) -> Counter[str]:
        templates = (self._caches.claim_templates.get((namespace, name)) for name in names)
        return devices.amounts(request for each in templates for request in each or ())

    def _priority_class(self, name: str) -> PriorityClass:
        classes = self._caches.priority_classes
        if name:
            return classes.get(("", name)) or PriorityClass()
        defaults = (each for each in classes.records().values() if each.is_default)
        return min(defaults, default=PriorityClass())
