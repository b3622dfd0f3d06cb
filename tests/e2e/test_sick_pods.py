"""Pods that cannot start, or are stuck, harm no healthy one. tests/nodes has a real crash loop."""

import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.waiting import becomes, stays, until

ELASTIC = {"hesrpt.io/elastic": "true"}


def complaint(cluster, name):
    return cluster.condition(name, "Scaled").get("message", "")


def test_a_missing_image_is_named_at_once_and_its_room_lent_within_a_minute(cluster, operator):
    cluster.add_nodes(4)
    cluster.submit("healthy", "1000h")
    cluster.submit(objects.job("typo", {"image": "missing"}), "5m")

    until(lambda: "ImagePullBackOff" in complaint(cluster, "typo"), 15)
    becomes(lambda: (cluster.widths()["typo"], cluster.running("healthy")), (0, 4), 50)
    becomes(lambda: cluster.status("typo").get("estimatedFinishTime"), None)


@pytest.mark.parametrize(
    "ranks",
    [
        objects.deployment("ranks", kind="StatefulSet", podManagementPolicy="Parallel"),
        objects.job("ranks", None, ELASTIC, completionMode="Indexed", parallelism=1, completions=1),
    ],
    ids=["StatefulSet", "elastic Job"],
)
def test_rank_0_on_a_dead_node_is_named_and_no_healthy_rank_goes(cluster, operator, ranks):
    cluster.add_nodes(4)
    cluster.submit(ranks)
    becomes(cluster.running, 4)
    cluster.submit("other", "1000h")
    first, *healthy = cluster.pods("ranks")

    cluster.set_node_ready(first["spec"]["nodeName"], False)

    until(lambda: first["metadata"]["name"] in complaint(cluster, "ranks"))
    stays(lambda: cluster.pods("ranks")[1:], healthy, 35)


def test_no_healthy_job_is_parked_for_a_pod_on_a_deleted_node(cluster, operator):
    cluster.add_nodes(2)
    cluster.submit("safe", "1000h", maxReplicas=1)
    cluster.submit("lost", "1h", maxReplicas=1)
    becomes(cluster.running, 2)
    (lost,), safe = cluster.pods("lost"), cluster.pods("safe")

    cluster.api.delete(f"/api/v1/nodes/{lost['spec']['nodeName']}")

    becomes(cluster.widths, {"safe": 1, "lost": 0}, 15)
    assert cluster.pods("safe") == safe


def test_room_is_not_held_for_pods_that_a_job_is_backing_off_from(cluster, operator):
    cluster.add_nodes(4)
    cluster.submit(objects.job("crashing", backoffLimit=1000), "5m")
    becomes(cluster.running, 4)
    cluster.submit("healthy", "1000h")

    # One by one, so that the operator sees each count on the way down.
    for failed, pod in enumerate(cluster.pods("crashing"), 1):
        cluster.end_pod(pod, "Failed")
        stays(lambda: cluster.running("crashing"), 4 - failed, 1)

    becomes(lambda: cluster.running("healthy"), 4, 55)
    becomes(lambda: cluster.reason("crashing", "Scaled"), "PodsCrashing")


def test_room_is_not_held_for_indexes_that_have_failed_for_good(cluster, operator):
    cluster.add_nodes(4)
    shards = {"completionMode": "Indexed", "completions": 4, "backoffLimitPerIndex": 0}
    cluster.submit(objects.job("shards", **shards), "5m")
    becomes(cluster.running, 4)
    cluster.submit("other", "1000h")

    for pod in cluster.pods("shards")[:3]:
        cluster.end_pod(pod, "Failed")

    becomes(cluster.widths, {"shards": 1, "other": 3}, 20)
