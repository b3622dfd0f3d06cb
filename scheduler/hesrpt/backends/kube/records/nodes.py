"""Reads a Node into what decides which pods may land there, and how many."""

from collections.abc import Mapping
from typing import NamedTuple

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.records.metadata import labels_of, true_conditions
from hesrpt.backends.kube.records.quantities import Amounts, frozen, read_amounts
from hesrpt.model.selectors import Taint

HOSTNAME_LABEL = "kubernetes.io/hostname"
GPU_PRODUCT_LABELS = (
    "nvidia.com/gpu.product",
    "amd.com/gpu.product-name",
    "beta.amd.com/gpu.product-name",
    "cloud.google.com/gke-accelerator",
    "eks.amazonaws.com/instance-gpu-name",
    "k8s.amazonaws.com/accelerator",
    "karpenter.k8s.aws/instance-gpu-name",
    "karpenter.azure.com/sku-gpu-name",
)
"""The labels in which GPU makers' tools and the clouds name a node's GPU."""


class Node(NamedTuple):
    name: str
    labels: Mapping[str, str]
    taints: tuple[Taint, ...]
    ready: bool
    cordoned: bool
    allocatable: Amounts
    gpu_products: tuple[tuple[str, str], ...] = ()
    """Those of its labels that name its GPU, with their values."""


def read_node(item: Json, _previous: Node | None = None) -> Node:
    spec, labels = item.get("spec") or {}, labels_of(item)
    return Node(
        item["metadata"]["name"],
        labels,
        tuple(
            Taint(taint["key"], taint.get("value", ""), taint["effect"])
            for taint in spec.get("taints") or ()
        ),
        ready="Ready" in true_conditions(item),
        cordoned=bool(spec.get("unschedulable")),
        allocatable=frozen(read_amounts((item.get("status") or {}).get("allocatable"))),
        gpu_products=tuple((key, labels[key]) for key in GPU_PRODUCT_LABELS if labels.get(key)),
    )
