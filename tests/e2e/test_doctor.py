"""`hesrpt doctor`. test_upgrade.py shows it old CRDs and an old operator."""

import time

import pytest

from hesrpt import __version__
from hesrpt.backends.kube.client.times import format_micro_time
from tests.e2e.rig import devices, objects
from tests.e2e.rig.doctor import Diagnosis
from tests.e2e.rig.objects import GPU
from tests.e2e.rig.processes import free_port
from tests.e2e.rig.shell import Shell, shell_with_role
from tests.e2e.rig.waiting import becomes, until


@pytest.fixture
def admin(cluster, tmp_path):
    config = cluster.plane.write_kubeconfig(tmp_path / "admin", namespace=cluster.namespace)
    return Shell(cluster.plane, config)


def lease(holder):
    spec = {"holderIdentity": holder, "leaseDurationSeconds": 1}
    # From a clock that is ahead, so that it would look fresh to anyone who trusted it.
    spec["renewTime"] = format_micro_time(time.time() + 3600)
    header = {"apiVersion": "coordination.k8s.io/v1", "kind": "Lease"}
    return header | {"metadata": {"name": "hesrpt"}, "spec": spec}


def test_a_sound_cluster_passes_and_what_a_user_may_not_see_is_unchecked(
    cluster, operator, admin, user
):
    cluster.add_nodes(3)
    cluster.add_nodes(1, "control", taints=[objects.CONTROL_PLANE])
    pool = cluster.create(objects.pool("default"))
    becomes(lambda: cluster.get(pool).get("status", {}).get("slots"), 3)

    found = Diagnosis(admin, code=0)
    assert {each["status"] for each in found.findings} == {"ok"}
    assert "3 slots on 3 nodes" in found.words("pool default")
    assert __version__ in found.words("leader version")

    empty = cluster.create(objects.pool("empty", nodeSelector={"pool": "empty"}))
    until(lambda: "status" in cluster.get(empty))
    found = Diagnosis(user, code=0)
    assert found.checks_that_are("unchecked") == {"leader", "pool default", "pool empty"}
    assert "last counted 3 slots" in found.words("pool default")
    assert found.checks_that_are("warning") == {"rights progress", "rights plan", "pool empty"}
    assert found.checks_that_are("ok") == {
        *("kubernetes", "crds MalleableJob", "crds MalleablePool", "crds UsageRecord"),
        *("rights submit", "rights logs", "admission default", "admission empty"),
    }
    account = f"system:serviceaccount:{cluster.namespace}:edit"
    stored = [
        entry["requestURI"]
        for entry in cluster.plane.audit_log()
        if entry["user"]["username"] == account and entry["verb"] not in ("get", "list")
        if "dryRun=All" not in entry["requestURI"] and "accessreviews" not in entry["requestURI"]
    ]
    assert stored == []


def test_a_viewer_is_told_what_to_ask_for(cluster, tmp_path):
    found = Diagnosis(shell_with_role(cluster, tmp_path, "view"), code=1)

    assert found.checks_that_are("broken") == {"rights submit"}
    assert "may not create malleablejobs" in found.words("rights submit")
    assert found.statuses("rights logs") == ["ok"]
    assert found.statuses("admission default") == ["unchecked"]


def test_each_pool_says_why_it_lacks_nodes_or_slots(cluster, admin):
    def pool(name, nodes=1, taints=(), selector=None, **spec):
        for index in range(nodes):
            cluster.create(objects.node(f"{name}-{index}", {"pool": name}, taints))
        cluster.create(objects.pool(name, nodeSelector=selector or {"pool": name}, **spec))

    pool("empty", nodes=0)
    pool("tainted", taints=["dedicated"])
    pool("large", slot={"memory": "64Gi"})
    pool("misspelt", slot={"nvidia.com/gpus": 1})
    pool("down")
    pool("partly", nodes=3, slot={"cpu": 2})
    pool("shadowed", nodes=0, selector={"pool": "partly"})
    pool("dra", slot={GPU: 1})
    pool("closed", namespaceSelector={"matchLabels": {"team": "other"}})
    cluster.create(devices.device_class(), devices.resource_slice("dra-0", 4))
    cluster.set_node_ready("down-0", False)
    cluster.set_node_ready("partly-0", False)
    cluster.kubectl("cordon", "partly-1")

    found = Diagnosis(admin, code=1)

    expected = {
        "empty": (["broken"], "No node matches its nodeSelector pool=empty"),
        "tainted": (["broken"], "does not tolerate the taint dedicated:NoSchedule"),
        "large": (["broken"], "needs 64Gi of memory, and there is at most 16Gi"),
        "misspelt": (["broken"], "no nvidia.com/gpus is allocatable"),
        "down": (["broken"], "down-0: not Ready"),
        "partly": (["ok", "warning", "warning"], "2 slots on 1 node"),
        "shadowed": (["broken"] * 3, "partly-2: taken by pool partly"),
        "dra": (["ok"], "4 slots"),
        "default": (["warning"], "Submit with --pool"),
    }
    for name, (statuses, words) in expected.items():
        assert found.statuses(f"pool {name}") == statuses, name
        assert words in found.words(f"pool {name}")
    assert found.statuses("admission closed") == ["warning"]


def test_admission_is_judged_on_the_pod_that_submit_would_make(cluster, user):
    cluster.create(objects.pool("default"), objects.pool("sized", slot={"cpu": 1, "memory": "1Gi"}))
    quota = {"apiVersion": "v1", "kind": "ResourceQuota", "metadata": {"name": "compute"}}
    cluster.create(quota | {"spec": {"hard": {"requests.cpu": "8"}}})
    until(lambda: cluster.get(quota)["status"].get("used"))
    restricted = "pod-security.kubernetes.io/enforce=restricted"
    cluster.kubectl("label", "namespace", cluster.namespace, restricted)

    found = Diagnosis(user, code=1)

    assert found.checks_that_are("broken") == {"admission default"}
    assert "failed quota: compute: must specify requests.cpu" in found.words("admission default")
    assert "Pass --cpu and --memory" in found.words("admission default")
    assert found.statuses("admission sized") == ["ok"]
    assert "would run as uid" in found.words("admission sized")
    assert cluster.pods() == []


def test_a_namespace_in_which_no_pool_can_run_is_broken(cluster, admin):
    cluster.create(objects.pool("sized", slot={"cpu": 1}))

    found = Diagnosis(admin, "--namespace=none", code=1)

    assert found.statuses("admission default") == ["broken"]
    assert "Create the namespace" in found.words("admission sized")


def test_a_lease_that_is_not_renewed_is_no_leader_and_the_cause_is_named(cluster, admin):
    cluster.add_nodes(1)
    deployment = objects.deployment("hesrpt", {"image": "missing"}, replicas=1)
    deployment["metadata"]["labels"] = {"app.kubernetes.io/name": "hesrpt"}
    cluster.create(deployment, lease("gone_1"))
    until(lambda: any(pod["status"].get("containerStatuses") for pod in cluster.pods()))

    found = Diagnosis(admin, f"--operator-namespace={cluster.namespace}", code=1)
    cluster.api.delete(cluster.path_of(lease("")))

    assert found.checks_that_are("broken") == {"leader"}
    for words in ("is not being renewed", "ImagePullBackOff", "image.repository"):
        assert words in found.words("leader")


def test_a_cluster_with_nothing_installed_and_ones_that_cannot_be_used(bare_plane, tmp_path):
    found = Diagnosis(Shell(bare_plane, bare_plane.kubeconfig), code=1)
    missing = {"crds MalleableJob", "crds MalleablePool", "leader", "pool default"}
    assert found.checks_that_are("broken") == missing
    assert "The chart is not installed" in found.words("leader")

    nowhere = f"https://127.0.0.1:{free_port()}"
    for fault, words in (({"token": "old"}, "log in again"), ({"url": nowhere}, "Cannot reach")):
        config = bare_plane.write_kubeconfig(tmp_path / "faulty", **fault)
        assert words in Diagnosis(Shell(bare_plane, config), code=1).words("connection")
