"""How each kind is read, and what a resize writes to it."""

import pytest

from hesrpt.backends.kube.kinds.base import resize_patch
from hesrpt.backends.kube.kinds.catalogue import BUILT_IN
from hesrpt.control.snapshot import Limits
from tests.e2e.rig import objects

KINDS = {kind.resource.kind: kind for kind in BUILT_IN}
SELECTOR = {"matchLabels": {"app": "a"}}
ELASTIC = {"hesrpt.io/elastic": "true"}
INDEXED = {"completionMode": "Indexed", "completions": 4, "parallelism": 4}


def read(item, status=None, **metadata):
    item["metadata"] |= {"namespace": "ns", "uid": "uid", **metadata}
    item["metadata"]["creationTimestamp"] = "2026-01-01T00:00:00Z"
    return KINDS[item["kind"]].read(item | {"status": status or {}})


def job(annotations=None, **spec):
    return objects.job("a", annotations=annotations, selector=SELECTOR, **spec)


def pytorch_job(master=False, **elastic):
    roles = {"Worker": {"replicas": 3}} | ({"Master": {}} if master else {})
    policy = {"minReplicas": 2, "maxReplicas": 6, "maxRestarts": 100} | elastic
    spec = {"pytorchReplicaSpecs": roles, "elasticPolicy": policy}
    return objects.consenting("kubeflow.org/v1", "PyTorchJob", "a", spec)


def ray_cluster(groups=1, **group):
    specs = [{"groupName": f"g{n}", "replicas": 9, "maxReplicas": 5} | group for n in range(groups)]
    return objects.consenting("ray.io/v1", "RayCluster", "a", {"workerGroupSpecs": specs})


def written(item, replicas):
    workload = read(item)
    patch = resize_patch(workload, workload.scaling, replicas)
    assert {"op": "test", "path": "/metadata/uid", "value": "uid"} in patch
    return {step["path"]: step["value"] for step in patch if step["op"] == "add"}


@pytest.mark.parametrize(
    ("item", "replicas", "changes"),
    [
        (job(**INDEXED), 2, {"/spec/parallelism": 2}),
        (job(ELASTIC, **INDEXED), 2, {"/spec/parallelism": 2, "/spec/completions": 2}),
        (job(ELASTIC, **INDEXED), 0, {"/spec/parallelism": 0}),
        (objects.deployment("a"), 3, {"/spec/replicas": 3}),
        (pytorch_job(), 0, {"/spec/runPolicy": {"suspend": True}}),
        (ray_cluster(), 2, {"/spec/workerGroupSpecs/0/replicas": 2}),
    ],
)
def test_a_resize_writes_only_what_is_safe(item, replicas, changes):
    assert written(item, replicas) == changes


@pytest.mark.parametrize(
    ("item", "limits"),
    [
        (job(**INDEXED), Limits(shards_left=4)),
        (job(ELASTIC | {"hesrpt.io/replica-range": "2:8"}, **INDEXED), Limits(2, 8)),
        (pytorch_job(master=True), Limits(1, 5)),
        (ray_cluster(minReplicas=2), Limits(2, 5, zero_is_safe=False)),
    ],
)
def test_a_workloads_own_limits_are_read(item, limits):
    assert read(item).scaling.limits == limits


@pytest.mark.parametrize(
    ("item", "reason"),
    [
        (job(suspend=True), "TargetSuspended"),
        (job(ELASTIC), "NotResizable"),
        (job(ELASTIC | {"hesrpt.io/replica-range": "8:2"}, **INDEXED), "NotResizable"),
        (pytorch_job(maxRestarts=3), "NotResizable"),
        (pytorch_job(metrics=[{}]), "OtherScaler"),
        (ray_cluster(groups=2), "NotResizable"),
    ],
)
def test_what_a_resize_would_break_is_refused(item, reason):
    assert read(item).scaling.refusal.reason == reason


@pytest.mark.parametrize(("spec", "draining"), [({}, True), (INDEXED, False)])
def test_a_first_success_ends_the_resizing_of_a_work_queue_but_not_of_shards(spec, draining):
    status = {"uncountedTerminatedPods": {"succeeded": ["uid"]}}

    assert read(job(**spec), status).scaling.draining is draining


def test_a_failure_is_read_with_its_reason():
    failed = {"type": "Failed", "status": "True", "reason": "DeadlineExceeded", "message": "late"}

    outcome = read(job(), {"conditions": [failed]}).scaling.outcome

    assert (outcome.succeeded, outcome.cause) == (False, "DeadlineExceeded: late")


def test_without_consent_nothing_more_is_read():
    assert read(job(), annotations={}).scaling is None
