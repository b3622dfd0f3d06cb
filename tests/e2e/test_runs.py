"""Reruns, re-applies, restores, deleted pools and TTLs."""

import copy
import time

import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.waiting import becomes, stays, until


def work_of(cluster, name):
    return cluster.status(name).get("ledger", {}).get("workSeconds", 0)


def await_ready(cluster, name, replicas):
    becomes(lambda: cluster.status(name).get("readyReplicas"), replicas)


def finish_and_vanish(cluster, job):
    def is_gone():
        for pod in cluster.pods(job["metadata"]["name"]):
            cluster.end_pod(pod)
        return not cluster.api.find(cluster.path_of(job))

    until(is_gone, 60)


def test_a_manifest_applied_again_after_its_job_expired_is_a_new_run(cluster, operator):
    cluster.add_nodes(2)
    job = objects.job("a", ttlSecondsAfterFinished=0)
    manifest = (job, objects.malleable_job(job))
    cluster.apply(*manifest)
    await_ready(cluster, "a", 2)
    cluster.report("a", 1)
    finish_and_vanish(cluster, job)
    becomes(lambda: cluster.phase("a"), "Succeeded")
    first = cluster.status("a")
    time.sleep(1)

    cluster.apply(*manifest)

    becomes(lambda: (cluster.phase("a"), cluster.running("a")), ("Running", 2))
    second = cluster.status("a")
    assert second["targetUID"] == cluster.get(job)["metadata"]["uid"] != first["targetUID"]
    assert second["startTime"] > first["startTime"]
    assert (second["progress"] < 0.1, "finishTime" in second) == (True, False)
    assert "hesrpt.io/progress" not in cluster.get(manifest[1])["metadata"]["annotations"]


def test_editing_the_size_and_applying_the_whole_manifest_is_no_contest(cluster, operator):
    cluster.add_nodes(3)
    job = objects.job("a")
    for hours in range(1, 6):
        cluster.apply(job, objects.malleable_job(job, f"{hours}h"))

        becomes(lambda: cluster.status("a").get("observedGeneration"), hours)
        becomes(lambda: (cluster.widths(), cluster.reason("a", "Scaled")), ({"a": 3}, "UpToDate"))


@pytest.mark.parametrize("example", ["elastic-job", "sharded-job", "three-jobs"])
def test_an_example_can_be_applied_again_while_it_runs(cluster, operator, example):
    cluster.add_nodes(4, cpu="16", memory="64Gi")
    path = ROOT / "manifests" / "examples" / f"{example}.yaml"

    def wanted():
        deployments = cluster.api.items(cluster.path("apps/v1", "Deployment"))
        return sum(cluster.widths().values()) + sum(it["spec"]["replicas"] for it in deployments)

    for _ in range(2):
        cluster.kubectl("apply", "-f", path)

        becomes(lambda: (wanted(), cluster.running()), (4, 4))


def test_a_job_that_ends_and_expires_while_no_operator_runs_reaches_a_final_phase(
    cluster, start_operator
):
    cluster.add_nodes(2)
    first = start_operator()
    job = cluster.submit(objects.job("a", ttlSecondsAfterFinished=0))
    await_ready(cluster, "a", 2)
    first.kill()
    finish_and_vanish(cluster, job)

    start_operator()

    becomes(lambda: cluster.phase("a"), "Failed")
    assert "gone before it was seen to end" in cluster.status("a")["failureMessage"]


def test_a_job_that_ends_after_its_pool_is_deleted_succeeds_and_expires(cluster, operator):
    cluster.add_nodes(2)
    pool = cluster.create(objects.pool("gone"))
    cluster.submit("a", pool="gone")
    await_ready(cluster, "a", 2)
    cluster.api.delete(cluster.path_of(pool))
    becomes(lambda: cluster.reason("a", "Accepted"), "PoolMissing")

    cluster.complete("a")
    becomes(lambda: cluster.phase("a"), "Succeeded")
    cluster.edit("a", ttlSecondsAfterFinished=3600)
    stays(lambda: cluster.phase("a"), "Succeeded", 1)
    cluster.edit("a", ttlSecondsAfterFinished=1)

    becomes(cluster.statuses, {})
    assert "Complete" in cluster.job_conditions("a")


@pytest.mark.parametrize("operator_is_up", [False, True])
def test_a_job_restored_from_a_backup_carries_on_with_its_work(
    cluster, start_operator, operator_is_up
):
    cluster.add_nodes(2)
    first = start_operator()
    job = objects.job("a")
    cluster.submit(copy.deepcopy(job))
    await_ready(cluster, "a", 2)
    backup = cluster.status("a")
    backup["ledger"]["workSeconds"] = 1800
    backup["startTime"] = "2020-01-01T00:00:00.000000Z"
    if not operator_is_up:
        first.kill()
    cluster.api.delete(cluster.mjob_path("a"))
    cluster.api.delete(cluster.path_of(job))
    becomes(cluster.pods, [])

    cluster.submit(job)
    if operator_is_up:
        await_ready(cluster, "a", 2)
    cluster.api.patch(f"{cluster.mjob_path('a')}/status", {"status": backup})
    if not operator_is_up:
        start_operator()

    uid = cluster.get(job)["metadata"]["uid"]
    becomes(lambda: (cluster.status("a")["targetUID"], cluster.running("a")), (uid, 2))
    assert cluster.status("a")["startTime"] == backup["startTime"]
    assert 1800 <= work_of(cluster, "a") < 1900
