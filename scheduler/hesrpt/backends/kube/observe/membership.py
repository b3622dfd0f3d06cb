"""Which pods belong to which workload.

A pod belongs to a workload whose selector matches its labels. Trying every selector on every pod
would be too slow. So each selector is filed under one label that it requires, its "handle", and a
pod is tried only against the selectors that are filed under its own labels, or under none.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

from hesrpt.backends.kube.kinds.base import Workload
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.model.selectors import Selector

_Handle = tuple[str, str] | None


class Selectors:
    """An index of selectors. Each has an "owner", which is any key that the caller chooses."""

    def __init__(self) -> None:
        # By namespace, then by label, then by owner.
        self._filed: dict[str, dict[_Handle, dict[Hashable, Selector]]] = {}
        self._places: dict[Hashable, tuple[str, _Handle]] = {}

    def set(self, owner: Hashable, workload: Workload | None) -> None:
        selector = workload.scaling.selector if workload and workload.scaling else None
        self.set_selector(owner, workload.namespace if workload else "", selector)

    def set_selector(self, owner: Hashable, namespace: str, selector: Selector | None) -> None:
        if owner in self._places:
            self._remove(owner)
        if selector and selector.requirements:
            filed = self._filed.setdefault(namespace, {})
            least_used = min(_handles(selector), key=lambda h: len(filed.get(h, ())), default=None)
            filed.setdefault(least_used, {})[owner] = selector
            self._places[owner] = (namespace, least_used)

    def sort(self, pods: Iterable[Pod]) -> tuple[dict[Any, list[Pod]], list[Pod]]:
        """Returns the pods of each owner, and the pods that have no owner."""
        members: dict[Any, list[Pod]] = defaultdict(list)
        others: list[Pod] = []
        for pod in pods:
            owner = self._owner_of(pod) if pod.namespace in self._filed else None
            (others if owner is None else members[owner]).append(pod)
        return members, others

    def _owner_of(self, pod: Pod) -> Hashable | None:
        filed = self._filed[pod.namespace]
        for handle in (*pod.labels.items(), None):
            if handle in filed:
                for owner, selector in filed[handle].items():
                    if selector.matches(pod.labels):
                        return owner
        return None

    def _remove(self, owner: Hashable) -> None:
        namespace, handle = self._places.pop(owner)
        filed = self._filed[namespace]
        del filed[handle][owner]
        if not filed[handle]:
            del filed[handle]
        if not filed:
            del self._filed[namespace]


def _handles(selector: Selector) -> list[tuple[str, str]]:
    return [
        (each.key, each.values[0])
        for each in selector.requirements
        if each.operator == "In" and len(each.values) == 1
    ]
