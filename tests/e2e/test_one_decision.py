"""Memory, fragments, quotas and failing GPUs, under the real scheduler and Job controller."""

from tests.e2e.rig import objects
from tests.e2e.rig.objects import GPU
from tests.e2e.rig.waiting import becomes, stays, until


def gpu_pool(cluster, nodes):
    cluster.add_nodes(nodes, memory="480Gi", **{GPU: "8"})
    cluster.create(objects.pool("default", slot={GPU: 1}))


def job(name, gpus, memory="1Gi", **spec):
    return objects.job(name, {"requests": {GPU: gpus, "memory": memory}}, **spec)


def running(cluster):
    return {name: cluster.running(name) for name in cluster.statuses()}


def test_a_short_job_gets_the_memory_that_a_long_one_had_filled(cluster, operator):
    gpu_pool(cluster, 2)
    cluster.submit(job("long", 1, "120Gi"), "1000h")
    becomes(cluster.running, 8)

    cluster.submit(job("short", 1, "48Gi"), "5m", maxReplicas=2)

    becomes(lambda: running(cluster), {"long": 7, "short": 2}, 60)
    assert cluster.widths() == {"long": 7, "short": 2}


def test_way_is_made_for_a_whole_node_job_that_was_created_with_its_pod(cluster, operator):
    gpu_pool(cluster, 2)
    cluster.submit(job("thin", 1), "1000h", maxReplicas=4)
    becomes(cluster.running, 4)
    assert len({pod["spec"]["nodeName"] for pod in cluster.pods()}) == 2

    cluster.submit(job("wide", 8, parallelism=1, completions=9), "1000h", maxReplicas=1)

    becomes(lambda: running(cluster), {"thin": 4, "wide": 1}, 60)


def test_a_job_behind_unparkable_pods_is_told_which_they_are(cluster, operator):
    gpu_pool(cluster, 2)
    for number in (0, 1):
        pods = {"requests": {GPU: 1}, "nodeSelector": {"kubernetes.io/hostname": f"node-{number}"}}
        cluster.submit(objects.job(f"dot-{number}", pods), "1000h", maxReplicas=1, parkable=False)
    becomes(cluster.running, 2)

    cluster.submit(job("wide", 8), "10m")

    becomes(lambda: cluster.reason("wide", "Allocated"), "Fragmented")
    message = cluster.condition("wide", "Allocated")["message"]
    assert [pod["metadata"]["name"] in message for pod in cluster.pods()] == [True, True]


def test_no_replica_is_removed_because_its_neighbours_node_has_lost_a_gpu(cluster, operator):
    gpu_pool(cluster, 2)
    cluster.submit(job("train", 8), "1000h")
    becomes(cluster.running, 2)

    cluster.api.patch("/api/v1/nodes/node-0/status", {"status": {"allocatable": {GPU: "7"}}})

    stays(cluster.widths, {"train": 2}, 3)


def test_of_two_jobs_that_split_a_resource_quota_one_runs_whole(cluster, operator):
    cluster.add_nodes(8)
    quota = {"apiVersion": "v1", "kind": "ResourceQuota", "metadata": {"name": "pods"}}

    def allow(pods):
        # The operator does not foresee a quota that has scopes.
        spec = {"hard": {"pods": str(pods)}, "scopes": ["NotTerminating"]}
        cluster.apply(quota | {"spec": spec})
        until(lambda: cluster.get(quota).get("status", {}).get("hard") == {"pods": str(pods)})

    for name, pods in (("first", 3), ("second", 6)):
        allow(pods)
        cluster.submit(name, "1000h", minReplicas=4, maxReplicas=4)
        becomes(cluster.running, pods)

    until(lambda: 4 in running(cluster).values(), 180)
