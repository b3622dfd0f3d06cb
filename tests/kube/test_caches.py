"""What the operator watches, and which changes are worth a cycle."""

import pytest

from hesrpt.backends.kube.caches import Caches
from hesrpt.backends.kube.features import TORCHRUN, server_minor
from hesrpt.backends.kube.kinds.catalogue import catalogue
from hesrpt.model.errors import ClusterError
from tests.e2e.rig import devices, objects
from tests.kube.world import annotated, job, labelled, malleable_job, pod, resource, stored

JOBS = "/apis/hesrpt.io/v1alpha1/namespaces/ns/malleablejobs"
POOLS = "/apis/hesrpt.io/v1alpha1/malleablepools"
NODES, PODS = "/api/v1/nodes", "/api/v1/pods"
HISTORY = "/api/v1/namespaces/system/configmaps"
OPTIONAL = [
    "/api/v1/namespaces",
    "/apis/autoscaling/v2/namespaces/ns/horizontalpodautoscalers",
    "/apis/ray.io/v1/namespaces/ns/rayjobs",
    "/apis/scheduling.k8s.io/v1/priorityclasses",
    "/apis/resource.k8s.io/v1/resourceslices",
    "/apis/resource.k8s.io/v1/deviceclasses",
    "/apis/resource.k8s.io/v1/resourceclaims",
    "/apis/resource.k8s.io/v1/namespaces/ns/resourceclaimtemplates",
    "/apis/batch/v1/namespaces/ns/jobs",
    HISTORY,
]


@pytest.fixture
def caches(clock, api):
    """For one namespace, and with Jobs as the only kind of workload."""
    kinds = {("batch", "Job"): catalogue(api)["batch", "Job"]}
    return Caches(api, kinds, "ns", history_namespace="system")


def test_jobs_are_watched_in_one_namespace_but_what_takes_room_in_all(api, caches):
    caches.load()

    assert dict(api.reads) == {path: {} for path in (JOBS, POOLS, NODES, *OPTIONAL)} | {
        PODS: {"fieldSelector": "status.phase!=Succeeded,status.phase!=Failed"},
        HISTORY: {"labelSelector": "hesrpt.io/history"},
    }


@pytest.mark.parametrize("status", [403, 404])
def test_it_does_without_the_collections_that_are_not_installed_or_not_allowed(api, caches, status):
    api.failures = dict.fromkeys(OPTIONAL, status) | {POOLS: 404}

    caches.load()

    assert caches.unsynced() == []
    assert set(caches.watch_ages()) == {"malleablejobs.hesrpt.io", "nodes", "pods"}


@pytest.mark.parametrize("path", [JOBS, POOLS, NODES, PODS])
def test_it_cannot_do_without_the_right_to_list_the_others(api, caches, path):
    api.failures[path] = 403

    with pytest.raises(ClusterError, match="refused"):
        caches.load()


def test_the_watches_run_from_start_to_stop(clock, api, caches):
    assert "nodes" in caches.unsynced()

    caches.start()
    assert caches.wait_for_sync(10) is True
    api.publish(NODES, objects.node("a"))
    clock.sleep(1.5)
    assert list(caches.nodes.records()) == [("", "a")]
    assert (caches.unsynced(), caches.dead_watches(), caches.watch_ages()["nodes"]) == ([], [], 0.5)

    caches.stop()
    clock.sleep(0)
    assert (clock.thread_names(), "nodes" in caches.dead_watches()) == ([], True)


def test_waiting_for_a_server_that_is_down_ends_with_the_timeout(clock, api, caches):
    api.failures[NODES] = 503
    caches.start()

    assert (caches.wait_for_sync(2), clock.elapsed, caches.unsynced()) == (False, 2, ["nodes"])


def test_waiting_for_a_collection_that_is_forbidden_ends_with_the_reason(api, caches):
    api.failures[NODES] = 403
    caches.start()

    with pytest.raises(ClusterError, match="refused"):
        caches.wait_for_sync(2)


def wakes_for(world, item):
    before = world.wakes
    world.put(item)
    return world.wakes > before


@pytest.mark.parametrize(
    "item",
    [
        objects.node("a"),
        pod("p", "a"),
        objects.pool("gpu"),
        malleable_job(),
        devices.device_class(),
        resource("v1", "Namespace", "ns"),
        job("j", 1),
        labelled(job("j")),
    ],
    ids=lambda item: item["kind"],
)
def test_what_comes_or_goes_wakes_the_cycle(world, item):
    world.put(item)
    assert world.wakes == 1

    world.delete(item)
    assert world.wakes == 2


def test_the_operators_own_statuses_do_not_wake_it(world):
    world.put(malleable_job(), objects.pool("gpu"))

    assert not wakes_for(world, malleable_job({"replicas": 2}))
    assert not wakes_for(world, objects.pool("gpu") | {"status": {"slots": 2}})


def test_a_report_a_restore_or_an_edit_does(world):
    world.put(malleable_job(), objects.pool("gpu"))

    assert wakes_for(world, malleable_job({"jobUID": "of-the-backup"}))
    assert wakes_for(world, annotated(malleable_job(), progress="0.5"))
    assert wakes_for(world, objects.pool("gpu", maxWeight=2))


def test_a_workload_without_pods_wakes_it_only_if_some_job_has_to_do_with_it(world):
    assert not wakes_for(world, job("consents-to-nobody-known"))
    assert not wakes_for(world, stored(job("stranger", 5), annotations={}))

    world.put(objects.malleable_job(job("named"), name="j"))
    assert wakes_for(world, annotated(job("consents"), job="j"))

    world.views.snapshot(0)
    assert wakes_for(world, stored(job("named"), annotations={}))


def test_a_workload_that_was_deleted_or_replaced_is_remembered_for_ten_minutes(clock, world):
    stranger = stored(job("stranger"), annotations={})
    world.put(job("a"), job("b"), job("resized"), stranger)
    world.delete(job("a"))
    world.delete(stranger)
    clock.sleep(100)
    world.put(stored(job("b"), uid="another"), job("resized", 2))

    clock.sleep(499)
    remembered = world.caches.deleted_workloads()
    assert {uid: each.name for uid, each in remembered.items()} == {"job-a": "a", "job-b": "b"}
    clock.sleep(1)
    assert list(world.caches.deleted_workloads()) == ["job-b"]


def test_only_the_latest_thousand_deleted_workloads_are_remembered(world):
    for uid in range(1002):
        world.put(stored(job("j") | {"spec": {}}, uid=str(uid)))

    assert list(world.caches.deleted_workloads()) == [str(uid) for uid in range(1, 1001)]


@pytest.mark.parametrize(
    ("answer", "minor"),
    [
        ({"gitVersion": "v1.33.4-eks-1234"}, 33),
        ({"gitVersion": "1.29.0"}, 29),
        ({"gitVersion": "v2.0.0"}, None),
        ({}, None),
    ],
)
def test_the_servers_minor_version_is_read_whatever_its_vendor_adds(api, answer, minor):
    api.answers["GET"].append(answer)

    assert (server_minor(api), api.reads) == (minor, [("/version", None)])


def test_a_feature_names_the_version_that_it_needs():
    assert TORCHRUN.requirement == "`hesrpt submit --torchrun` needs Kubernetes 1.31 or later"
