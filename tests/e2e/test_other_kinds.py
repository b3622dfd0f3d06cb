"""What is written to other projects' kinds. tests/controllers runs their controllers."""

from tests.e2e.rig import objects
from tests.e2e.rig.waiting import becomes

ELASTIC = {"minReplicas": 1, "maxReplicas": 8, "maxRestarts": 100}


def role(replicas=1, **fields):
    return {"replicas": replicas, "template": objects.template(), **fields}


def pytorch_job(name="a", elastic=ELASTIC, roles=None, **spec):
    spec |= {"elasticPolicy": elastic, "pytorchReplicaSpecs": roles or {"Worker": role()}}
    return objects.consenting("kubeflow.org/v1", "PyTorchJob", name, spec)


def worker_group(name, **fields):
    return {"groupName": name, "minReplicas": 0, "maxReplicas": 100} | role(0) | fields


def ray_cluster(*groups, name="a", annotations=None, **spec):
    spec |= {"headGroupSpec": {"template": objects.template()}, "workerGroupSpecs": list(groups)}
    return objects.consenting("ray.io/v1", "RayCluster", name, spec, annotations)


def test_a_pytorch_job_stays_within_its_elastic_range_counting_its_master(cluster, operator):
    cluster.add_nodes(16)
    roles = {"Master": role(), "Worker": role()}
    target = cluster.submit(pytorch_job(roles=roles))

    becomes(lambda: cluster.get(target)["spec"]["pytorchReplicaSpecs"]["Worker"]["replicas"], 7)


def test_one_ray_worker_group_is_resized_in_whole_replicas_of_several_hosts(cluster, operator):
    def counts():
        return [group["replicas"] for group in cluster.get(target)["spec"]["workerGroupSpecs"]]

    cluster.add_nodes(8)
    groups = (worker_group("cpu"), worker_group("gpu", numOfHosts=2))
    target = cluster.submit(ray_cluster(*groups, annotations={"hesrpt.io/worker-group": "gpu"}))
    becomes(counts, [0, 3])
    labels = {"ray.io/cluster": "a", "ray.io/group": "gpu", "ray.io/node-type": "worker"}
    cluster.create(objects.pod("head", {"ray.io/cluster": "a", "ray.io/node-type": "head"}))
    cluster.create(*(objects.pod(f"worker-{index}", labels) for index in range(6)))
    becomes(lambda: cluster.status("a").get("readyReplicas"), 3)

    cluster.edit("a", suspend=True)
    becomes(counts, [0, 0])


def test_a_ray_group_is_never_sent_below_the_minimum_that_ray_would_clamp_it_to(cluster, operator):
    cluster.add_nodes(3)
    cluster.submit(ray_cluster(worker_group("w", minReplicas=2, replicas=2)), "100h")
    cluster.submit("urgent", "1m")

    becomes(lambda: cluster.phase("urgent"), "Parked")
    assert cluster.status("a")["replicas"] == 2


def test_what_cannot_be_resized_or_has_another_scaler_is_refused_with_the_reason(cluster, operator):
    cluster.add_nodes(4)
    queued = objects.job("kueue")
    queued["metadata"]["labels"] = {"kueue.x-k8s.io/queue-name": "main"}
    wiping = {"persistentVolumeClaimRetentionPolicy": {"whenScaled": "Delete"}}
    never = {"Worker": role(restartPolicy="Never")}
    by_exit_code = {"Worker": role(restartPolicy="ExitCode")}
    expected = [
        (pytorch_job("rigid", {"minReplicas": 2}), "NotResizable", "not elastic"),
        (pytorch_job("few", ELASTIC | {"maxRestarts": 1}), "NotResizable", "maxRestarts"),
        (pytorch_job("never", roles=never), "NotResizable", "restartPolicy"),
        (pytorch_job("coded", roles=by_exit_code), "NotResizable", "restartPolicy"),
        (objects.job("remote", managedBy="kueue.x-k8s.io/multikueue"), "OtherScaler", "managedBy"),
        (
            objects.consenting("example.com/v1", "Swarm", "blind", {"size": 1}),
            "NotResizable",
            "selector",
        ),
        (
            pytorch_job("own", ELASTIC | {"metrics": [{"type": "Resource"}]}),
            "OtherScaler",
            "metrics",
        ),
        (
            ray_cluster(worker_group("a"), worker_group("b"), name="two"),
            "NotResizable",
            "worker-group",
        ),
        (
            ray_cluster(worker_group("a"), name="auto", enableInTreeAutoscaling=True),
            "OtherScaler",
            "Ray",
        ),
        (objects.deployment("wipes", kind="StatefulSet", **wiping), "NotResizable", "volumes"),
        (
            objects.job("plain", annotations={"hesrpt.io/elastic": "true"}),
            "NotResizable",
            "Indexed",
        ),
        (objects.job("held", suspend=True), "TargetSuspended", "spec.suspend"),
        (objects.consenting("example.com/v1", "Swarm", "empty", {}), "NotResizable", "/scale"),
        (queued, "OtherScaler", "Kueue"),
    ]
    for target, _, _ in expected:
        cluster.submit(target)
    for api_version, kind, reason, hint in [
        ("trainer.kubeflow.org/v1alpha1", "TrainJob", "NotResizable", "immutable"),
        ("ray.io/v1", "RayJob", "NotResizable", "RayCluster"),
        ("v1", "Secret", "UnsupportedKind", "--scale-kind"),
    ]:
        target = objects.consenting(api_version, kind, kind.lower(), {})
        cluster.create(objects.malleable_job(target))
        expected.append((target, reason, hint))

    for target, reason, hint in expected:
        name = target["metadata"]["name"]
        becomes(lambda name=name: cluster.reason(name, "Accepted"), reason)
        assert hint in cluster.condition(name, "Accepted")["message"]
    written = {entry["objectRef"]["resource"] for entry in cluster.operator_writes()}
    assert written == {"malleablejobs", "events"}
