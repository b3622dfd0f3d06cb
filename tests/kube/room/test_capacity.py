"""How many slots each pool has on each node, and how many of a job's pods fit into them."""

import pytest

from hesrpt.backends.kube.room.capacity import slots_for
from hesrpt.control.snapshot import unpack_amounts, unpack_slots
from hesrpt.model.pool import PoolSpec
from tests.e2e.rig import devices, objects
from tests.e2e.rig.devices import DRIVER
from tests.e2e.rig.objects import GPU
from tests.kube.virtual_time import stamp
from tests.kube.world import cordoned, dead, job, pod, resource, stored

DAEMON = {"ownerReferences": [{"kind": "DaemonSet"}]}
STOPPING = {"deletionTimestamp": stamp(1)}


def by_node(world, pool="default"):
    return unpack_slots(world.pool(pool).nodes).tolist()


def priority_class(name, value, **fields):
    return resource("scheduling.k8s.io/v1", "PriorityClass", name, value=value, **fields)


@pytest.mark.parametrize(
    ("requests", "slots"),
    [
        ({}, 1),
        ({"memory": 9}, 1),
        ({"cpu": 0.05}, 1),
        ({"cpu": 0.1 + 0.2}, 3),
        ({"cpu": 0.25, GPU: 4}, 3),
        ({"cpu": 0.1, GPU: 8}, 4),
        ({GPU: 1e9}, 100_001),
        ({GPU: 1e19}, 1),
    ],
)
def test_a_pod_takes_as_many_slots_as_its_largest_request_fills(requests, slots):
    assert slots_for(tuple(requests.items()), PoolSpec(slot={"cpu": 0.1, GPU: 2})) == slots


def test_a_node_has_as_many_slots_as_its_scarcest_resource_allows(world):
    world.put(objects.pool("default", slot={"cpu": "100m", "memory": "1Gi"}))
    world.put(objects.node("a", cpu="300m"), objects.node("b", memory="2Gi"))
    world.put(objects.node("c", pods="5"), pod("tiny", "c", requests={}))
    world.put(objects.node("d"), pod("greedy", "d", requests={"cpu": "9"}))

    assert (by_node(world), world.slots()) == ([3, 2, 4, 0], 9)
    assert world.pool().spec.slot == {"cpu": 0.1, "memory": 2**30}


@pytest.mark.parametrize(
    ("pods", "slots"),
    [
        ([{"requests": {"cpu": "2"}}], 1),
        ([{"requests": {"cpu": "2"}}, {"requests": {"cpu": "1"}}], 0),
        ([{"requests": {"cpu": "2"}}, {"requests": {"cpu": "1"}} | DAEMON], 1),
        ([{"requests": {"memory": "9Gi"}}], 0),
        ([{"requests": {}, "labels": {"hesrpt.io/whole-node": "true"}}], 0),
        ([{"requests": {}, "labels": {"hesrpt.io/whole-node": ""}, "spec": {"priority": -1}}], 1),
        ([{"spec": {"priority": -1}}], 1),
    ],
)
def test_a_whole_node_is_taken_by_pods_that_use_over_half_of_it_or_ask_for_all(world, pods, slots):
    world.put(objects.node("a"), objects.node("b"))
    world.put(*(pod(f"p{number}", "b", **options) for number, options in enumerate(pods)))

    assert by_node(world) == [1, slots]


def test_a_node_goes_to_the_live_pool_then_the_more_specific_then_the_older(world):
    def winner(*pools):
        world.put(*pools)
        return [name for name, view in world.views.snapshot(0).pools.items() if view.slots]

    def pool(name, created, **spec):
        return stored(objects.pool(name, **spec), creationTimestamp=stamp(created))

    world.put(objects.node("a", {"x": "1"}))

    assert winner(pool("trial", 0, dryRun=True, nodeSelector={"x": "1"})) == ["trial"]
    assert winner(pool("a-newer", 2)) == ["a-newer"]
    assert winner(pool("b-older", 1)) == ["b-older"]
    assert winner(pool("specific", 3, nodeSelector={"x": "1"})) == ["specific"]


def test_a_pool_has_the_tainted_nodes_that_it_tolerates(world):
    world.put(objects.node("a", {"x": "1"}, taints=["gpu"]))
    tolerations = [{"key": "gpu", "operator": "Exists"}]

    world.put(objects.pool("gpu", nodeSelector={"x": "1"}, tolerations=tolerations))

    assert (by_node(world, "gpu"), by_node(world)) == ([1], [])


def test_a_default_pool_that_is_invalid_is_not_replaced_by_the_built_in_one(world):
    world.put(objects.pool("default", policy="magic"))

    assert world.views.snapshot(0).pools == {}


@pytest.mark.parametrize(
    ("classes", "name", "slots"),
    [
        ([], "", 8),
        ([], "unknown", 8),
        ([priority_class("high", 11)], "high", 14),
        ([priority_class("equal", 10)], "equal", 8),
        ([priority_class("polite", 11, preemptionPolicy="Never")], "polite", 8),
        ([priority_class("high", 11)], "", 8),
        ([priority_class("high", 11, globalDefault=True)], "", 14),
        ([priority_class(f"p{value}", value, globalDefault=True) for value in (11, 5)], "", 8),
    ],
)
def test_a_pool_has_the_room_of_pods_that_its_jobs_would_preempt(gpus, classes, name, slots):
    gpus.put(*classes, pod("daemon", "b", requests={GPU: "2"}, **DAEMON))
    gpus.put(pod("stranger", "a", requests={GPU: "6"}, spec={"priority": 10}))

    gpus.submit("j", requests={GPU: "1"}, priorityClassName=name)

    assert (gpus.slots(), gpus.target().fit) == (slots, slots)


def test_that_room_is_only_for_the_jobs_that_would_and_goes_when_they_end(gpus):
    gpus.put(priority_class("high", 1), pod("stranger", "a", requests={GPU: "6"}))
    gpus.submit("urgent", requests={GPU: "1"}, priorityClassName="high")
    gpus.submit("plain", requests={GPU: "1"})
    assert (gpus.slots(), gpus.target("urgent").fit, gpus.target("plain").fit) == (16, 16, 10)

    ended = {"status": {"conditions": [{"type": "Complete", "status": "True"}]}}
    gpus.put(job("urgent", priorityClassName="high") | ended)

    assert gpus.slots() == 10


def test_a_job_that_never_preempts_has_no_room_under_pods_of_a_lower_priority(gpus):
    gpus.put(pod("filler", "a", requests={GPU: "6"}, spec={"priority": -5}))
    gpus.submit("j", requests={GPU: "1"})
    assert gpus.target().fit == 16

    gpus.put(pod("own", "b", "j", {GPU: "1"}, spec={"preemptionPolicy": "Never"}))

    assert (gpus.slots(), gpus.target().fit) == (16, 10)


@pytest.mark.parametrize(
    ("pods", "fit", "room"),
    [
        ({"requests": {GPU: "2"}}, 8, None),
        ({"requests": {GPU: "2", "cpu": "1300m"}}, 6, [6, 6]),
        ({"requests": {GPU: "2"}, "nodeSelector": {"kubernetes.io/hostname": "b"}}, 4, [0, 8]),
    ],
)
def test_a_job_has_less_room_than_its_pool_if_it_needs_more_than_slots(gpus, pods, fit, room):
    gpus.submit("j", **pods)

    target = gpus.target()

    shape = target.footprint.shape
    assert (target.fit, shape.slots) == (fit, 2)
    assert (shape.room and unpack_slots(shape.room).tolist()) == room


def test_a_queued_jobs_fit_follows_what_strangers_take_beside_the_slots(gpus):
    gpus.submit("j", requests={GPU: "1", "cpu": "100m"})
    assert gpus.target().fit == 16

    gpus.put(pod("stranger", "a", requests={"cpu": "3700m"}))
    assert (gpus.slots(), gpus.target().fit) == (16, 11)

    gpus.put(pod("stranger", "a", requests={"cpu": "9"}))
    assert gpus.target().fit == 8


def test_a_strangers_pod_that_changes_no_fit_rebuilds_no_view(gpus):
    gpus.submit("j", requests={GPU: "1"})
    before = gpus.view()
    assert gpus.view() is before

    gpus.put(pod("stranger", "a", requests={"cpu": "1"}))

    assert gpus.view() is before


def test_fits_are_still_kept_up_after_those_of_many_earlier_jobs_were_forgotten(gpus):
    gpus.submit("j", requests={GPU: "1", "cpu": "1"})
    for size in range(1, 80):
        gpus.submit("k", requests={GPU: "1", "memory": str(size)})
        assert gpus.target("j").fit == 8

    gpus.put(pod("stranger", "a", requests={"cpu": "3"}))

    assert gpus.target("j").fit == 5


@pytest.mark.parametrize(
    ("pods", "problem"),
    [
        ({"nodeSelector": {"x": "1"}, "requests": {"cpu": "4"}}, None),
        (
            {"nodeSelector": {"x": "1"}, "requests": {"cpu": "1", "memory": "17Gi"}},
            (
                "CannotLand",
                "Its pods cannot land in pool p: they ask for more than any of its nodes has. "
                "Lower their requests.",
            ),
        ),
        (
            {"nodeSelector": {"kubernetes.io/hostname": "outside"}},
            (
                "CannotLand",
                "Its pods cannot land in pool p: they match or tolerate none of its nodes. Give "
                "them the pool's tolerations, and a nodeSelector that some of its nodes match.",
            ),
        ),
        (
            {},
            (
                "CanStray",
                "Its pods can land on nodes outside pool p, and take room there. Give them a "
                "nodeSelector that only this pool's nodes match.",
            ),
        ),
    ],
)
def test_pods_that_do_not_match_their_pool_are_told_how_to(world, pods, problem):
    world.put(objects.pool("p", nodeSelector={"x": "1"}), objects.node("outside"))
    world.manage(job("j", **pods), pool="p")
    assert world.target().placement is None, "the pool is only waiting for nodes"

    world.put(objects.node("inside", {"x": "1"}))

    assert world.target().placement == problem


def test_pods_that_stray_take_room_from_the_pool_that_they_land_in(gpus):
    gpus.put(objects.pool("p", nodeSelector={"x": "1"}), objects.node("c", {"x": "1"}))
    gpus.manage(job("j"), pool="p")

    gpus.put(pod("lost", "unknown", "j"), pod("1", "b", "j", {GPU: "3"}), pod("2", "b", "j", {}))

    assert (gpus.slots(), by_node(gpus), gpus.slots("p")) == (12, [8, 4], 1)


def test_a_stray_pod_takes_no_more_than_its_node_has(gpus):
    gpus.manage(job("j"), pool="missing")

    gpus.put(pod("1", "b", "j", {GPU: "99"}))
    assert (gpus.slots(), by_node(gpus)) == (8, [8, 0])

    gpus.put(pod("2", "b", "j", {GPU: "99"}), pod("3", "b", "j", {GPU: "99"}))
    assert by_node(gpus) == [8, 0]


@pytest.mark.parametrize(
    ("node", "ready", "slots", "fit"),
    [
        (cordoned("c"), True, 20, 10),
        (dead("c"), True, 16, 8),
        (objects.node("c"), True, 20, 10),
        (objects.node("c"), False, 16, 8),
    ],
    ids=["cordoned", "dead", "its devices unseen", "not running there"],
)
def test_replicas_that_run_where_no_new_one_could_add_to_their_pool(gpus, node, ready, slots, fit):
    gpus.submit("j")

    gpus.put(node, *(pod(name, "c", "j", {GPU: "2"}, ready) for name in "pq"))

    assert (gpus.slots(), gpus.target().fit) == (slots, fit)


def test_a_replica_on_a_node_that_strangers_have_filled_displaces_nobody(gpus):
    gpus.submit("j")

    gpus.put(pod("stranger", "a", requests={GPU: "8"}), pod("own", "a", "j", {GPU: "1"}))

    assert (gpus.slots(), by_node(gpus)) == (9, [0, 8])


@pytest.mark.parametrize("ready", [True, False])
@pytest.mark.parametrize(("each", "pods"), [("8", 1), ("1", 8)])
def test_a_node_that_loses_a_gpu_under_its_pods_costs_no_job_a_replica(gpus, each, pods, ready):
    gpus.submit("j")
    gpus.put(*(pod(f"{at}{n}", at, "j", {GPU: each}, ready) for at in "ab" for n in range(pods)))

    gpus.put(objects.node("a", **{GPU: "7"}))

    assert (gpus.slots(), by_node(gpus), gpus.target().fit) == (16, [7, 8], 2 * pods)


@pytest.mark.parametrize(("strangers", "is_fragmented"), [("a", False), ("ab", True)])
def test_strangers_on_every_node_fragment_the_pool_for_a_whole_node_pod(
    gpus, strangers, is_fragmented
):
    gpus.submit("j")
    gpus.put(pod("own", "", "j", {GPU: "8"}, False))

    gpus.put(*(pod(f"on-{node}", node, requests={GPU: "1"}) for node in strangers))

    assert gpus.target().is_fragmented is is_fragmented


def test_pods_that_are_smaller_than_a_slot_add_no_slots_by_sharing_a_node(gpus):
    gpus.submit("j")

    gpus.put(*(pod(str(number), "a", "j", {"cpu": "1m"}) for number in range(12)))

    assert gpus.slots() == 16


@pytest.mark.parametrize(("memory", "scarce"), [("40Gi", {}), ("120Gi", {"memory": [400, 480]})])
def test_a_pool_lists_a_resource_only_if_a_job_could_use_it_up(gpus, memory, scarce):
    gpus.put(*(objects.node(name, memory="480Gi", **{GPU: "8"}) for name in "ab"))
    gpus.submit("j")

    gpus.put(pod("own", "b", "j", {GPU: "1", "memory": memory}))
    gpus.put(pod("stranger", "a", requests={"memory": "80Gi"}))

    listed = gpus.pool().resources.items()
    assert {name: (unpack_amounts(each) / 2**30).tolist() for name, each in listed} == scarce
    assert dict(gpus.target().footprint.shape.requests)["memory"] == int(memory[:-2]) * 2**30
    assert gpus.target().pod_names == ("own",)


def test_a_job_with_a_problem_keeps_its_slots_however_small_its_pods_are(world):
    world.put(objects.node("a"), objects.node("b"), job("j", 1), pod("p", "a", "j", {"cpu": "1m"}))
    assert by_node(world) == [1, 1]

    world.put(objects.malleable_job(job("j"), pool="missing"))

    assert (by_node(world), world.slots()) == ([0, 1], 1)


@pytest.mark.parametrize(
    ("metadata", "slots", "releasing"),
    [({}, 12, 0), (STOPPING, 16, 4), (STOPPING | {"deletionGracePeriodSeconds": 3601}, 12, 0)],
)
def test_a_deleted_workloads_room_is_released_if_its_pods_will_go_soon(
    gpus, metadata, slots, releasing
):
    gpus.put(job("j", 2), pod("nowhere", "", "j", **metadata))
    gpus.put(*(pod(node, node, "j", {GPU: "2"}, **metadata) for node in "ab"))

    gpus.delete(job("j"))

    assert (gpus.slots(), gpus.pool().releasing) == (slots, releasing)


@pytest.mark.parametrize(("is_orphan", "slots", "releasing"), [(False, 16, 2), (True, 14, 0)])
def test_the_pool_does_not_shrink_before_the_garbage_collector_has_come_to_those_pods(
    gpus, is_orphan, slots, releasing
):
    gpus.put(job("j", 1))
    [uid] = (each.uid for each in gpus.caches.workloads["batch", "Job"].records().values())
    owners = [] if is_orphan else [{"kind": "Job", "uid": uid, "controller": True}]
    gpus.put(pod("a", "a", "j", {GPU: "2"}, ownerReferences=owners))

    gpus.delete(job("j"))

    assert (gpus.slots(), gpus.pool().releasing) == (slots, releasing)


def claim(name, device, owner=None):
    results = [{"driver": DRIVER, "pool": "a", "device": device}]
    status = {"allocation": {"devices": {"results": results}}}
    item = resource("resource.k8s.io/v1", "ResourceClaim", name, status=status)
    return stored(item, ownerReferences=[{"kind": "Pod", "name": owner}] if owner else [])


@pytest.fixture
def dra(world):
    """Node a has four small devices, and b has two large ones."""
    world.put(objects.pool("default", slot={GPU: 1}), objects.node("a"), objects.node("b"))
    world.views.snapshot(0)
    world.put(devices.resource_slice("a", 4), devices.resource_slice("b", 2, "80Gi"))
    world.views.snapshot(0)
    world.put(devices.resource_slice("unknown", 9), devices.device_class())
    return world


def test_devices_count_unless_a_stranger_or_a_claim_that_stands_alone_has_them(dra):
    dra.submit("j")
    assert by_node(dra) == [4, 2]

    dra.put(pod("stranger", "a", requests={GPU: "1"}), pod("own", "a", "j", {GPU: "1"}))
    dra.put(
        claim("1", "gpu-0", "stranger"), claim("2", "gpu-1", "own"), claim("3", "gpu-2", "gone")
    )
    assert by_node(dra) == [3, 2]

    dra.put(claim("alone", "gpu-3"), claim("of another class", "nic-0"))
    assert by_node(dra) == [2, 2]


def test_what_a_node_itself_lists_comes_before_its_devices(dra):
    dra.put(objects.node("a", **{GPU: "1"}), claim("alone", "gpu-0"))
    assert by_node(dra) == [1, 2]

    dra.put(pod("stranger", "a", requests={GPU: "1"}))
    assert by_node(dra) == [0, 2]


def test_a_job_needs_the_devices_that_its_claim_template_asks_for(dra):
    dra.submit("j", **devices.claiming("t"))
    assert (dra.target().slots_per_replica, dra.target().fit) == (1, 6)

    dra.put(devices.claim_template("t", devices.at_least("41Gi"), count=2))
    assert (dra.target().slots_per_replica, dra.target().fit) == (2, 1)

    dra.put(devices.claim_template("t", count=2))
    dra.submit("j", **devices.claiming("t") | {"requests": {GPU: "1"}})
    assert dra.target().slots_per_replica == 3


def test_a_job_is_told_if_its_devices_or_its_pools_cannot_be_counted(dra):
    dra.submit("j", requests={})

    dra.put(devices.device_class("nonsense("))

    reason, message = dra.target().placement
    assert reason == "DevicesUnknown"
    assert message.startswith("Its devices cannot be counted: the selector 'nonsense(' cannot be")
