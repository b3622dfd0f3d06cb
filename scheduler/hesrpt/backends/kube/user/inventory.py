"""Lists the nodes and their devices with a user's rights, for the operator's own code to count."""

from collections.abc import Callable, Sequence
from http import HTTPStatus
from typing import NamedTuple, TypeVar

from hesrpt.backends.kube.client import resources
from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.informer import Informer
from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.backends.kube.records.devices import read_device_class, read_slice
from hesrpt.backends.kube.records.nodes import read_node
from hesrpt.backends.kube.room.capacity import Capacity
from hesrpt.backends.kube.room.device_table import DeviceTable
from hesrpt.backends.kube.room.node_table import NodeTable
from hesrpt.model.pool import PoolSpec

_Record = TypeVar("_Record")


class Inventory(NamedTuple):
    """`capacity` is that of empty nodes."""

    table: NodeTable
    capacity: Capacity
    sees_devices: bool

    def may_miss_devices(self, pool: PoolSpec) -> bool:
        """Whether the pool's slot may name devices of DRA, which the user may not list."""
        members, listed = self.table.members[pool.name], self.table.listed
        is_unlisted = any("/" in name and not listed(name)[members].any() for name in pool.slot)
        return is_unlisted and not self.sees_devices


def read_inventory(api: Api, specs: Sequence[PoolSpec]) -> Inventory | None:
    """None if the user may not list nodes."""
    if (nodes := _visible(api, resources.NODES, read_node)) is None:
        return None
    slices = _visible(api, resources.RESOURCE_SLICES, read_slice)
    classes = _visible(api, resources.DEVICE_CLASSES, read_device_class)
    table = NodeTable(nodes.values(), specs, DeviceTable((slices or {}).values(), classes))
    return Inventory(table, Capacity(table, ()), slices is not None and classes is not None)


def _visible(
    api: Api, resource: Resource, read: Callable[[Json, _Record | None], _Record]
) -> dict[str, _Record] | None:
    """The records by name. Empty if the server lacks the kind, and None if it may not be listed."""
    absent = (HTTPStatus.NOT_FOUND,)
    informer = Informer(api, resource, read, lambda *_: None, optional_on=absent)
    try:
        informer.load()
    except ApiError as error:
        if error.status != HTTPStatus.FORBIDDEN:
            raise
        return None
    return {name: record for (_, name), record in informer.records().items()}
