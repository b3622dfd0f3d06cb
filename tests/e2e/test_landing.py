"""Grants that can start, on unlike nodes and beside other pods, under the real scheduler."""

import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.objects import GPU
from tests.e2e.rig.waiting import becomes, stays, until


def with_gpus(gpus):
    return {"requests": {GPU: gpus}}


def running(cluster):
    return {name: cluster.running(name) for name in cluster.statuses()}


def capacity(operator):
    return operator.metric("hesrpt_pool_capacity_slots", pool="default")


def test_jobs_that_need_the_same_few_nodes_share_those_and_others_get_the_rest(cluster, operator):
    cluster.add_nodes(4)
    cluster.add_nodes(4, "gpu", **{GPU: "1"})
    on_gpus = {"requests": {GPU: 1, "cpu": 3}}
    cluster.submit(objects.job("long", on_gpus), "1000h")
    becomes(lambda: running(cluster), {"long": 4})

    cluster.submit(objects.job("short", on_gpus), "5m")
    becomes(lambda: running(cluster), {"long": 0, "short": 4})

    cluster.submit("anywhere", "1000h")
    becomes(lambda: running(cluster), {"long": 0, "short": 4, "anywhere": 4})
    assert len(cluster.pods()) == 8


def test_a_job_that_can_go_anywhere_gives_up_the_nodes_that_another_needs(cluster, operator):
    cluster.add_nodes(4)
    cluster.add_nodes(2, "gpu", **{GPU: "1"})
    cluster.submit("anywhere", "1000h")
    becomes(cluster.running, 6)

    cluster.submit(objects.job("short", {"requests": {GPU: 1, "cpu": 3}}), "5m")

    becomes(lambda: running(cluster), {"anywhere": 4, "short": 2}, 60)


@pytest.mark.parametrize("kind", [objects.job, objects.deployment])
def test_a_replica_of_a_whole_node_starts_among_scattered_small_ones(cluster, operator, kind):
    cluster.add_nodes(4, **{GPU: "8"})
    cluster.create(objects.pool("default", slot={GPU: 1}))
    cluster.submit(kind("thin", with_gpus(1)), "1000h")
    becomes(cluster.running, 32)

    cluster.submit(objects.job("wide", with_gpus(8)), "10m", maxReplicas=1)

    becomes(lambda: running(cluster), {"thin": 24, "wide": 1}, 60)


def test_nobody_is_cut_for_a_replica_that_cannot_land(cluster, operator):
    cluster.add_nodes(2, **{GPU: "8"})
    cluster.create(objects.pool("default", slot={GPU: 1}))
    for node in ("node-0", "node-1"):
        cluster.create(objects.pod(f"on-{node}", nodeName=node, **with_gpus(1)))
    cluster.submit(objects.job("thin", with_gpus(1)), "1000h")
    becomes(lambda: cluster.running("thin"), 14)

    cluster.submit(objects.job("wide", with_gpus(8)), "10m")

    becomes(lambda: cluster.reason("wide", "Allocated"), "Fragmented")
    stays(cluster.widths, {"thin": 14, "wide": 0}, 3)


def give_pods_a_toleration(cluster):
    version = "admissionregistration.k8s.io/v1"
    pods = {
        "apiGroups": [""],
        "apiVersions": ["v1"],
        "operations": ["CREATE"],
        "resources": ["pods"],
    }
    value = f'{{"key": "{GPU}", "operator": "Exists"}}'
    patch = f'[JSONPatch{{op: "add", path: "/spec/tolerations/-", value: {value}}}]'
    policy = {
        "matchConstraints": {"resourceRules": [pods]},
        "reinvocationPolicy": "Never",
        "mutations": [{"patchType": "JSONPatch", "jsonPatch": {"expression": patch}}],
    }
    named = {"apiVersion": version, "metadata": {"name": "tolerate"}}
    cluster.create(
        named | {"kind": "MutatingAdmissionPolicy", "spec": policy},
        named | {"kind": "MutatingAdmissionPolicyBinding", "spec": {"policyName": "tolerate"}},
    )
    path = f"{cluster.path('v1', 'Pod')}?dryRun=All"
    until(
        lambda: GPU in str(cluster.api.call("POST", path, objects.pod("a"))["spec"]["tolerations"])
    )


@pytest.mark.parametrize("already_running", [0, 2])
def test_pods_that_get_their_toleration_at_admission_run(cluster, operator, already_running):
    cluster.add_nodes(4, taints=[GPU])
    cluster.create(objects.pool("default", tolerations=[{"key": GPU, "operator": "Exists"}]))
    give_pods_a_toleration(cluster)
    job = cluster.create(objects.job("a", parallelism=already_running))
    becomes(cluster.running, already_running)
    first = {pod["metadata"]["name"] for pod in cluster.pods()}

    cluster.create(objects.malleable_job(job))

    becomes(cluster.running, 4)
    assert first <= {pod["metadata"]["name"] for pod in cluster.pods()}
    becomes(lambda: cluster.condition("a", "Confined"), {})


def priority_class(name, value):
    metadata = {"name": name, "labels": {"test": ""}}
    version = "scheduling.k8s.io/v1"
    return {"apiVersion": version, "kind": "PriorityClass", "metadata": metadata, "value": value}


@pytest.mark.parametrize(("theirs", "ours"), [(-1, None), (0, 10)])
def test_room_that_its_pods_would_preempt_is_free(cluster, operator, theirs, ours):
    cluster.add_nodes(4)
    cluster.create(priority_class("theirs", theirs), priority_class("ours", ours or 0))
    cluster.create(priority_class("higher", 100))
    for index, name in enumerate(["theirs"] * 3 + ["higher"]):
        cluster.create(objects.pod(f"other-{index}", priorityClassName=name))
    becomes(cluster.running, 4)

    cluster.submit(objects.job("a", {"priorityClassName": "ours"} if ours else {}))

    becomes(lambda: (cluster.widths(), cluster.running("a")), ({"a": 3}, 3))


def test_small_pods_with_the_annotation_and_no_job_count_as_any_others(cluster, operator):
    cluster.add_nodes(4)
    cluster.create(objects.deployment("web", {"requests": {"cpu": "100m"}}, replicas=3))
    becomes(cluster.running, 3)

    cluster.submit("a")

    becomes(lambda: cluster.running("a"), 4)


def test_a_pod_that_is_being_resized_in_place_counts_as_the_scheduler_counts_it(cluster, operator):
    cluster.add_nodes(1, cpu="8")
    cluster.create(objects.pool("default", slot={"cpu": 1}))

    def containers(**cpus):
        return [
            {"name": name, "image": "none", "resources": {"requests": {"cpu": str(cpu)}}}
            for name, cpu in cpus.items()
        ]

    pod = objects.pod("swapping") | {"spec": {"containers": containers(a=4, b=1)}}
    cluster.create(pod)
    becomes(cluster.running, 1)
    statuses = [each | {"state": {"running": {}}} for each in containers(a=4, b=1)]
    cluster.api.patch(f"{cluster.path_of(pod)}/status", {"status": {"containerStatuses": statuses}})
    cluster.api.patch(
        f"{cluster.path_of(pod)}/resize", {"spec": {"containers": containers(a=1, b=4)}}
    )

    cluster.submit(objects.job("a", {"requests": {"cpu": 1}}))

    becomes(lambda: (capacity(operator), cluster.widths(), cluster.running("a")), (3, {"a": 3}, 3))
