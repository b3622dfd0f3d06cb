"""A rented pool beside the real Karpenter, whose machines have four GPUs each."""

import pytest

from tests.controllers.rig.karpenter import BOOT_SECONDS, MACHINE, PlaneWithKarpenter
from tests.e2e.conftest import user  # noqa: F401
from tests.e2e.rig import objects
from tests.e2e.rig.objects import GPU
from tests.e2e.rig.operator import CHART, Release
from tests.e2e.rig.waiting import becomes, stays, until

TOLERATIONS = [{"key": GPU, "operator": "Exists"}]
VALUES = {
    "autoscale": {
        "enabled": True,
        "pools": [{"name": "gpu", "nodeSelector": MACHINE, "tolerations": TOLERATIONS}],
    }
}
HOLDERS = "/apis/apps/v1/namespaces/hesrpt/deployments/hesrpt-holders-gpu"
# Karpenter looks for nodes to remove every 10 s, and waits 15 s to be sure of one.
TO_GO = 120


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    with PlaneWithKarpenter(tmp_path_factory.mktemp("karpenter")) as running:
        yield running


@pytest.fixture(scope="module")
def release(plane):
    return Release(plane, "hesrpt", VALUES)


@pytest.fixture
def pool(cluster):
    """At a worth of 8, a job of p = 0.5 is worth 8 GPUs, on two nodes."""
    cluster.plane.set_stock(100)
    autoscale = {"maxNodes": 6, "worth": 8, "nodeDelay": 2 * BOOT_SECONDS}
    spec = {"nodeSelector": MACHINE, "tolerations": TOLERATIONS, "slot": {GPU: 1}}
    yield cluster.create(objects.pool("gpu", **spec, autoscale=autoscale))
    cluster.api.patch(f"{HOLDERS}/scale", {"spec": {"replicas": 0}})


def nodes(cluster):
    return {each["metadata"]["name"] for each in cluster.api.items("/api/v1/nodes")}


def machines(cluster):
    """Those that are being paid for, whether or not they are nodes yet."""
    return len(cluster.api.items("/apis/karpenter.sh/v1/nodeclaims"))


def status(cluster, pool):
    return cluster.get(pool).get("status", {})


def train(user, name, size="1000h"):  # noqa: F811
    flags = ("--image=trainer", "--pool=gpu", f"--size={size}", "--p=0.5", "--resize-cost=0")
    return user("submit", name, *flags, "--torchrun", "--", "train.py")


def running(cluster, name):
    pods = (pod for pod in cluster.pods() if pod["metadata"]["labels"]["job-name"] == name)
    return sum(pod["status"]["phase"] == "Running" for pod in pods)


def test_from_zero_to_what_the_jobs_are_worth_and_back_to_zero(cluster, pool, operator, user):  # noqa: F811
    becomes(lambda: status(cluster, pool).get("autoscale", {}).get("wantedNodes"), 0)
    assert not nodes(cluster)

    train(user, "long")
    until(lambda: "waiting for 1 node, due in" in " ".join(user("explain", "long").split()))
    becomes(lambda: running(cluster, "long"), 8, 90)
    stays(lambda: machines(cluster), 2, 5)
    assert cluster.reason("long", "Allocated") == "NotWorthRenting"
    assert [operator.metric(f"hesrpt_pool_{it}nodes", pool="gpu") for it in ("", "idle_")] == [2, 0]

    train(user, "short", "10s")
    until(lambda: running(cluster, "short") > 3)
    assert machines(cluster) == 2
    user("cancel", "short")

    train(user, "second")
    becomes(lambda: (cluster.running(), machines(cluster)), (16, 4), 90)
    user("cancel", "second")
    becomes(lambda: (running(cluster, "long"), machines(cluster)), (8, 2), TO_GO)
    evictions = cluster.api.items(f"{cluster.path('v1', 'Event')}?fieldSelector=reason=Evicted")
    assert (evictions, cluster.api.get(HOLDERS)["spec"]["replicas"]) == ([], 2)

    user("cancel", "long")
    becomes(lambda: machines(cluster), 0, TO_GO)
    becomes(lambda: status(cluster, pool)["autoscale"]["nodes"], 0)
    assert status(cluster, pool)["autoscale"]["nodeSlots"] == 4
    assert status(cluster, pool)["autoscale"]["slotHours"] > 0


def test_through_a_stock_out_a_spot_notice_a_failover_and_an_uninstall(
    cluster,
    pool,
    start_operator,
    release,
    user,  # noqa: F811
):
    cluster.plane.set_stock(1)
    first = start_operator()
    train(user, "long")
    becomes(lambda: running(cluster, "long"), 4, 90)
    [problem] = until(lambda: status(cluster, pool).get("problems"), 60)
    assert problem["reason"] == "NodesOverdue"
    assert "1 of the 2 nodes" in problem["message"]
    assert "has no node" in problem["message"]
    assert first.metric("hesrpt_pool_overdue_nodes", pool="gpu") == 1

    first.kill()
    cluster.api.delete(release.lease_path)
    second = start_operator()
    cluster.plane.set_stock(100)
    becomes(
        lambda: (running(cluster, "long"), status(cluster, pool).get("problems")), (8, None), 90
    )

    # Karpenter answers a spot notice by deleting the Node, and would never evict these workers.
    lost = min(nodes(cluster))
    cluster.api.delete(f"/api/v1/nodes/{lost}")
    until(lambda: lost not in nodes(cluster), TO_GO)
    becomes(lambda: (running(cluster, "long"), machines(cluster)), (8, 2), TO_GO)
    assert not cluster.api.get(cluster.path("batch/v1", "Job", "long"))["status"].get("failed")

    had = nodes(cluster)
    cluster.plane.run("helm", "upgrade", "hesrpt", CHART, "-n", "hesrpt", "--reuse-values")
    assert cluster.api.get(HOLDERS)["spec"]["replicas"] == 2
    second.kill()
    release.uninstall()
    assert cluster.api.get(HOLDERS)["spec"]["replicas"] == 2
    # Even with no holder, the workers keep their nodes until they end.
    cluster.api.patch(f"{HOLDERS}/scale", {"spec": {"replicas": 0}})
    stays(lambda: (nodes(cluster), running(cluster, "long")), (had, 8), 35)
