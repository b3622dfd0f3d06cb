"""Lost work, minRunTime and a program's annotations, through a real API server."""

import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.client import RefusedError
from tests.e2e.rig.waiting import becomes, until


def annotate(cluster, name, values):
    annotations = {f"hesrpt.io/{key}": value for key, value in values.items()}
    cluster.api.patch(cluster.mjob_path(name), {"metadata": {"annotations": annotations}})


def report(cluster, name, fraction):
    cluster.report(name, fraction)
    becomes(lambda: cluster.status(name)["ledger"].get("reportedProgress"), fraction)


@pytest.mark.parametrize(
    ("field", "value"), [("checkpointInterval", "0s"), ("minRunTime", "soon"), ("minRunTime", -1)]
)
def test_the_api_server_refuses_a_wrong_duration(cluster, field, value):
    with pytest.raises(RefusedError, match=f"{field} must be a duration"):
        cluster.submit("a", **{field: value})


def test_a_report_that_falls_back_is_shown_as_lost_work_and_survives_a_restart(
    cluster, start_operator, user
):
    cluster.add_nodes(2)
    operator = start_operator()
    cluster.submit("a", "100h")
    becomes(lambda: cluster.status("a").get("readyReplicas"), 2)
    report(cluster, "a", 0.0001)
    report(cluster, "a", 0.0002)
    cluster.edit("a", suspend=True)
    until(lambda: "interruption" in cluster.status("a").get("lostWork", {}))

    operator.terminate()
    start_operator()
    cluster.edit("a", suspend=False)
    becomes(lambda: cluster.status("a").get("readyReplicas"), 2)
    report(cluster, "a", 0.00001)

    [row] = user.json("status")["jobs"]
    assert row["lost_work_seconds"] == cluster.status("a")["lostWork"]["workSeconds"] > 0
    assert row["checkpoint_interval_seconds"] > 0
    assert "Its reports fall back" in user("explain", "a")


def test_min_run_time_holds_a_job_until_the_pool_caps_it(cluster, operator, user):
    cluster.add_nodes(2)
    cluster.submit("long", "1000h", minRunTime="30m", checkpointInterval="1h")
    becomes(lambda: cluster.status("long").get("readyReplicas"), 2)
    cluster.submit("short", "1m")
    until(lambda: "minRunTime" in cluster.condition("short", "Allocated").get("message", ""))
    assert cluster.widths() == {"long": 2, "short": 0}

    cluster.create(objects.pool("default", minRunTimeLimit="2s"))

    becomes(cluster.widths, {"long": 0, "short": 2})
    until(lambda: "LOST" in user("status"))
    assert "It has lost" in user("explain", "long")


def test_a_programs_annotations_hold_for_one_run(cluster, operator, user):
    cluster.add_nodes(4)
    target = cluster.submit("a", "100h")
    becomes(cluster.widths, {"a": 4})
    annotate(cluster, "a", {"max-replicas": "many"})
    becomes(lambda: cluster.reason("a", "EstimateHolds"), "InvalidAnnotation")

    annotate(cluster, "a", {"max-replicas": "3", "saves-on-stop": "true", "progress-replicas": "4"})
    becomes(lambda: cluster.reason("a", "Allocated"), "BatchLimit")
    assert cluster.widths() == {"a": 3}
    assert "It saves when told to stop" in user("explain", "a")

    cluster.kubectl("delete", "job", "a")
    cluster.create(target)
    becomes(cluster.widths, {"a": 4})
    until(lambda: not cluster.api.get(cluster.mjob_path("a"))["metadata"].get("annotations"))


def test_a_success_with_work_undone_is_flagged_everywhere(cluster, operator, user):
    cluster.add_nodes(1)
    cluster.submit("a", "100h", resizeCost="1h")
    becomes(lambda: cluster.status("a").get("readyReplicas"), 1)
    report(cluster, "a", 0.67)
    cluster.complete("a")

    waited = user.run("wait", "a", "--timeout", "60s")

    assert "succeeded" in waited.stdout
    assert "warning: a: It succeeded, but it last reported only 67%" in waited.stderr
    assert {"Succeeded", "67%", "EndedEarly"} <= set(user("status").split())
    assert "67%" in user("explain", "a")
    until(lambda: [each["type"] for each in cluster.events("a", "EndedEarly")] == ["Warning"])
