"""Reads a Node into what decides which pods may land there, and how many."""

from collections.abc import Mapping
from typing import NamedTuple

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.records.metadata import labels_of, true_conditions
from hesrpt.backends.kube.records.quantities import Amounts, frozen, read_amounts
from hesrpt.model.selectors import Taint


class Node(NamedTuple):
    name: str
    labels: Mapping[str, str]
    taints: tuple[Taint, ...]
    ready: bool
    cordoned: bool
    allocatable: Amounts


def read_node(item: Json, _previous: Node | None = None) -> Node:
    spec = item.get("spec") or {}
    return Node(
        item["metadata"]["name"],
        labels_of(item),
        tuple(
            Taint(taint["key"], taint.get("value", ""), taint["effect"])
            for taint in spec.get("taints") or ()
        ),
        ready="Ready" in true_conditions(item),
        cordoned=bool(spec.get("unschedulable")),
        allocatable=frozen(read_amounts((item.get("status") or {}).get("allocatable"))),
    )
