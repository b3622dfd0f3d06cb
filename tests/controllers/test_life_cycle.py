"""Each kind's example, under its own controller. kwok plays the kubelet, so no container runs."""

import pytest

from tests.controllers.workloads import (
    EXAMPLES,
    LAUNCHER,
    LEADER,
    WORKERS,
    await_replicas,
    example,
    pods,
)
from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.waiting import becomes, until


def bind_the_tutorials_claim(cluster):
    cluster.kubectl("apply", "-f", ROOT / "manifests" / "tutorial" / "checkpoints.yaml")
    claim = cluster.path("v1", "PersistentVolumeClaim", "checkpoints")
    spec = {
        "capacity": {"storage": "1Gi"},
        "accessModes": ["ReadWriteOnce"],
        "hostPath": {"path": "/a"},
    }
    volume = {"metadata": {"name": cluster.namespace}, "spec": spec}
    cluster.api.call("POST", "/api/v1/persistentvolumes", volume)
    bound = {"annotations": {"pv.kubernetes.io/bind-completed": "yes"}}
    cluster.api.patch(claim, {"metadata": bound, "spec": {"volumeName": cluster.namespace}})


def finish(cluster, name):
    if name not in ("pytorchjob", "mpijob", "jobset"):
        cluster.report(name, 1)
    for pod in pods(cluster, {"pytorchjob": WORKERS[name], "jobset": LEADER}.get(name, LAUNCHER)):
        cluster.end_pod(pod, exit_code=0)


@pytest.mark.parametrize("name", WORKERS)
def test_an_example_is_applied_twice_shrunk_grown_parked_resumed_and_finished(
    cluster, operator, name
):
    pods_each = 2 if name == "leaderworkerset" else 1
    cluster.add_nodes(8)
    bind_the_tutorials_claim(cluster)
    cluster.plane.resolve_to_loopback(f"dask-scheduler.{cluster.namespace}")

    def uids():
        return {pod["metadata"]["uid"] for pod in pods(cluster, WORKERS[name])}

    def resize(replicas, **change):
        cluster.edit(name, resizeCost=0, **change)
        await_replicas(cluster, name, replicas, pods_each)
        return uids()

    cluster.kubectl("apply", "-f", EXAMPLES / f"{name}.yaml")
    assert resize(4) > resize(2, maxReplicas=2) < resize(3, maxReplicas=3)
    cluster.kubectl("apply", "-f", EXAMPLES / f"{name}.yaml")
    resize(4)
    resize(0, suspend=True)
    resize(4, suspend=False)
    becomes(lambda: (cluster.phase(name), cluster.reason(name, "Scaled")), ("Running", "UpToDate"))

    finish(cluster, name)

    becomes(lambda: cluster.phase(name), "Succeeded")
    becomes(
        lambda: [p for p in pods(cluster, WORKERS[name]) if p["status"]["phase"] == "Running"], []
    )


@pytest.mark.parametrize("name", ["pytorchjob", "mpijob"])
def test_a_training_that_fails_says_why_and_frees_its_nodes(cluster, operator, name):
    cluster.add_nodes(4)
    target, job = example(name, maxReplicas=3)
    target["spec"]["runPolicy"]["backoffLimit"] = 0
    cluster.create(target, job)
    await_replicas(cluster, name, 3)
    cluster.submit("next", "1000h")

    for pod in pods(cluster, {"pytorchjob": WORKERS[name]}.get(name, LAUNCHER)):
        cluster.end_pod(pod, "Failed", exit_code=1)

    becomes(lambda: cluster.phase(name), "Failed")
    assert "backoff" in cluster.status(name)["failureMessage"].lower()
    becomes(lambda: cluster.running("next"), 4)


@pytest.mark.parametrize("name", ["raycluster", "leaderworkerset", "daskworkergroup"])
def test_a_worker_that_fails_is_made_again_and_a_deleted_target_fails_its_job(
    cluster, operator, name
):
    pods_each = 2 if name == "leaderworkerset" else 1
    cluster.add_nodes(8)
    cluster.kubectl("apply", "-f", EXAMPLES / f"{name}.yaml")
    await_replicas(cluster, name, 4, pods_each)

    lost = pods(cluster, WORKERS[name])[0]
    cluster.api.delete(cluster.path("v1", "Pod", lost["metadata"]["name"]))
    until(lambda: lost["metadata"]["uid"] not in str(pods(cluster, WORKERS[name])))
    await_replicas(cluster, name, 4, pods_each)

    cluster.kubectl("delete", name, name)
    becomes(lambda: cluster.phase(name), "Failed")
