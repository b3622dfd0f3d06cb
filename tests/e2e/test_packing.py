"""Where the real scheduler, with its default profile, puts the pods of `hesrpt submit`."""

from collections import Counter

import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.cluster import Cluster
from tests.e2e.rig.objects import GPU
from tests.e2e.rig.shell import shell_with_role
from tests.e2e.rig.waiting import becomes, stays, until

PRODUCT = "nvidia.com/gpu.product"
TORCHRUN = ("--torchrun", "--", "train.py")


def add_gpu_nodes(cluster, count, product="A100", size=1):
    for index in range(count):
        labels = {PRODUCT: product, "topology.kubernetes.io/zone": f"zone-{index % 2}"}
        name = f"{product.lower()}-{index}"
        cluster.create(
            objects.node(name, labels, cpu=str(64 * size), memory=f"{512 * size}Gi", **{GPU: "8"})
        )


@pytest.fixture
def gpus(cluster):
    """Slots have CPU and memory, by which the scheduler tells an empty node from a full one."""
    add_gpu_nodes(cluster, 4)
    cluster.create(objects.pool("default", slot={GPU: 1, "cpu": 8, "memory": "64Gi"}))


@pytest.fixture
def neighbour(plane, release):
    other = Cluster(plane)
    yield other
    other.clean_up()


def start(cluster, user, name, replicas, *flags):
    """Sets the count as the operator would. Returns how many of the job's pods each node gets."""
    user("submit", name, "--image=trainer", f"--replicas={replicas}", *flags)
    counts = {"parallelism": replicas, "completions": replicas}
    cluster.api.patch(cluster.path("batch/v1", "Job", name), {"spec": counts})
    return nodes_of(cluster, name, replicas)


def nodes_of(cluster, name, replicas):
    def placed():
        own = (it for it in cluster.pods() if it["metadata"]["labels"]["job-name"] == name)
        return Counter(filter(None, (pod["spec"].get("nodeName") for pod in own)))

    becomes(lambda: placed().total(), replicas)
    return placed()


def test_a_job_spans_few_nodes_and_small_jobs_of_any_namespace_share_one(
    cluster, gpus, user, neighbour, tmp_path
):
    (tmp_path / "other").mkdir()
    other_user = shell_with_role(neighbour, tmp_path / "other", "edit")

    training = start(cluster, user, "train", 12, *TORCHRUN)
    assert sorted(training.values()) == [4, 8]

    small = start(neighbour, other_user, "small", 2) + start(cluster, user, "tiny", 1)
    assert sorted((training + small).values()) == [7, 8]
    assert len(start(cluster, user, "loose", 2, "--no-pack").keys() - training.keys()) == 2


def test_a_namespace_that_limits_affinity_to_others_still_gets_all_its_pods(cluster, gpus, user):
    spec = {"hard": {"pods": "1"}, "scopes": ["CrossNamespacePodAffinity"]}
    quota = {"apiVersion": "v1", "kind": "ResourceQuota", "metadata": {"name": "q"}, "spec": spec}
    cluster.create(quota)
    until(lambda: cluster.get(quota)["status"])
    cluster.kubectl(
        "label", "namespace", cluster.namespace, "pod-security.kubernetes.io/enforce=restricted"
    )

    assert list(start(cluster, user, "train", 4, "--run-as-user=1000").values()) == [4]


def test_a_pool_of_unlike_gpus_says_so_and_a_job_keeps_to_one_type(cluster, gpus, operator, user):
    def problems():
        status = cluster.get(objects.pool("default")).get("status", {})
        return [each["reason"] for each in status.get("problems", ())]

    # By default the scheduler favours the nodes that have more CPU and memory to spare.
    add_gpu_nodes(cluster, 2, "H100", size=2)
    becomes(problems, ["MixedGPUs"])

    user("submit", "few", "--image=i", "--replicas=2", f"--node-selector={PRODUCT}!=H100")
    [node] = nodes_of(cluster, "few", 2)
    assert node.startswith("a100")
    assert "unlike GPUs" in user.run("submit", "wide", "--image=i", "--replicas=28").stderr
    assert {name[:4] for name in nodes_of(cluster, "wide", 28)} == {"a100"}

    cluster.kubectl("delete", "nodes", f"--selector={PRODUCT}=H100", "--wait=false")
    becomes(problems, [])


def test_a_job_that_leaves_a_spare_node_grows_back_at_once_on_the_node_that_stays(
    cluster, start_operator, user
):
    add_gpu_nodes(cluster, 2)
    autoscale = {"maxNodes": 2, "worth": 8, "nodeDelay": 5}
    slot = {GPU: 1, "cpu": 8, "memory": "64Gi"}
    cluster.create(objects.pool("default", slot=slot, autoscale=autoscale))
    # No autoscaler runs here, so the emptied node stays.
    start_operator("--holders=default=absent")
    user("submit", "rigid", "--image=trainer", "--replicas=4", "--size=1000h")
    becomes(cluster.running, 4)
    user("submit", "train", "--image=trainer", "--size=1000h", "--p=0.5", *TORCHRUN)
    assert len(nodes_of(cluster, "train", 12)) == 2

    user("cancel", "rigid")

    def nodes():
        return list(Counter(pod["spec"].get("nodeName") for pod in cluster.pods()).values())

    becomes(nodes, [8], 60)
    stays(nodes, [8], 7)


def test_no_node_is_asked_for_beyond_an_elastic_jobs_quota(cluster, start_operator, user):
    autoscale = {"maxNodes": 16, "worth": 8, "nodeAllocatable": {GPU: 2}}
    cluster.create(objects.pool("default", slot={GPU: 1}, autoscale=autoscale))
    cluster.kubectl("create", "quota", "team", f"--hard=requests.{GPU}=4")
    until(lambda: cluster.api.get(cluster.path("v1", "ResourceQuota", "team"))["status"])
    start_operator("--holders=default=absent")

    def wanted():
        path = "{.status.autoscale.wantedNodes}"
        return cluster.kubectl("get", "mpool", "default", f"--output=jsonpath={path}").stdout

    user("submit", "train", "--image=trainer", "--size=1000h", "--p=0.5", *TORCHRUN)
    becomes(wanted, "2")
    stays(wanted, "2", 7)

    cluster.kubectl("delete", "quota", "team")
    becomes(wanted, "4")


def test_a_rented_node_that_vanishes_with_its_pod_is_replaced(cluster, start_operator):
    cluster.add_nodes(2)
    cluster.create(objects.pool("default", autoscale={"maxNodes": 2, "worth": 16, "nodeDelay": 5}))
    start_operator("--holders=default=absent")
    cluster.submit("train", "1000h")
    becomes(cluster.running, 2)
    lost = cluster.pods()[0]

    cluster.add_nodes(1, "new")
    cluster.api.delete(f"/api/v1/nodes/{lost['spec']['nodeName']}")
    becomes(lambda: cluster.reason("train", "Allocated"), "RoomLent", 60)
    wanted = ("get", "mpool", "default", "--output=jsonpath={.status.autoscale.wantedNodes}")
    stays(lambda: cluster.kubectl(*wanted).stdout, "2", 10)
    # Kubernetes fails and collects such a pod after about a minute. This rig has no collector.
    cluster.end_pod(lost, "Failed")

    def working():
        ready = (pod for pod in cluster.pods() if pod["status"]["phase"] == "Running")
        return sorted(pod["spec"]["nodeName"] for pod in ready)

    nodes = sorted(each["metadata"]["name"] for each in cluster.api.items("/api/v1/nodes"))
    becomes(working, nodes, 150)
