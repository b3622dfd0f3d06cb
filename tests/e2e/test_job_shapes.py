"""batch/v1 Jobs in their three shapes, and the kinds that are resized through /scale."""

import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.waiting import becomes, stays, until

ELASTIC = {"hesrpt.io/elastic": "true"}
SHAPES = {
    "work queue": {},
    "fixed completions": {"completions": 50},
    "indexed shards": {"completions": 50, "completionMode": "Indexed"},
    "elastic": {"completions": 1, "completionMode": "Indexed", "annotations": ELASTIC},
}


def indexes(cluster, name):
    key = "batch.kubernetes.io/job-completion-index"
    return sorted(int(pod["metadata"]["annotations"][key]) for pod in cluster.pods(name))


def go_4_0_4(cluster, name):
    for suspend, pods in ((False, 4), (True, 0), (False, 4)):
        cluster.edit(name, suspend=suspend)
        becomes(lambda: len(cluster.pods(name)), pods)
        becomes(lambda: cluster.status(name).get("readyReplicas"), pods)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_job_that_goes_4_0_4_neither_completes_nor_fails(cluster, operator, shape):
    cluster.add_nodes(4)
    job = cluster.submit(objects.job("a", backoffLimit=0, **SHAPES[shape]))

    go_4_0_4(cluster, "a")

    assert cluster.job_conditions("a") == set()
    assert "failed" not in cluster.get(job)["status"]
    assert cluster.phase("a") == "Running"


@pytest.mark.parametrize("kind", ["Deployment", "StatefulSet", "ReplicaSet"])
def test_a_scalable_kind_goes_4_0_4_and_ends_when_it_says_so(cluster, operator, kind):
    cluster.add_nodes(4)
    target = cluster.submit(objects.deployment("a", kind=kind))
    go_4_0_4(cluster, "a")

    cluster.report("a", 1)

    becomes(lambda: (cluster.phase("a"), cluster.get(target)["spec"]["replicas"]), ("Succeeded", 0))


def test_a_deployments_pods_are_its_own_though_its_replica_set_inherits_its_consent(
    cluster, operator
):
    cluster.add_nodes(4)
    cluster.submit(objects.deployment("a"))
    becomes(lambda: cluster.status("a").get("readyReplicas"), 4)

    [replica_set] = cluster.api.items(cluster.path("apps/v1", "ReplicaSet"))
    assert replica_set["metadata"]["annotations"]["hesrpt.io/job"] == "a"
    assert operator.metric("hesrpt_pool_capacity_slots") == 4


def test_index_0_survives_a_shrink_from_8_to_1(cluster, operator):
    cluster.add_nodes(8)
    cluster.submit(objects.job("a", **SHAPES["elastic"]))
    becomes(lambda: indexes(cluster, "a"), list(range(8)))
    first = min(cluster.pods("a"), key=lambda pod: pod["metadata"]["name"])["metadata"]["uid"]

    cluster.edit("a", maxReplicas=1)

    becomes(lambda: indexes(cluster, "a"), [0])
    assert cluster.pods("a")[0]["metadata"]["uid"] == first


def test_a_sharded_job_keeps_its_completions_and_gets_no_more_than_its_shards(cluster, operator):
    cluster.add_nodes(16)
    sharded = cluster.submit(objects.job("sharded", completions=100, completionMode="Indexed"))
    cluster.submit("other", "1000h")
    ended = set()

    def end_97_shards():
        for pod in cluster.pods("sharded")[: 97 - len(ended)]:
            if pod["status"]["phase"] == "Running" and pod["metadata"]["name"] not in ended:
                ended.add(pod["metadata"]["name"])
                cluster.end_pod(pod)
        return cluster.get(sharded)["status"].get("succeeded") == 97

    until(end_97_shards, 90)

    becomes(cluster.widths, {"sharded": 3, "other": 13})
    becomes(lambda: cluster.reason("sharded", "Allocated"), "ShardsLeft")
    assert cluster.get(sharded)["spec"]["completions"] == 100


def test_a_work_queue_is_left_alone_after_its_first_success_but_gives_up_room(cluster, operator):
    cluster.add_nodes(4)
    cluster.submit("queue")
    becomes(cluster.running, 4)
    cluster.end_pod(cluster.pods("queue")[0])
    becomes(lambda: cluster.reason("queue", "Allocated"), "Draining")

    cluster.submit("urgent", "1m")

    becomes(cluster.widths, {"queue": 4, "urgent": 1})
    stays(lambda: cluster.running("queue"), 3, 1)


def test_a_failed_job_frees_its_nodes_and_has_no_slowdown(cluster, operator):
    cluster.add_nodes(4)
    cluster.submit(objects.job("doomed", backoffLimit=0))
    cluster.submit("next", "100h")
    becomes(lambda: cluster.running("doomed"), 4)

    cluster.end_pod(cluster.pods("doomed")[0], "Failed")

    becomes(cluster.widths, {"next": 4})
    becomes(lambda: cluster.phase("doomed"), "Failed")
    assert "slowdown" not in cluster.status("doomed")
    assert operator.metric("hesrpt_slowdown_count") == 0


def test_a_listed_kind_is_never_taken_to_zero_unless_it_is_listed_as_parkable(cluster, operator):
    cluster.add_nodes(4)
    swarm = cluster.submit(objects.consenting("example.com/v1", "Swarm", "swarm", {"size": 0}))
    cluster.api.patch(f"{cluster.path_of(swarm)}/status", {"status": {"selector": "app=swarm"}})
    becomes(lambda: cluster.get(swarm)["spec"]["size"], 4)
    pods = [cluster.create(objects.pod(f"bee-{index}", {"app": "swarm"})) for index in range(4)]
    becomes(lambda: cluster.status("swarm").get("readyReplicas"), 4)

    cluster.submit("urgent", "10s")

    becomes(lambda: cluster.get(swarm)["spec"]["size"], 1)
    for pod in pods[1:]:
        cluster.api.delete(cluster.path_of(pod))
    becomes(cluster.widths, {"urgent": 3})
    cluster.edit("swarm", suspend=True)
    becomes(lambda: cluster.phase("swarm"), "Suspended")
    assert cluster.get(swarm)["spec"]["size"] == 1
