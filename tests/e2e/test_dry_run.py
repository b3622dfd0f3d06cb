import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.objects import CONTROL_PLANE
from tests.e2e.rig.operator import Operator
from tests.e2e.rig.waiting import becomes, until

AT_WORK = "a live operator is at work: it really resizes jobs, while this dry-run only pretends"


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


@pytest.fixture
def start_by_hand(cluster, tmp_path):
    """Starts `hesrpt run` as an administrator does from a terminal."""
    command = ("run", "--log-format=json", f"--kubeconfig={cluster.plane.kubeconfig}")
    started = []

    def start(*arguments):
        folder = tmp_path / f"by-hand-{len(started)}"
        folder.mkdir()
        started.append(Operator(folder, [*command, *arguments], {"HOME": str(folder)}))
        return started[-1].await_ready()

    yield start
    for each in started:
        each.kill()
        print(each.log())


def test_a_dry_run_says_when_a_live_operator_comes_is_there_and_goes(
    cluster, release, start_operator, start_by_hand
):
    left_behind = {"holderIdentity": "killed", "renewTime": "2020-01-01T00:00:00.000000Z"}
    lease = {"apiVersion": "coordination.k8s.io/v1", "kind": "Lease", "spec": left_behind}
    cluster.create(lease | {"metadata": {"name": "hesrpt"}})
    cluster.add_nodes(2)
    cluster.submit("train")
    earlier = start_by_hand("--dry-run")
    until(lambda: earlier.records("would resize"))
    assert earlier.records(AT_WORK) == []

    live = start_operator()
    becomes(cluster.running, 2)
    later = start_by_hand("--dry-run")

    holder = cluster.api.get(release.lease_path)["spec"]["holderIdentity"]
    for dry_run in (earlier, later):
        [warning] = until(lambda dry_run=dry_run: dry_run.records(AT_WORK))
        assert (warning["level"], warning["lease"]) == ("warning", f"{release.namespace}/hesrpt")
        assert warning["holder"] == holder

    live.kill()
    until(lambda: later.records("the live operator has stopped renewing its Lease"), 60)
    assert len(earlier.records(AT_WORK)) == 1


def test_a_dry_run_notices_a_live_operator_that_holds_no_lease(
    cluster, start_operator, dry_release, start_by_hand
):
    cluster.add_nodes(2)
    cluster.submit("train")
    dry_run = start_operator(of=dry_release)
    until(lambda: dry_run.records("would resize"))
    assert dry_run.records(AT_WORK) == []

    start_by_hand()

    [warning] = until(lambda: dry_run.records(AT_WORK))
    assert warning["wrote_status_of"] == f"{cluster.namespace}/train"
