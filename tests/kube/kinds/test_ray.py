import pytest

from hesrpt.control.snapshot import Limits
from hesrpt.model.selectors import Selector
from tests.kube.workloads import KINDS, ray_cluster, read
from tests.kube.world import annotated

TWO_GROUPS = ray_cluster({"groupName": "cpu", "replicas": 9}, {"replicas": 2})


def test_its_replicas_are_a_worker_groups_and_its_head_stays_when_it_is_parked():
    scaling = read(ray_cluster()).scaling

    assert scaling.selector == Selector.of_labels(
        {"ray.io/cluster": "j", "ray.io/group": "gpu", "ray.io/node-type": "worker"}
    )
    assert (scaling.template.requests, scaling.refusal) == ((("cpu", 3),), None)
    assert scaling.leader.selector == Selector.of_labels(
        {"ray.io/cluster": "j", "ray.io/node-type": "head"}
    )
    assert (scaling.leader.template.image, scaling.leader.stays_when_parked) == ("head", True)


@pytest.mark.parametrize(
    ("group", "replicas", "limits"),
    [
        ({}, 0, Limits()),
        ({"replicas": 3, "maxReplicas": 2**31 - 1}, 3, Limits()),
        ({"replicas": 9, "maxReplicas": 5}, 5, Limits(maximum=5)),
        ({"replicas": 1, "minReplicas": 2}, 2, Limits(2, zero_is_safe=False)),
    ],
)
def test_its_count_is_kept_within_the_groups_bounds_as_kuberay_does(group, replicas, limits):
    scaling = read(ray_cluster(group)).scaling

    assert (scaling.replicas, scaling.limits) == (replicas, limits)


@pytest.mark.parametrize(
    ("group", "pods"), [({}, 1), ({"numOfHosts": 0}, 1), ({"numOfHosts": 4}, 4)]
)
def test_a_replica_has_a_pod_for_each_host(group, pods):
    assert read(ray_cluster(group)).scaling.pods_per_replica == pods


def test_the_group_that_the_annotation_names_is_resized_while_it_keeps_its_place():
    scaling, place = read(annotated(TWO_GROUPS, worker_group="gpu")).scaling, "workerGroupSpecs/1"

    assert scaling.fields == {f"/spec/{place}/groupName": "gpu", f"/spec/{place}/replicas": 2}
    assert KINDS["RayCluster"].changes(scaling, 5) == {f"/spec/{place}/replicas": 5}


WHICH = "name one of its worker groups in the annotation hesrpt.io/worker-group"
SUSPENDED = ("TargetSuspended", "it is suspended; set its suspend to false")


@pytest.mark.parametrize(
    ("item", "refusal"),
    [
        (TWO_GROUPS, ("NotResizable", WHICH)),
        (annotated(TWO_GROUPS, worker_group="tpu"), ("NotResizable", WHICH)),
        (ray_cluster(workerGroupSpecs=None), ("NotResizable", WHICH)),
        (
            ray_cluster(enableInTreeAutoscaling=True),
            ("OtherScaler", "Ray's autoscaler manages it; turn off enableInTreeAutoscaling"),
        ),
        (ray_cluster(suspend=True), SUSPENDED),
        (ray_cluster({"suspend": True}), SUSPENDED),
        (ray_cluster(managedBy="ray.io/kuberay-operator"), None),
    ],
)
def test_what_cannot_be_resized_is_refused_with_the_remedy(item, refusal):
    assert read(item).scaling.refusal == refusal


def test_a_cluster_that_another_controller_manages_is_refused():
    assert read(ray_cluster(managedBy="other")).scaling.refusal.reason == "OtherScaler"
