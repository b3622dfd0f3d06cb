"""Jobs of one exact width, by flag and by annotation, under the real controllers."""

from tests.e2e.rig import objects
from tests.e2e.rig.cluster import Cluster
from tests.e2e.rig.waiting import becomes, stays, until

SUBMIT = ("submit", "--image=trainer", "--cpu=3")


def labelled(item, **annotations):
    own = {f"hesrpt.io/{key.replace('_', '-')}": text for key, text in annotations.items()}
    metadata = {"name": item["metadata"]["name"], "labels": {"hesrpt.io/pool": "default"}}
    return item | {"metadata": metadata | {"annotations": own}}


def pods_of(cluster, name):
    pods = cluster.pods()
    return [pod for pod in pods if pod["metadata"]["labels"].get("hesrpt.io/submitted") == name]


def events(cluster, name, reason):
    selector = f"fieldSelector=involvedObject.name={name},reason={reason}"
    return cluster.api.items(f"{cluster.path('v1', 'Event')}?{selector}")


def test_a_job_waits_until_all_of_it_has_room_and_ends_when_all_of_it_has(cluster, operator, user):
    cluster.add_nodes(4)
    user(*SUBMIT, "first", "--replicas=3", "--size=1000h")
    becomes(cluster.running, 3)

    user(*SUBMIT, "second", "--replicas=2", "--size=1m", "--torchrun", "--", "train.py")
    becomes(lambda: cluster.reason("second", "Allocated"), "Outranked")
    assert cluster.widths() == {"first": 3, "second": 0}

    # The replicas that are left keep running, and the freed node makes room for the second job.
    done, *others = pods_of(cluster, "first")
    cluster.end_pod(done)
    becomes(cluster.widths, {"first": 2, "second": 2})
    becomes(cluster.running, 4)
    assert pods_of(cluster, "first") == others
    for pod in others:
        cluster.end_pod(pod)
    becomes(lambda: cluster.phase("first"), "Succeeded")


def test_no_pod_is_made_while_a_quota_has_room_for_only_some(cluster, operator, user):
    cluster.add_nodes(8)
    cluster.kubectl("create", "quota", "team", "--hard=pods=5")
    until(lambda: cluster.api.get(cluster.path("v1", "ResourceQuota", "team"))["status"])
    assert "for only 5 of its 6 replicas" in user(*SUBMIT, "wide", "--replicas=6", code=2)
    user(*SUBMIT, "first", "--replicas=3")
    becomes(cluster.running, 3)

    with cluster.never_more_pods_than(3):
        user(*SUBMIT, "second", "--replicas=3")
        becomes(lambda: cluster.reason("second", "Allocated"), "WaitingForQuota")
        assert "ResourceQuota team" in cluster.condition("second", "Allocated")["message"]
        user("cancel", "first")
        becomes(lambda: len(pods_of(cluster, "second")), 3)


def test_nobody_is_shrunk_for_a_job_that_its_quota_keeps_out(cluster, plane, operator, user):
    cluster.add_nodes(4)
    other = Cluster(plane)
    try:
        other.submit(objects.job("big"), "1000h")
        becomes(other.running, 4)
        cluster.kubectl("create", "quota", "team", "--hard=pods=3")
        until(lambda: cluster.api.get(cluster.path("v1", "ResourceQuota", "team"))["status"])

        user(*SUBMIT, "wide", "--replicas=4", "--size=1m", "--force")
        until(lambda: "ResourceQuota" in str(cluster.condition("wide", "Allocated")))
        stays(lambda: other.status("big")["resizes"], 1, 7)

        cluster.kubectl("delete", "quota", "team")
        becomes(cluster.running, 4)
    finally:
        other.clean_up()


def test_a_job_of_its_own_namespace_is_shrunk_to_free_its_quota(cluster, operator, user):
    cluster.add_nodes(4)
    cluster.kubectl("create", "quota", "team", "--hard=pods=4")
    until(lambda: cluster.api.get(cluster.path("v1", "ResourceQuota", "team"))["status"])
    user(*SUBMIT, "big", "--size=1000h")
    becomes(cluster.running, 4)

    user(*SUBMIT, "wide", "--replicas=3", "--size=1m")

    becomes(lambda: (len(pods_of(cluster, "wide")), len(pods_of(cluster, "big"))), (3, 1))


def test_a_labelled_workload_follows_its_annotations(cluster, operator):
    cluster.add_nodes(6)
    notebook = cluster.create(labelled(objects.deployment("a", kind="StatefulSet"), replicas="one"))
    cluster.create(labelled(objects.deployment("b"), max_replicas="2"))

    def annotate(**texts):
        annotations = labelled(notebook, **texts)["metadata"]["annotations"]
        cluster.api.patch(cluster.path_of(notebook), {"metadata": {"annotations": annotations}})

    def bounds():
        spec = cluster.api.get(cluster.mjob_path("a"))["spec"]
        return spec["minReplicas"], spec.get("maxReplicas"), spec["parkable"]

    becomes(lambda: cluster.running("b"), 2)
    until(lambda: "a" in cluster.statuses())
    becomes(lambda: cluster.reason("a", "Accepted"), "InvalidAnnotation")

    annotate(replicas="1")
    becomes(bounds, (1, 1, False))
    becomes(lambda: cluster.running("a"), 1)
    annotate(replicas="3")
    becomes(lambda: cluster.running("a"), 3)
    becomes(lambda: cluster.status("a")["resizes"], 2)
    annotate(replicas=None)
    becomes(bounds, (1, None, True))

    cluster.create(labelled(objects.deployment("c", kind="StatefulSet")))
    [warning] = until(lambda: events(cluster, "c", "NoWidth"))
    assert "hesrpt.io/replicas" in warning["message"]
    assert events(cluster, "b", "NoWidth") == []


def test_a_labelled_job_whose_pods_start_in_part_gives_them_up(cluster, start_operator, user):
    cluster.add_nodes(3)
    cluster.create(labelled(objects.job("eager", parallelism=4), replicas="4"))
    becomes(cluster.running, 3)

    start_operator()

    becomes(cluster.running, 0, 60)
    cluster.add_nodes(1, "more")
    becomes(cluster.running, 4, 120)
