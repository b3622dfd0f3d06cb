"""The main job: MalleableJobs are applied, resized, finish, and hand their nodes on."""

import time
from statistics import mean

import pytest

from hesrpt.backends.kube.client.times import parse_time
from hesrpt.model.speedup import PowerLaw
from hesrpt.policy.closed_form import optimal_cost
from tests.e2e.rig import objects
from tests.e2e.rig.waiting import becomes, stays, until

SPEEDUP = PowerLaw(0.5)


def counted_work(status, at):
    ledger = status["ledger"]
    return ledger["workSeconds"] + ledger["rate"] * max(0, at - parse_time(ledger["time"]))


def play_workers(cluster, sizes):
    """Do each job's work by its running pods, apart from the operator's ledger, and end it."""
    left, order, then = dict(sizes), [], time.monotonic()
    while left:
        time.sleep(0.1)
        pods = [pod for pod in cluster.pods() if pod["status"]["phase"] == "Running"]
        now = time.monotonic()
        for name in list(left):
            own = [pod for pod in pods if pod["metadata"]["labels"]["app"] == name]
            left[name] -= SPEEDUP(len(own)) * (now - then)
            if left[name] <= 0:
                for pod in own:
                    cluster.end_pod(pod)
                order.append(name)
                del left[name]
        then = now
    return order


def test_three_jobs_finish_smallest_first_close_to_the_optimum(cluster, operator, record_property):
    cluster.add_nodes(16)
    sizes = {"large": 300, "medium": 180, "small": 120}
    jobs = [objects.job(name) for name in sizes]
    declared = [objects.malleable_job(job, sizes[job["metadata"]["name"]]) for job in jobs]

    with cluster.never_more_pods_than(16):
        cluster.apply(*jobs, *declared)
        order = play_workers(cluster, sizes)
        becomes(lambda: {status["phase"] for status in cluster.statuses().values()}, {"Succeeded"})

    assert order == ["small", "medium", "large"]
    weights = [SPEEDUP(16) / size for size in sizes.values()]
    optimum = optimal_cost(list(sizes.values()), weights, 0.5, 16) / 3
    slowdown = mean(status["slowdown"] for status in cluster.statuses().values())
    record_property("slowdown_over_optimum", slowdown / optimum)
    print(f"mean slowdown {slowdown:.3f}, closed form {optimum:.3f}")
    assert slowdown == pytest.approx(optimum, rel=0.2)
    assert cluster.widths() == {}
    assert cluster.get(jobs[0])["spec"]["parallelism"] == 16
    assert operator.metric("hesrpt_slowdown_sum") / 3 == pytest.approx(slowdown)
    assert operator.metric("hesrpt_job_desired_replicas") is None


def test_kill_9_loses_no_counted_work(cluster, start_operator, release):
    cluster.add_nodes(16)
    first = start_operator()
    cluster.submit("train", "1h")
    becomes(lambda: cluster.status("train").get("readyReplicas"), 16)
    began = time.time()
    time.sleep(3)
    cluster.submit("other", "1h", maxReplicas=7, minReplicas=7)
    becomes(lambda: cluster.status("train")["readyReplicas"], 9)
    shrunk = time.time()

    first.kill()
    time.sleep(3)
    cluster.api.delete(release.lease_path)
    start_operator()
    cluster.edit("train", suspend=True)
    becomes(lambda: cluster.status("train")["readyReplicas"], 0)
    stopped = time.time()

    expected = 4 * (shrunk - began) + 3 * (stopped - shrunk)
    assert counted_work(cluster.status("train"), stopped) == pytest.approx(expected, abs=6)


def test_an_idle_cluster_sees_no_write_even_across_a_restart(cluster, start_operator):
    cluster.add_nodes(16)
    first = start_operator()
    for name, size in {"a": "2h", "b": "3h", "c": "5h"}.items():
        cluster.submit(name, size)
    becomes(cluster.widths, {"a": 11, "b": 4, "c": 1})
    becomes(cluster.running, 16)
    time.sleep(3)
    assert all("estimatedFinishTime" in status for status in cluster.statuses().values())
    writes, decisions = len(cluster.operator_writes()), first.metric("hesrpt_decisions_total")

    beat = [{"type": "Ready", "status": "True", "lastHeartbeatTime": "2030-01-01T00:00:00Z"}]
    cluster.api.patch("/api/v1/nodes/node-0/status", {"status": {"conditions": beat}})
    stays(lambda: first.metric("hesrpt_decisions_total"), decisions, 3)
    assert first.terminate() == 0
    until(start_operator().leads)

    stays(lambda: len(cluster.operator_writes()), writes, 3)


def test_kubectl_get_shows_what_each_job_has_and_why(cluster, operator):
    cluster.add_nodes(4)
    cluster.submit("runs")
    cluster.submit("too-wide", minReplicas=5)
    until(lambda: cluster.status("runs").get("estimatedFinishTime"))
    becomes(lambda: cluster.reason("runs", "Scaled"), "UpToDate")

    header, runs, too_wide = (
        line.split() for line in cluster.kubectl("get", "mjob").stdout.splitlines()
    )

    assert header[:5] == ["NAME", "PHASE", "REPLICAS", "READY", "PROGRESS"]
    assert runs[:4] == ["runs", "Running", "4", "4"]
    assert too_wide[:2] == ["too-wide", "Pending"]
    assert "MinimumTooLarge" in too_wide
    assert "Resized from 0 to 4." in cluster.kubectl("describe", "mjob/runs").stdout


def test_edits_and_new_nodes_are_followed(cluster, operator):
    cluster.add_nodes(4)
    cluster.submit("train")
    becomes(cluster.widths, {"train": 4})
    cluster.add_nodes(4, "more")
    becomes(cluster.widths, {"train": 8})
    cluster.edit("train", minReplicas=2, step=3, maxReplicas=7)
    becomes(cluster.widths, {"train": 5})
    becomes(lambda: cluster.status("train")["observedGeneration"], 2)


def test_a_repeated_event_is_counted_and_not_made_again(cluster, operator):
    cluster.add_nodes(2)
    cluster.submit("train")
    for _ in range(3):
        becomes(lambda: cluster.phase("train"), "Running")
        cluster.edit("train", suspend=True)
        becomes(lambda: cluster.phase("train"), "Suspended")
        cluster.edit("train", suspend=False)

    becomes(lambda: [event["count"] for event in cluster.events("train", "Suspended")], [3])


def test_a_running_target_is_adopted_at_its_width(cluster, operator):
    cluster.add_nodes(4)
    target = cluster.create(objects.job("train", parallelism=4))
    becomes(cluster.running, 4)
    cluster.create(objects.malleable_job(target))

    becomes(lambda: cluster.status("train").get("readyReplicas"), 4)
    assert cluster.status("train")["resizes"] == 0
    assert cluster.get(target)["metadata"]["generation"] == 1


def test_deleting_a_malleable_job_leaves_its_pods_and_their_room(cluster, operator):
    cluster.add_nodes(8)
    leaver = cluster.submit(objects.job("leaver"), maxReplicas=5)
    becomes(lambda: cluster.status("leaver").get("readyReplicas"), 5)
    cluster.api.delete(cluster.mjob_path("leaver"))
    cluster.submit("next")

    becomes(cluster.widths, {"leaver": 5, "next": 3})
    becomes(lambda: cluster.status("next").get("desiredReplicas"), 3)
    cluster.api.delete(cluster.path_of(leaver))
    becomes(cluster.widths, {"next": 8})
