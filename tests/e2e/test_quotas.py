"""A namespace's jobs share its ResourceQuota, under the real quota admission and Job controller."""

from collections import Counter

from tests.e2e.rig import objects
from tests.e2e.rig.objects import GPU
from tests.e2e.rig.waiting import becomes, stays, until

SUBMIT = ("submit", "--image=trainer", "--gpus=1")


def gpus_under_a_quota(cluster, gpus, quota):
    cluster.add_nodes(1, **{GPU: str(gpus)})
    cluster.create(objects.pool("default", slot={GPU: 1}))
    cluster.kubectl("create", "quota", "team", f"--hard=requests.{GPU}={quota}")
    until(lambda: cluster.api.get(cluster.path("v1", "ResourceQuota", "team"))["status"])


def pods(cluster):
    return Counter(pod["metadata"]["labels"]["hesrpt.io/submitted"] for pod in cluster.pods())


def test_a_long_job_is_shrunk_once_and_far_enough_for_a_rigid_one(cluster, start_operator, user):
    gpus_under_a_quota(cluster, 8, quota=6)
    operator = start_operator()
    user(*SUBMIT, "long", "--size=100h", "--work-queue")
    becomes(cluster.running, 6)

    user(*SUBMIT, "rigid", "--replicas=4", "--size=20m", "--p=1")

    becomes(lambda: pods(cluster), {"long": 2, "rigid": 4}, 30)
    becomes(lambda: cluster.reason("long", "Allocated"), "WaitingForQuota")
    assert "ResourceQuota team" in cluster.condition("long", "Allocated")["message"]
    stays(cluster.widths, {"long": 2, "rigid": 4}, 7)
    resizes = cluster.status("long")["resizes"]
    assert resizes <= 3

    operator.kill()
    until(start_operator().leads, 60)
    stays(cluster.widths, {"long": 2, "rigid": 4}, 7)
    assert cluster.status("long")["resizes"] == resizes

    user("cancel", "rigid")
    becomes(lambda: pods(cluster), {"long": 6})


def test_a_short_job_whose_pods_were_refused_gets_quota_from_a_long_one(cluster, operator, user):
    gpus_under_a_quota(cluster, 4, quota=2)
    user(*SUBMIT, "long", "--size=100h", "--max-replicas=2", "--work-queue")
    becomes(cluster.running, 2)

    user(*SUBMIT, "short", "--size=5m", "--max-replicas=2", "--work-queue")

    becomes(lambda: pods(cluster), {"short": 2}, 40)
    stays(cluster.widths, {"long": 0, "short": 2}, 3)
    assert cluster.reason("long", "Allocated") == "WaitingForQuota"
