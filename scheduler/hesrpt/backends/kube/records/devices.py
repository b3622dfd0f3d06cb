"""The objects of Dynamic Resource Allocation (DRA).

A ResourceSlice lists the devices that a driver offers, and a DeviceClass selects among those. A
ResourceClaimTemplate says what each pod asks for, and a ResourceClaim which devices are taken. In
this module "pool" is DRA's word for a driver's group of devices, and not a MalleablePool.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from sys import intern
from typing import NamedTuple, TypeAlias

from hesrpt.backends.kube.client.resources import Json

DeviceId: TypeAlias = tuple[str, str, str]
"""Driver, pool and name."""


class Device(NamedTuple):
    name: str
    node: str
    properties: str
    """The device's attributes and capacities, as JSON text since that takes far less memory."""


@dataclass(frozen=True, slots=True)
class ResourceSlice:
    driver: str
    pool: str
    generation: int
    slices_in_pool: int
    devices: tuple[Device, ...]
    """Only the devices that belong to one node, and have no taint that keeps new pods away."""
    verdicts: dict[str, tuple[frozenset[str], str]] = field(default_factory=dict, compare=False)
    """A cache: for each selector, the devices that match, and why any could not be judged."""
    products: Mapping[str, str] = field(default_factory=dict)
    """By device, the attribute productName, in which GPU makers' drivers name the model."""


class DeviceClass(NamedTuple):
    selectors: tuple[str, ...]
    extended_resource: str
    created: str


class DeviceRequest(NamedTuple):
    device_class: str
    selectors: tuple[str, ...]
    devices: int | None
    """How many devices are asked for. None asks for all that a node has."""


class ResourceClaim(NamedTuple):
    devices: tuple[DeviceId, ...]
    pods: tuple[str, ...]
    """The names of the pods that own or use the ResourceClaim. Empty if it stands alone."""


def read_slice(item: Json, _previous: object = None) -> ResourceSlice:
    spec, devices, products = item["spec"], [], {}
    for device in spec.get("devices") or ():
        node = spec.get("nodeName") or device.get("nodeName")
        effects = {taint["effect"] for taint in device.get("taints") or ()}
        if node and not effects & {"NoSchedule", "NoExecute"}:
            properties = [device.get("attributes") or {}, device.get("capacity") or {}]
            devices.append(Device(device["name"], node, json.dumps(properties)))
            if product := (properties[0].get("productName") or {}).get("string"):
                products[intern(device["name"])] = intern(product)
    pool = spec["pool"]
    return ResourceSlice(
        spec["driver"],
        pool["name"],
        pool.get("generation", 0),
        pool["resourceSliceCount"],
        tuple(devices),
        products=products,
    )


def read_device_class(item: Json, _previous: object = None) -> DeviceClass:
    spec, created = item.get("spec") or {}, item["metadata"]["creationTimestamp"]
    return DeviceClass(_selectors_of(spec), spec.get("extendedResourceName", ""), created)


def read_claim_template(item: Json, _previous: object = None) -> tuple[DeviceRequest, ...]:
    """The devices that each pod asks for. Where a request has alternatives, the first counts."""
    listed = (item["spec"]["spec"].get("devices") or {}).get("requests") or ()
    requests = (each.get("exactly") or each["firstAvailable"][0] for each in listed)
    return tuple(
        DeviceRequest(
            each["deviceClassName"],
            _selectors_of(each),
            None if each.get("allocationMode") == "All" else each.get("count", 1),
        )
        for each in requests
        if not each.get("adminAccess")
    )


def read_claim(item: Json, _previous: object = None) -> ResourceClaim:
    status = item.get("status") or {}
    results = ((status.get("allocation") or {}).get("devices") or {}).get("results") or ()
    owners, users = item["metadata"].get("ownerReferences") or (), status.get("reservedFor") or ()
    return ResourceClaim(
        tuple((r["driver"], r["pool"], r["device"]) for r in results if not r.get("adminAccess")),
        (
            *(each["name"] for each in owners if each["kind"] == "Pod"),
            *(each["name"] for each in users if each["resource"] == "pods"),
        ),
    )


def _selectors_of(spec: Json) -> tuple[str, ...]:
    return tuple(each["cel"]["expression"] for each in spec.get("selectors") or ())
