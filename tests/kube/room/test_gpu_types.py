"""A pool whose nodes have unlike GPUs says so in its status."""

import pytest

from hesrpt.backends.kube.backend import KubeBackend
from hesrpt.control.pool_status import PoolStatus
from tests.e2e.rig import devices, objects
from tests.e2e.rig.objects import GPU

NVIDIA, AMD = "nvidia.com/gpu.product", "amd.com/gpu.product-name"
GKE = "cloud.google.com/gke-accelerator"


def node(name, labels, gpus="8"):
    return objects.node(name, labels, **{GPU: gpus})


def warning(world, *items, **pool):
    world.put(objects.pool("default", **{"slot": {GPU: 1}} | pool), *items)
    world.views.snapshot(0)
    found = world.views.mixed_gpus.get("default")
    return found and found.message


@pytest.mark.parametrize(
    "label",
    [
        *(NVIDIA, AMD, GKE, "eks.amazonaws.com/instance-gpu-name"),
        *("karpenter.k8s.aws/instance-gpu-name", "karpenter.azure.com/sku-gpu-name"),
    ],
)
def test_the_label_and_its_values_are_named(world, label):
    nodes = (node(name, {label: name[0]}) for name in ("y", "x", "x2"))

    assert f"{label} is 'x' or 'y'." in warning(world, *nodes)


def test_two_makers_are_unlike(world):
    nodes = (node("a", {NVIDIA: "H100"}), node("b", {AMD: "MI300X"}))

    assert f"{NVIDIA} is 'H100', and {AMD} is 'MI300X'" in warning(world, *nodes, slot={})


@pytest.mark.parametrize(
    ("other", "pool"),
    [
        (node("b", {GKE: "nvidia-tesla-a100"}), {}),
        (node("b", {}), {}),
        (node("b", {NVIDIA: "H100"}, gpus="0"), {}),
        (node("b", {NVIDIA: "H100"}), {"nodeSelector": {NVIDIA: "A100"}}),
        (node("b", {NVIDIA: "H100"}), {"slot": {"cpu": 1}}),
    ],
    ids=["another spelling", "no label", "no slot", "outside", "GPUs unused"],
)
def test_nothing_is_said_of_gpus_that_no_job_could_mix(world, other, pool):
    assert warning(world, node("a", {NVIDIA: "A100"}), other, **pool) is None


def test_the_devices_of_dra_are_told_apart_by_their_product_name(world):
    def with_devices(name, product):
        item = devices.resource_slice(name, 1)
        item["spec"]["devices"][0]["attributes"] = {"productName": {"string": product}}
        return objects.node(name), item

    assert warning(world, devices.device_class(), *with_devices("a", "A100")) is None
    assert "is 'A100' or 'H100'" in warning(world, *with_devices("b", "H100"))


def test_it_is_written_when_the_types_change_and_not_when_nodes_do(clock, world):
    backend = KubeBackend(world.api, world.caches)
    world.put(objects.pool("default", slot={GPU: 1}), node("a", {NVIDIA: "A100"}))
    backend.store_pool("default", PoolStatus(8))

    for name in "bcd":
        clock.sleep(1)
        world.put(node(name, {NVIDIA: "H100"}))
        backend.snapshot()
    clock.sleep(1)

    problems = [patch[1]["value"].get("problems", ()) for _, _, patch in world.api.writes]
    assert [[each["reason"] for each in it] for it in problems] == [[], ["MixedGPUs"]]
