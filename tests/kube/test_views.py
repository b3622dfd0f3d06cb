"""From objects to a snapshot: capacity, pods, and that updating it equals building it afresh."""

from hypothesis import given, settings
from hypothesis import strategies as st

from hesrpt.backends.kube.observe.views import Views
from hesrpt.control.snapshot import Pods
from tests.e2e.rig import objects
from tests.e2e.rig.objects import GPU
from tests.kube.world import World, cordoned, job, pod


def test_a_node_is_a_slot_unless_it_is_unusable_or_mostly_taken(world):
    world.put(*map(objects.node, "abcd"), cordoned("e"), objects.node("f", taints=["x"]))
    world.put(objects.node("g") | {"status": {}})
    world.put(pod("small", "a", requests={"cpu": "2"}), pod("large", "b"))
    world.put(pod("daemon", "c", ownerReferences=[{"kind": "DaemonSet"}]))

    assert world.slots() == 3


def test_slots_are_counted_node_by_node_and_so_are_wide_replicas(gpus):
    gpus.put(pod("x", "a", requests={GPU: "3"}), pod("y", "b", requests={GPU: "1"}))
    gpus.submit("wide", requests={GPU: "4"})

    assert (gpus.slots(), gpus.target().slots_per_replica, gpus.target().fit) == (12, 4, 2)


def test_a_node_goes_to_the_more_specific_pool(world):
    world.put(objects.node("a", {"x": "1"}), objects.node("b", {"x": "1", "y": "1"}))
    world.put(objects.pool("broad", nodeSelector={"x": "1"}))
    world.put(objects.pool("narrow", nodeSelector={"x": "1", "y": "1"}))

    assert [world.slots(pool) for pool in ("broad", "narrow", "default")] == [1, 1, 0]


def test_a_jobs_own_pods_are_counted_as_its_replicas_and_not_against_the_pool(world):
    world.put(*map(objects.node, "abc"), objects.node("dead") | {"status": {}})
    world.submit("j")
    world.put(pod("1", "a", "j"), pod("2", "b", "j", ready=False), pod("3", "dead", "j"))
    world.put(pod("4", "c", "j", deletionTimestamp="x"), pod("5", "", "j", ready=False))

    assert world.target().pods[:5] == Pods(live=4, placed=3, ready=1, terminating=1)[:5]
    assert world.slots() == 3


def test_a_replica_on_a_cordoned_node_displaces_nobody(world):
    world.put(objects.node("a"), cordoned("b"))
    world.submit("j")
    world.put(pod("1", "b", "j"))

    assert (world.slots(), world.target().fit) == (2, 2)


def test_pods_that_no_node_admits_cannot_land(gpus):
    gpus.submit("j", requests={GPU: "9"})

    assert (gpus.target().fit, gpus.target().placement.reason) == (0, "CannotLand")


def test_an_arrival_rebuilds_no_other_queued_jobs_view(world):
    world.put(objects.node("a"))
    for name in "abc":
        world.submit(name)
    before = world.views.snapshot(0).jobs

    world.submit("d")
    _, _, after, _, changes = world.views.snapshot(1)

    assert (changes.before is before, changes.after is after) == (True, True)
    assert list(changes.views) == ["uid-d"]
    assert all(old is new for old, new in zip(before, after, strict=False))


NAMES = st.sampled_from("ab")
OBJECTS = st.one_of(
    st.builds(objects.node, NAMES),
    st.builds(cordoned, NAMES),
    st.builds(job, NAMES, st.integers(0, 2)),
    st.builds(
        lambda name, pool: objects.malleable_job(job(name), pool=pool),
        NAMES,
        st.sampled_from(["default", "p"]),
    ),
    st.builds(pod, st.sampled_from("xyz"), NAMES, st.sampled_from(["a", "b", "other"])),
    st.builds(objects.pool, st.just("p")),
)


@settings(max_examples=150)
@given(st.lists(st.tuples(st.sampled_from([True, True, True, False]), OBJECTS), max_size=25))
def test_an_updated_snapshot_equals_one_built_afresh(steps):
    world, followed = World(), {}
    for is_put, item in steps:
        if item["kind"] == "MalleableJob":
            item["metadata"]["generation"] = int(world.api.version) + 1
        if is_put:
            world.put(item)
        elif item["kind"] != "Job":
            world.delete(item)
        updated, fresh = world.views.snapshot(0), Views(world.caches).snapshot(0)
        followed |= updated.changes.views

        assert updated.pools == fresh.pools
        assert sorted(updated.jobs) == sorted(fresh.jobs) == sorted(filter(None, followed.values()))
