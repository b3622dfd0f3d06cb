"""The devices that DRA serves, counted as if they were extended resources of their nodes.

Each DeviceClass is a resource, under the name that Kubernetes gives it and under its
extendedResourceName. A request in a ResourceClaimTemplate may narrow its class with selectors. So
each request also asks for a made-up resource, which only the matching devices provide. The name of
that resource is a JSON list of the class and the selectors.

Devices are counted from ResourceSlices, less those that are tainted or that other pods hold.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Mapping
from typing import NamedTuple

from hesrpt.backends.kube.records.devices import DeviceClass, DeviceId, DeviceRequest, ResourceSlice
from hesrpt.backends.kube.room.device_selectors import matching
from hesrpt.model.errors import quoted

# Kubernetes gives every class an extended resource of this name.
CLASS_PREFIX = "deviceclass.resource.kubernetes.io/"


class Selection(NamedTuple):
    """The node of each device that provides a resource, and why any could not be judged."""

    nodes: Mapping[DeviceId, str]
    error: str = ""


class DeviceTable:
    """The cluster's DRA devices at one moment, by the resources that they provide."""

    def __init__(
        self, slices: Iterable[ResourceSlice] = (), classes: Mapping[str, DeviceClass] | None = None
    ) -> None:
        self._slices = _current(slices)
        self._classes = classes or {}
        # If several classes have the same extendedResourceName, the newest class serves it.
        by_age = sorted(self._classes.items(), key=lambda item: item[1].created)
        self._class_of = {each.extended_resource: name for name, each in by_age}
        self._class_of |= {CLASS_PREFIX + name: name for name in self._classes}
        self._selections: dict[str, Selection] = {}

    def serves(self, resource: str) -> bool:
        return resource in self._class_of or resource.startswith("[")

    def selection(self, resource: str) -> Selection:
        """The devices that provide a resource, which must be one that this table `serves`."""
        if resource not in self._selections:
            name, *own = json.loads(resource) if resource[0] == "[" else [self._class_of[resource]]
            self._selections[resource] = self._select(name, own)
        return self._selections[resource]

    def products(self, resource: str, nodes: Container[str]) -> set[str]:
        """The product names of the devices that provide a resource on those nodes."""
        chosen = self.selection(resource).nodes
        return {
            product
            for each in self._slices
            for name, product in each.products.items()
            if chosen.get((each.driver, each.pool, name)) in nodes
        }

    def amounts(self, requests: Iterable[DeviceRequest]) -> Counter[str]:
        """The devices that the requests ask for, under every name that a pool's slot may use."""
        amounts: Counter[str] = Counter()
        for name, selectors, devices in requests:
            own = json.dumps([name, *selectors])
            if devices is None:
                devices = max(Counter(self.selection(own).nodes.values()).values(), default=1)
            known = self._classes.get(name)
            names = (own, known and CLASS_PREFIX + name, known and known.extended_resource)
            amounts.update(dict.fromkeys(filter(None, names), devices))
        return amounts

    def _select(self, class_name: str, own: list[str]) -> Selection:
        if class_name not in self._classes:
            return Selection({}, f"there is no DeviceClass {quoted(class_name, 253)}")
        nodes: dict[DeviceId, str] = {}
        error = ""
        for each in self._slices:
            names = {device.name for device in each.devices}
            for selector in (*self._classes[class_name].selectors, *own):
                matches, why = matching(selector, each) if names else (names, "")
                if why:
                    error = f"the selector {quoted(selector, 200)} cannot be evaluated ({why})"
                # A request's selector that cannot be evaluated is ignored: at worst the job gets
                # pods that stay Pending. A class's selector is not, or a pool would count devices
                # of any kind.
                is_ignored = bool(why) and selector in own
                if not is_ignored:
                    names &= matches
            chosen = (device for device in each.devices if device.name in names)
            nodes |= {(each.driver, each.pool, name): node for name, node, _ in chosen}
        return Selection(nodes, error)


def _current(slices: Iterable[ResourceSlice]) -> list[ResourceSlice]:
    """The slices of each DRA pool's newest generation. While that generation is incomplete, what is
    left of the last one counts too, so that devices in use do not vanish for a moment."""
    pools: dict[tuple[str, str], dict[int, list[ResourceSlice]]] = defaultdict(dict)
    for each in slices:
        pools[each.driver, each.pool].setdefault(each.generation, []).append(each)
    current = []
    for generations in pools.values():
        newest = generations[max(generations)]
        if len(newest) >= newest[0].slices_in_pool:
            current += newest
        elif len(generations) > 1:
            current += [each for group in generations.values() for each in group]
    return current
