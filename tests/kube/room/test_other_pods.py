"""Which pods that no job manages a pool is told of."""

import pytest

from tests.e2e.rig import devices, objects
from tests.e2e.rig.objects import GPU
from tests.kube.world import pod, with_condition

FULL = "0/2 nodes are available: 2 Insufficient nvidia.com/gpu."
DAEMON_SET = [{"kind": "DaemonSet", "name": "agent"}]


def pool(**spec):
    return objects.pool("default", **{"slot": {GPU: 1}, "otherPods": "MakeRoom"} | spec)


def pending(name="notebook", requests=None, message=FULL, spec=None, **metadata):
    item = pod(name, "", requests=requests or {GPU: 2}, spec=spec, **metadata)
    return with_condition(item, "PodScheduled", status="False", message=message)


def listed(world):
    return [(it.name, it.shape.slots, it.is_pending) for it in world.pool().other_pods]


@pytest.fixture(autouse=True)
def nodes(world):
    world.put(
        pool(), *(objects.node(name, {"name": name}, cpu="32", **{GPU: "8"}) for name in "ab")
    )


def test_running_and_pending_pods_are_listed_only_under_make_room(world):
    world.put(pod("first", "a", requests={GPU: 3}), pending("second"))
    assert listed(world) == [("ns/first", 3, False), ("ns/second", 2, True)]

    world.put(pool(otherPods="Ignore"))
    assert (listed(world), world.slots()) == ([], 13)


@pytest.mark.parametrize(
    "item",
    [
        pod("no-gpu", "a"),
        pod("daemon", "a", requests={GPU: 1}, ownerReferences=DAEMON_SET),
        pod("placeholder", "a", requests={GPU: 1}, spec={"priority": -10}),
        pod("elsewhere", "c", requests={GPU: 1}),
        pod("not-yet-tried", "", requests={GPU: 1}),
        pending("no-gpu", {"cpu": 30}),
        pending("too-large", {GPU: 9}),
        pending("other-nodes", spec={"nodeSelector": {"name": "c"}}),
        pending("placeholder", spec={"priority": -10}),
        pending("volume", message="0/2 nodes are available: pod has unbound immediate claims."),
        pending("gated", message="Scheduling is blocked due to non-empty scheduling gates"),
        pending("deleted", deletionTimestamp="2026-01-01T00:00:00Z"),
    ],
    ids=lambda item: item["metadata"]["name"],
)
def test_a_pod_that_takes_no_slot_or_lacks_more_than_room_is_left_out(world, item):
    world.put(item)

    assert listed(world) == []


def test_a_jobs_own_pending_pod_is_left_out(world):
    world.submit("j", requests={GPU: 1})
    world.put(pending(labels={"app": "j"}))

    assert listed(world) == []


def test_a_namespace_that_may_not_use_the_pool_is_charged_but_gets_no_room(world):
    world.put(pool(namespaceSelector={"matchLabels": {"team": "research"}}))
    world.put(pod("first", "a", requests={GPU: 3}), pending("second"))

    assert listed(world) == [("ns/first", 3, False)]


def test_small_pods_are_charged_only_the_slots_that_their_node_has_lost(world):
    world.put(pool(slot={GPU: 1, "cpu": 4}), pod("gpu", "a", requests={GPU: 2, "cpu": 1}))
    world.put(*(pod(f"small-{index}", "a", requests={"cpu": 1}) for index in range(9)))

    assert (listed(world), world.slots()) == ([("ns/gpu", 2, False), ("ns/small-0", 1, False)], 13)


def test_without_a_slot_the_largest_pod_is_charged_for_a_node_that_is_taken(world):
    world.put(pool(slot={}), pod("small", "a"), pod("large", "a", requests={"cpu": 20}))
    world.put(pod("lone", "b"))

    assert listed(world) == [("ns/large", 1, False)]


def test_a_pending_pod_has_its_own_nodes_and_the_resources_that_it_would_run_short_of(world):
    world.put(pending(requests={GPU: 1, "cpu": 16}, spec={"nodeSelector": {"name": "b"}}))

    view = world.pool()

    assert memoryview(view.other_pods[0].shape.room).cast("i").tolist() == [0, 2]
    assert list(view.resources) == ["cpu"]


def test_a_pending_pods_claimed_devices_count(world):
    world.put(objects.node("c"), devices.device_class(), devices.resource_slice("c", 4))
    world.put(devices.claim_template("three", count=3))
    item = objects.pod("notebook", **devices.claiming("three"))

    message = "0/3 nodes are available: 3 cannot allocate all claims."
    world.put(with_condition(item, "PodScheduled", status="False", message=message))

    assert listed(world) == [("ns/notebook", 3, True)]
