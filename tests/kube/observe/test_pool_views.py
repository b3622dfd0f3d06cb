"""Who is in a pool's teams, and why a pool has no devices."""

import pytest

from hesrpt.backends.kube.observe.missing_devices import missing_device
from hesrpt.control.pool_status import PoolStatus
from hesrpt.model.pool import PoolSpec
from tests.e2e.rig import devices, objects
from tests.e2e.rig.objects import GPU
from tests.kube.world import resource

CLASS = "deviceclass.resource.kubernetes.io/gpu"


def teams(*names):
    """Each selects the namespaces that have its name as a label, but `all` selects every one."""
    labels = {name: {} if name == "all" else {name: ""} for name in names}
    listed = [{"name": name, "namespaceSelector": {"matchLabels": labels[name]}} for name in names]
    return objects.pool("default", teams=listed)


def namespace(name, *labels):
    return resource("v1", "Namespace", name, dict.fromkeys(labels, ""))


def test_members_follow_the_namespaces_labels_and_the_pools_teams(world):
    world.put(teams("vision"), namespace("a", "vision"), namespace("b"))
    assert (world.pool().members, world.pool().warning) == ({"a": "vision"}, None)

    world.put(namespace("c", "vision"))
    assert world.pool().members == {"a": "vision", "c": "vision"}

    world.put(teams("vision", "all"))
    assert world.pool().members == {"a": "vision", "b": "all", "c": "vision"}
    assert world.pool().warning is None


@pytest.mark.parametrize(
    ("names", "namespaces", "more"),
    [
        (["x", "y"], "a", ""),
        (["x", "y"], "ba", " So it is with 1 more."),
        (["x", "all", "y"], "cab", " So it is with 2 more."),
    ],
)
def test_a_namespace_that_two_teams_select_goes_to_the_first(world, names, namespaces, more):
    world.put(teams(*names), *(namespace(name, "x", "y") for name in namespaces))

    message = f"Teams x and {names[1]} both select namespace a, which goes to x.{more}"
    assert world.pool().warning == ("TeamsOverlap", message)
    assert set(world.pool().members.values()) == {"x"}


def test_a_snapshot_has_the_statuses_that_pools_have_stored(world):
    world.put(objects.pool("new"), objects.pool("old") | {"status": {"slots": 4}})

    snapshot = world.views.snapshot(7)

    assert (snapshot.now, snapshot.stored) == (7, {"old": PoolStatus(4)})


def why_empty(world, name):
    return missing_device(PoolSpec(node_selector={"x": "1"}, slot={name: 1}), world.caches)


IN_THE_POOL = objects.node("a", {"x": "1"})


@pytest.mark.parametrize(
    ("name", "items"),
    [
        (GPU, [objects.node("outside")]),
        (GPU, [IN_THE_POOL, objects.node("b", {"x": "1"}, **{GPU: "8"})]),
        (GPU, [IN_THE_POOL, devices.device_class()]),
        (CLASS, [devices.device_class()]),
        ("hugepages-2Mi", [IN_THE_POOL]),
    ],
)
def test_no_device_is_missing_that_is_known_or_may_come_with_the_nodes(world, name, items):
    world.put(*items)

    assert why_empty(world, name) is None


CHECK = "Check the name, and the nodes' device plugin."
MAY_NOT = "The operator may not list DeviceClasses, so it counts no device that DRA serves."


@pytest.mark.parametrize(
    ("name", "status", "remedy"),
    [
        (CLASS, None, "There is no such DeviceClass."),
        (CLASS, 404, "Counting the devices that DRA serves needs Kubernetes 1.34 or later."),
        (CLASS, 403, MAY_NOT),
        (GPU, 403, f"{CHECK} {MAY_NOT}"),
        (
            f"example.com/{'x' * 63}",
            None,
            f"{CHECK} No DeviceClass has it as its extendedResourceName either. Requesting DRA "
            "devices as an extended resource needs Kubernetes 1.36 or later, and an older server "
            "drops that field. From 1.34, a slot can name deviceclass.resource.kubernetes.io/CLASS "
            "instead, for pods that use a ResourceClaimTemplate.",
        ),
    ],
)
def test_a_device_that_no_node_has_is_named_with_the_likely_cause(world, name, status, remedy):
    world.put(IN_THE_POOL, objects.node("outside", **{GPU: "8"}))
    if status:
        world.api.failures["/apis/resource.k8s.io/v1/deviceclasses"] = status
        world.caches.device_classes.load()

    message = f"Its slot names '{name}', which no node has. {remedy}"
    assert why_empty(world, name) == ("DevicesUnknown", message)
