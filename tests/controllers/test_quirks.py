"""What each controller does that a replica count does not tell."""

import copy

import pytest

from tests.controllers.workloads import LAUNCHER, MASTER, WORKERS, await_replicas, example, pods
from tests.e2e.rig.waiting import becomes, stays, until


def with_master(**spec):
    target, job = example("pytorchjob", maxReplicas=8, **spec)
    roles = target["spec"]["pytorchReplicaSpecs"]
    roles["Master"] = copy.deepcopy(roles["Worker"])
    target["spec"]["elasticPolicy"]["maxReplicas"] = 9
    return target, job


def with_leader(name):
    """Also the leader's pod template."""
    target, job = with_master() if name == "pytorchjob" else example(name)
    spec = target["spec"]
    roles = spec.get("pytorchReplicaSpecs") or spec.get("mpiReplicaSpecs") or {}
    leader = roles.get("Master") or roles.get("Launcher") or spec["headGroupSpec"]
    return target, job, leader["template"]


def delay(template, **seconds):
    annotations = {f"test.hesrpt.io/{key}-delay": f"{value}s" for key, value in seconds.items()}
    template["metadata"] = {"annotations": annotations}


@pytest.mark.parametrize("name", ["mpijob", "pytorchjob", "raycluster"])
def test_a_leaders_room_is_part_of_the_grant_and_no_work_counts_until_it_is_ready(
    cluster, operator, name
):
    cluster.add_nodes(4)
    target, job, leader = with_leader(name)
    delay(leader, start=8)
    cluster.create(target, job)

    becomes(lambda: (cluster.running(), len(cluster.pods())), (3, 4))
    stays(lambda: cluster.status(name).get("ledger", {}).get("rate", 0), 0, 2)

    await_replicas(cluster, name, 3)
    assert (cluster.running(), cluster.status(name)["resizes"]) == (4, 1)


@pytest.mark.parametrize(("name", "leader"), [("mpijob", LAUNCHER), ("pytorchjob", MASTER)])
def test_workers_that_outlive_their_job_are_out_of_the_pool_and_named(
    cluster, operator, name, leader
):
    cluster.add_nodes(4)
    target, job, _ = with_leader(name)
    del target["spec"]["runPolicy"]["cleanPodPolicy"]
    cluster.create(target, job)
    await_replicas(cluster, name, 3)
    cluster.submit("needs-two", "100h", minReplicas=2)
    cluster.submit("needs-one", "1000h")

    cluster.end_pod(pods(cluster, leader)[0], exit_code=0)

    becomes(lambda: cluster.phase(name), "Succeeded")
    becomes(lambda: cluster.running("needs-one"), 1)
    becomes(lambda: cluster.reason(name, "Confined"), "PodsLingering")
    until(lambda: f"job {name}" in cluster.condition("needs-two", "Allocated")["message"])

    cluster.api.delete(cluster.path_of(target))
    until(lambda: cluster.running("needs-two") >= 3)


def test_an_mpi_worker_that_has_failed_is_named_and_no_healthy_one_goes(cluster, operator):
    cluster.add_nodes(5)
    target, job = example("mpijob")
    del target["spec"]["mpiReplicaSpecs"]["Worker"]["restartPolicy"]
    cluster.create(target, job)
    await_replicas(cluster, "mpijob", 4)
    cluster.submit("other", "1000h")
    first, *healthy = pods(cluster, WORKERS["mpijob"])

    cluster.end_pod(first, "Failed", exit_code=1)

    until(lambda: "mpijob-worker-0" in cluster.condition("mpijob", "Scaled")["message"])
    stays(lambda: pods(cluster, WORKERS["mpijob"])[1:], healthy, 45)
    assert cluster.running("other") == 1


def test_an_mpi_job_parked_straight_after_a_shrink_leaves_no_orphan(cluster, operator):
    cluster.add_nodes(5)
    cluster.create(*example("mpijob"))
    await_replicas(cluster, "mpijob", 4)

    with cluster.plane.frozen("mpi-operator"):
        cluster.edit("mpijob", maxReplicas=2)
        becomes(lambda: cluster.status("mpijob")["replicas"], 2)
        cluster.edit("mpijob", suspend=True)
        stays(lambda: cluster.status("mpijob")["replicas"], 2, 3)

    becomes(cluster.pods, [])


def test_a_pytorch_job_is_not_resumed_onto_a_pod_that_exited_0(cluster, operator):
    cluster.add_nodes(4)
    target, job = example("pytorchjob")
    cluster.create(target, job)
    await_replicas(cluster, "pytorchjob", 4)
    held = cluster.path("v1", "Pod", "pytorchjob-worker-0")
    cluster.api.patch(held, {"metadata": {"finalizers": ["example.com/hold"]}})
    cluster.edit("pytorchjob", suspend=True)
    becomes(
        lambda: [pod["status"]["phase"] for pod in pods(cluster, WORKERS["pytorchjob"])], ["Failed"]
    )
    cluster.end_pod(cluster.api.get(held) | {"status": {"phase": "Running"}}, exit_code=0)

    cluster.edit("pytorchjob", suspend=False)
    stays(lambda: cluster.get(target)["spec"]["runPolicy"]["suspend"], True, 3)
    cluster.api.patch(held, {"metadata": {"finalizers": None}})

    await_replicas(cluster, "pytorchjob", 4)
    assert cluster.phase("pytorchjob") == "Running"


def test_a_leader_worker_set_gets_whole_groups(cluster, operator):
    cluster.add_nodes(9)
    target, job = example("leaderworkerset", maxReplicas=8)
    target["spec"]["leaderWorkerTemplate"]["size"] = 4
    cluster.create(target, job)

    await_replicas(cluster, "leaderworkerset", 2, pods_each=4)
    stays(lambda: cluster.get(target)["spec"]["replicas"], 2, 20)


@pytest.mark.parametrize(("ending", "phase"), [("Complete", "Succeeded"), ("deadline", "Failed")])
def test_a_ray_jobs_cluster_takes_its_outcome(cluster, operator, ending, phase):
    cluster.add_nodes(4)
    spec = {"rayClusterSpec": example("raycluster")[0]["spec"], "shutdownAfterJobFinishes": True}
    ray_job = {
        "apiVersion": "ray.io/v1",
        "kind": "RayJob",
        "metadata": {"name": "a", "annotations": {"hesrpt.io/job": "raycluster"}},
        "spec": spec | {"submissionMode": "InteractiveMode"},
    }
    cluster.create(ray_job)
    name = until(lambda: cluster.get(ray_job).get("status", {}).get("rayClusterName"))
    job = example("raycluster")[1]
    job["spec"]["targetRef"]["name"] = name
    cluster.create(job)
    await_replicas(cluster, "raycluster", 3)

    if ending == "deadline":
        overdue = {"jobId": "a", "activeDeadlineSeconds": 1}
        cluster.api.patch(cluster.path_of(ray_job), {"spec": overdue})
    else:
        # No Ray runs, to tell KubeRay this.
        status = {"jobDeploymentStatus": ending, "jobStatus": "SUCCEEDED"}
        status["endTime"] = cluster.get(ray_job)["status"]["startTime"]
        cluster.api.patch(f"{cluster.path_of(ray_job)}/status", {"status": status})

    becomes(lambda: cluster.api.items(cluster.path("ray.io/v1", "RayCluster")), [])
    stays(lambda: until(lambda: cluster.phase("raycluster") == phase), True, 4)
