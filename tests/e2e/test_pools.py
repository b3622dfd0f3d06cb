"""Capacity, node by node."""

import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.client import RefusedError
from tests.e2e.rig.objects import CONTROL_PLANE, GPU
from tests.e2e.rig.waiting import becomes, stays, until

ON_GPUS = {"nodeSelector": {"gpu": "yes"}, "tolerations": [{"key": GPU, "operator": "Exists"}]}


def add_gpu_pool(cluster, nodes=2):
    cluster.add_nodes(nodes, "gpu", labels={"gpu": "yes"}, taints=[GPU], **{GPU: "8"})
    cluster.create(objects.pool("gpu", slot={GPU: 1}, **ON_GPUS))


def gpu_job(name, gpus=1):
    return objects.job(name, {"requests": {GPU: gpus}, **ON_GPUS})


def capacity(operator, pool="default"):
    return operator.metric("hesrpt_pool_capacity_slots", pool=pool)


def test_kinds_lone_control_plane_node_counts(cluster, operator):
    cluster.create(objects.node("kind-control-plane", {CONTROL_PLANE: ""}))
    cluster.create(objects.pod("coredns", requests={"cpu": "100m"}))
    cluster.submit("a")

    becomes(lambda: cluster.running("a"), 1)


def test_kinds_tainted_control_plane_node_does_not(cluster, operator):
    cluster.create(objects.node("kind-control-plane", {CONTROL_PLANE: ""}, [CONTROL_PLANE]))
    cluster.add_nodes(3, "kind-worker")
    cluster.submit("a")

    becomes(cluster.running, 3)
    assert (capacity(operator), cluster.condition("a", "Confined")) == (3, {})


def test_tainted_cordoned_unready_and_full_nodes_are_left_out(cluster, operator):
    cluster.add_nodes(8)
    cluster.kubectl("taint", "node", "node-0", "repair=yes:NoExecute")
    cluster.kubectl("taint", "node", "node-1", "soft=yes:PreferNoSchedule")
    cluster.kubectl("cordon", "node-2")
    cluster.set_node_ready("node-3", False)
    cluster.create(objects.pod("database", nodeName="node-4"))
    cluster.create(objects.pod("logger", nodeName="node-5", requests={"cpu": "500m"}))
    becomes(lambda: capacity(operator), 4)
    cluster.submit("a")

    becomes(cluster.widths, {"a": 4})


def test_pods_on_a_cordoned_node_run_on_and_displace_nobody(cluster, operator):
    cluster.add_nodes(4)
    cluster.submit("a")
    becomes(cluster.running, 4)

    cluster.kubectl("cordon", "node-0")
    stays(cluster.widths, {"a": 4}, 2)
    [evicted] = (pod for pod in cluster.pods() if pod["spec"]["nodeName"] == "node-0")
    cluster.api.delete(cluster.path("v1", "Pod", evicted["metadata"]["name"]))
    becomes(cluster.widths, {"a": 3})


def test_gpu_slots_are_counted_less_other_pods_and_a_large_replica_takes_several(cluster, operator):
    add_gpu_pool(cluster)
    cluster.add_nodes(3)
    sidecar = {"name": "s", "image": "none", "restartPolicy": "Always"}
    sidecar["resources"] = {"limits": {GPU: 1}}
    cluster.create(
        objects.pod("notebook", nodeName="gpu-0", requests={GPU: 2}, initContainers=[sidecar])
    )
    becomes(lambda: capacity(operator, "gpu"), 13)

    cluster.submit(gpu_job("triple", gpus=3), pool="gpu")
    becomes(lambda: cluster.running("triple"), 3)
    cluster.submit(gpu_job("single"), "1000h", pool="gpu")
    cluster.submit("on-cpus")

    becomes(cluster.widths, {"triple": 3, "single": 4, "on-cpus": 3})
    becomes(cluster.running, 3 + 4 + 3 + 1)


def test_overlapping_pools_never_grant_a_node_twice(cluster, operator):
    cluster.add_nodes(4, labels={"zone": "a"})
    cluster.add_nodes(2, "fast", labels={"zone": "a", "disk": "ssd"})
    cluster.create(objects.pool("zone", nodeSelector={"zone": "a"}))
    cluster.create(objects.pool("ssd", nodeSelector={"zone": "a", "disk": "ssd"}))
    becomes(lambda: [capacity(operator, pool) for pool in ("zone", "ssd", "default")], [4, 2, 0])

    with cluster.never_more_pods_than(6):
        cluster.submit(objects.job("fast", {"nodeSelector": {"disk": "ssd"}}), pool="ssd")
        becomes(cluster.running, 2)
        cluster.submit(objects.job("any", {"nodeSelector": {"zone": "a"}}), pool="zone")
        becomes(cluster.running, 6)

    becomes(lambda: cluster.reason("any", "Confined"), "CanStray")
    assert cluster.condition("fast", "Confined") == {}


def test_a_job_that_cannot_use_its_pool_is_told_why_and_takes_nothing(cluster, operator):
    add_gpu_pool(cluster)
    cluster.create(objects.pool("private", namespaceSelector={"matchLabels": {"team": "a"}}))
    cluster.submit("intolerant", "1m", pool="gpu")
    cluster.submit(gpu_job("huge", gpus=9), "1m", pool="gpu")
    cluster.submit("lost", pool="nowhere")
    cluster.submit("outsider", pool="private")
    cluster.submit(gpu_job("fits"), "100h", pool="gpu")

    becomes(lambda: {name for name, width in cluster.widths().items() if width}, {"fits"})
    becomes(lambda: cluster.reason("intolerant", "Confined"), "CannotLand")
    becomes(lambda: cluster.reason("huge", "Confined"), "CannotLand")
    assert "Lower their requests" in cluster.condition("huge", "Confined")["message"]
    becomes(lambda: cluster.reason("lost", "Accepted"), "PoolMissing")
    becomes(lambda: cluster.reason("outsider", "Accepted"), "NamespaceNotAllowed")

    cluster.api.patch(
        f"/api/v1/namespaces/{cluster.namespace}", {"metadata": {"labels": {"team": "a"}}}
    )
    becomes(lambda: cluster.reason("outsider", "Accepted"), "Accepted")


def test_one_pool_is_held_in_dry_run_while_another_is_live(cluster, operator):
    add_gpu_pool(cluster)
    path = cluster.path("hesrpt.io/v1alpha1", "MalleablePool", "gpu")
    cluster.api.patch(path, {"spec": {"dryRun": True}})
    becomes(lambda: operator.metric("hesrpt_pool_dry_run", pool="gpu"), 1)
    cluster.add_nodes(3)
    cluster.submit(gpu_job("held"), pool="gpu")
    cluster.submit("live")

    becomes(lambda: cluster.reason("held", "Allocated"), "DryRun")
    becomes(cluster.widths, {"held": 0, "live": 3})
    assert operator.metric("hesrpt_job_desired_replicas", malleablejob="held") == 16

    cluster.api.patch(path, {"spec": {"dryRun": False}})
    becomes(cluster.widths, {"held": 16, "live": 3})


def test_unschedulable_pods_earn_no_work_and_their_room_is_lent_and_retried(cluster, operator):
    cluster.add_nodes(4)
    term = {"topologyKey": "kubernetes.io/hostname", "labelSelector": {"matchLabels": {"a": "b"}}}
    needy = {"podAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [term]}}
    cluster.submit(objects.job("stuck", {"affinity": needy}), "10m")
    cluster.submit("other", "100h")
    becomes(cluster.widths, {"stuck": 4, "other": 0})

    becomes(cluster.widths, {"stuck": 0, "other": 4}, 60)
    becomes(lambda: cluster.reason("stuck", "Scaled"), "PodsUnschedulable")
    assert cluster.status("stuck")["ledger"]["workSeconds"] == 0
    becomes(cluster.widths, {"stuck": 1, "other": 3}, 90)


def test_room_that_a_quota_keeps_a_job_from_using_is_lent(cluster, operator):
    cluster.add_nodes(8, **{"example.com/licence": "1"})
    cluster.kubectl("create", "quota", "licences", "--hard=requests.example.com/licence=2")
    until(lambda: cluster.api.get(cluster.path("v1", "ResourceQuota", "licences"))["status"])
    cluster.submit(objects.job("capped", {"requests": {"cpu": 3, "example.com/licence": 1}}), "10m")
    cluster.submit("other", "100h")

    becomes(cluster.widths, {"capped": 2, "other": 6}, 70)
    becomes(lambda: cluster.reason("capped", "Allocated"), "WaitingForQuota")
    assert cluster.status("capped")["ledger"]["rate"] == pytest.approx(2**0.5)


@pytest.mark.parametrize("spec", [{"slot": {GPU: 0}}, {"slot": {"cpu": "lots"}}, {"maxWait": "0s"}])
def test_the_crd_refuses_a_bad_pool(cluster, spec):
    with pytest.raises(RefusedError, match="above 0"):
        cluster.create(objects.pool("bad", **spec))
