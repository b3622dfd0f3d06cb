"""The record of jobs and `hesrpt usage`, with the rights of the built-in roles."""

import time

import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.shell import shell_with_role
from tests.e2e.rig.waiting import becomes, until

SUBMIT = ("--image=trainer", "--work-queue", "--max-replicas=2", "--resize-cost=0")
COUNTS = ("jobs", "succeeded", "failed", "cancelled")


def counts(user):
    total = user.json("usage")["total"]
    return tuple(total[name] for name in COUNTS)


def test_cancelled_expired_and_timed_out_jobs_are_counted_through_a_failover(
    cluster, start_operator, user, tmp_path
):
    cluster.add_nodes(8)
    leader = start_operator()
    until(leader.leads)
    standby = start_operator()
    user("submit", "cancelled", *SUBMIT)
    becomes(lambda: cluster.status("cancelled").get("readyReplicas"), 2)
    began = time.time()
    user("submit", "limited", *SUBMIT, "--time-limit=4s")
    cluster.submit("expired", maxReplicas=2, ttlSecondsAfterFinished=0)
    assert "with a limit of 4s" in user.run("wait", "limited", code=1).stderr
    assert cluster.pods("limited") == []
    cluster.kubectl("wait", "job/limited", "--for=condition=Failed", "--timeout=30s")
    leader.terminate()
    until(standby.leads, 60)
    cluster.complete("expired")
    becomes(lambda: cluster.api.find(cluster.mjob_path("expired")), None)

    [job] = user.json("status", "limited")["jobs"]
    assert job["submitted_by"] == f"system:serviceaccount:{cluster.namespace}:edit"
    assert job["submit_time"] <= job["first_run_time"] < job["finish_time"]
    assert job["running_seconds"] == pytest.approx(4, abs=2)

    # The rerun is another user's, and has a limit of its own.
    admin = shell_with_role(cluster, tmp_path, "admin")
    admin("edit", "limited", "--time-limit=1h")
    admin("rerun", "limited")
    becomes(lambda: cluster.status("limited").get("readyReplicas"), 2)
    least = 2 * (time.time() - began)
    user("cancel", "cancelled", "limited")
    becomes(lambda: counts(user), (4, 1, 1, 2))

    rows = user.json("usage", "--by=job,user")["usage"]
    held = {(row["job"], (row["user"] or "").rpartition(":")[2]): row["slot_hours"] for row in rows}
    assert held.keys() == {
        ("cancelled", "edit"),
        ("limited", "edit"),
        ("limited", "admin"),
        ("expired", ""),
    }
    assert least <= held["cancelled", "edit"] * 3600 <= 2 * (time.time() - began) + 20
    assert held["limited", "edit"] * 3600 == pytest.approx(job["slot_seconds"], abs=0.01)


def test_a_straggler_cannot_be_paused_but_is_stopped_at_its_time_limit(cluster, operator, user):
    cluster.add_nodes(2)
    user("submit", "queue", *SUBMIT, "--time-limit=1h")
    becomes(cluster.running, 2)
    cluster.end_pod(cluster.pods()[0], exit_code=0)
    becomes(lambda: cluster.reason("queue", "Allocated"), "Draining")

    assert "can no longer be paused" in user("pause", "queue", code=2)
    cluster.edit("queue", timeLimit="1s")

    assert "with a limit of 1s" in user.run("wait", "queue", "--timeout=60s", code=1).stderr
    cluster.kubectl("wait", "job/queue", "--for=condition=Failed", "--timeout=30s")
    assert cluster.pods() == []


def test_users_read_only_their_own_namespace_and_cannot_change_the_record(
    cluster, operator, user, tmp_path
):
    cluster.add_nodes(1)
    user("submit", "a", *SUBMIT)
    name = until(lambda: cluster.kubectl("get", "usagerecords", "-oname").stdout.strip())
    viewer = shell_with_role(cluster, tmp_path, "view")

    assert counts(viewer) == (1, 0, 0, 0)
    assert f"counts only {cluster.namespace}" in viewer.run("usage").stderr
    for flags in (("-A",), ("-n", "default")):
        assert "Ask for that right" in viewer("usage", *flags, code=1)
    editor = f"--as=system:serviceaccount:{cluster.namespace}:edit"
    assert "Forbidden" in cluster.kubectl("delete", name, editor, check=False).stderr


def test_a_record_that_is_too_old_is_deleted(cluster, start_operator):
    marks = {"labels": {"hesrpt.io/day": "20200101"}, "annotations": {"hesrpt.io/runs": "1"}}
    head = {"apiVersion": "hesrpt.io/v1alpha1", "kind": "UsageRecord"}
    cluster.create(head | {"metadata": {"name": "old"} | marks, "spec": {}})
    cluster.add_nodes(1)
    start_operator()
    cluster.submit(objects.job("a"))

    def names():
        return [
            each["metadata"]["name"] for each in cluster.api.items(cluster.path(*head.values()))
        ]

    becomes(lambda: ("old" in names(), len(names())), (False, 1))
