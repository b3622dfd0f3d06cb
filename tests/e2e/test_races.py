"""Bursts, slow pods, late watches, and jobs that end at awkward moments."""

from concurrent.futures import ThreadPoolExecutor

from tests.e2e.rig import objects
from tests.e2e.rig.waiting import becomes, stays, until


def test_100_jobs_at_once_cause_few_resizes_and_nodes_are_still_handed_on(cluster, operator):
    cluster.add_nodes(16)
    jobs = [cluster.create(objects.job(f"job-{index:02}")) for index in range(100)]
    declared = [
        objects.malleable_job(job, 100_000 - 100 * index, resizeCost="30s")
        for index, job in enumerate(jobs)
    ]

    def is_settled():
        statuses = cluster.statuses().values()
        ready = [(each.get("readyReplicas"), each.get("desiredReplicas")) for each in statuses]
        forecast = all("estimatedFinishTime" in each for each in statuses)
        return forecast and all(a == b for a, b in ready) and sum(a for a, _ in ready) == 16

    with cluster.never_more_pods_than(16):
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(cluster.create, declared))
        until(is_settled, 90)
        resizes = operator.metric("hesrpt_resizes_total")
        stays(lambda: operator.metric("hesrpt_resizes_total"), resizes, 3)
        assert resizes <= 100

        for name in [name for name, width in cluster.widths().items() if width][:4]:
            cluster.complete(name)
        becomes(lambda: sum(cluster.widths().values()), 16)


def test_a_grow_waits_for_slow_pods_to_stop_while_the_rest_of_the_pool_goes_on(cluster, operator):
    cluster.add_nodes(16)
    cluster.submit(objects.job("slow", {"stop_delay": 10}), "100h", maxReplicas=12)
    becomes(cluster.running, 12)

    with cluster.never_more_pods_than(16):
        cluster.submit("urgent", "10m")
        becomes(cluster.widths, {"slow": 0, "urgent": 4})
        assert len(cluster.pods("slow")) == 12
        becomes(lambda: cluster.reason("urgent", "Scaled"), "WaitingForRoom")
        becomes(lambda: cluster.running("urgent"), 16)


def test_no_slot_is_granted_twice_when_watches_run_5_seconds_late(cluster, start_operator, proxy):
    cluster.add_nodes(8)
    start_operator(url=proxy.url)
    proxy.watch_delay = 5

    with cluster.never_more_pods_than(8):
        for name, size in {"large": "1000h", "medium": "10h", "small": "5m"}.items():
            cluster.submit(objects.job(name, {"stop_delay": 2}), size)
            stays(lambda: sum(cluster.widths().values()) <= 8, True, 1.5)
        becomes(lambda: cluster.running("small"), 8, 90)

    assert all(entry["responseStatus"]["code"] != 422 for entry in cluster.operator_writes())


def test_a_grow_that_is_undone_before_its_pods_are_seen_keeps_its_room(
    cluster, start_operator, proxy
):
    cluster.add_nodes(8)
    start_operator(url=proxy.url)
    proxy.silence_watches("pods")

    with cluster.never_more_pods_than(8):
        cluster.submit(objects.job("undone", {"stop_delay": 5}), "100h")
        becomes(cluster.widths, {"undone": 8})
        cluster.submit("next", "1m")
        becomes(cluster.widths, {"undone": 0, "next": 0})
        stays(cluster.widths, {"undone": 0, "next": 0}, 2)
        proxy.cut_watches("pods")
        becomes(lambda: cluster.running("next"), 8)


def test_a_job_that_finishes_while_it_is_being_grown_frees_everything_once(cluster, operator):
    cluster.add_nodes(8)
    cluster.submit(objects.job("ending", {"start_delay": 3}), "10m", maxReplicas=2)
    becomes(cluster.running, 2)
    cluster.edit("ending", maxReplicas=8)
    cluster.submit("next", "100h")

    cluster.complete("ending")

    becomes(cluster.widths, {"next": 8})
    becomes(lambda: [event["count"] for event in cluster.events("ending", "Succeeded")], [1])
    assert operator.metric("hesrpt_slowdown_count") == 1


def test_a_job_that_is_deleted_as_it_finishes_is_recorded_once(cluster, start_operator, proxy):
    cluster.add_nodes(4)
    operator = start_operator(url=proxy.url)
    brief = cluster.submit(objects.job("brief", ttlSecondsAfterFinished=0), "10m")
    cluster.submit("next", "100h")
    becomes(lambda: cluster.running("brief"), 4)

    proxy.silence_watches("/jobs")
    for pod in cluster.pods("brief"):
        cluster.end_pod(pod)
    becomes(lambda: cluster.api.find(cluster.path_of(brief)), None)
    proxy.cut_watches("/jobs")

    becomes(lambda: cluster.phase("brief"), "Succeeded")
    becomes(cluster.widths, {"next": 4})
    assert operator.metric("hesrpt_jobs_finished_total") == 1
    operator.terminate()
    successor = start_operator()
    until(successor.leads)
    stays(lambda: cluster.phase("brief"), "Succeeded", 2)
    assert successor.metric("hesrpt_jobs_finished_total") == 0


def test_no_nodes_too_few_nodes_and_too_wide_a_job_each_say_so(cluster, operator):
    for name, size in {"a": "1h", "b": "2h", "c": "3h"}.items():
        cluster.submit(name, size)
    cluster.submit("wide", "1m", minReplicas=3)
    becomes(lambda: cluster.reason("a", "Allocated"), "NoCapacity")

    cluster.add_nodes(2)

    becomes(cluster.widths, {"a": 1, "b": 1, "c": 0, "wide": 0})
    becomes(lambda: cluster.reason("c", "Allocated"), "Outranked")
    becomes(lambda: cluster.reason("wide", "Allocated"), "MinimumTooLarge")


def test_a_large_job_gets_its_turn_however_many_short_ones_come(cluster, operator):
    cluster.add_nodes(2)
    cluster.create(objects.pool("default", maxWait="8s"))
    cluster.submit("short", "10m")
    becomes(cluster.running, 2)
    cluster.submit("large", "1000h", resizeCost=1)
    becomes(lambda: cluster.phase("large"), "Parked")

    becomes(lambda: cluster.reason("large", "Allocated"), "MaxWaitTurn")
    becomes(lambda: cluster.running("large"), 1)
    cluster.submit("shorter", "1m")
    becomes(lambda: cluster.phase("large"), "Parked")
    assert cluster.status("large")["ledger"]["workSeconds"] >= 8
