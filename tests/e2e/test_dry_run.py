from tests.e2e.rig import objects
from tests.e2e.rig.objects import CONTROL_PLANE
from tests.e2e.rig.waiting import becomes, until


def test_a_dry_run_plays_departures_out_on_one_node_and_writes_nothing(
    cluster, start_operator, dry_release
):
    cluster.create(objects.node("kind-control-plane", {CONTROL_PLANE: ""}))
    for name, size in {"small": 30, "medium": 45, "large": 75}.items():
        cluster.submit(name, size)
    cluster.create(objects.malleable_job(objects.job("no-target")))
    operator = start_operator("--nodes=100", "--leader-elect", of=dry_release)

    becomes(lambda: operator.metric("hesrpt_job_desired_replicas", malleablejob="small"), 73)
    assert operator.metric("hesrpt_job_actual_replicas", malleablejob="small") == 0
    until(lambda: len(operator.records("succeeded")) == 3, 60)
    assert operator.terminate() == 0

    finished = [record["job"].partition("/")[2] for record in operator.records("succeeded")]
    assert finished == ["small", "medium", "large"]
    assert len(operator.records("would resize")) >= 6
    assert "TargetMissing" in operator.log()
    requests = [
        entry
        for entry in cluster.plane.audit_log()
        if entry["user"]["username"] == dry_release.user
    ]
    assert {"list"} <= {entry["verb"] for entry in requests} <= {"get", "list", "watch"}
    assert set(cluster.widths().values()) == {0}
    assert not any(cluster.statuses().values())
