"""The users' commands, run as `kubectl hesrpt` by someone with only the built-in edit role."""

import pytest
import yaml

from tests.e2e.rig import objects
from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.objects import GPU
from tests.e2e.rig.processes import Process
from tests.e2e.rig.shell import Shell, shell_with_role
from tests.e2e.rig.waiting import becomes, stays, until

SUBMIT = ("submit", "train", "--image=trainer:1", "--size=8h", "--p=.8")


@pytest.fixture
def admin(cluster):
    return Shell(cluster.plane, cluster.plane.kubeconfig)


def test_submit_runs_one_replica_to_a_gpu_with_the_pools_placement(cluster, operator, user):
    cluster.add_nodes(
        1, "gpu", labels={"nvidia.com/gpu.present": "true"}, taints=[GPU], **{GPU: "8"}
    )
    cluster.add_nodes(2)
    cluster.kubectl("apply", "-f", ROOT / "manifests" / "examples" / "gpu-pool.yaml")

    user(*SUBMIT, "--pool=gpu", "--env=A=b=c", "--", "python", "train.py", "--size", "$(x) y")

    becomes(cluster.running, 8)
    [container] = cluster.pods()[0]["spec"]["containers"]
    assert container["command"] == ["python", "train.py", "--size", "$(x) y"]
    assert {"name": "A", "value": "b=c"} in container["env"]
    assert container["resources"]["limits"] == {GPU: "1"}
    assert cluster.condition("train", "Confined") == {}


def test_submit_gives_each_replica_a_node_in_the_default_pool(cluster, operator, user):
    cluster.add_nodes(4)
    manifests = user(*SUBMIT, "--dry-run")
    assert cluster.widths() == {}

    cluster.apply(*yaml.safe_load_all(manifests))

    becomes(cluster.running, 4)
    assert len({pod["spec"]["nodeName"] for pod in cluster.pods()}) == 4


def test_submit_adopts_a_workload_but_not_one_that_is_taken(cluster, operator, user):
    cluster.add_nodes(4)
    web = objects.deployment("web", replicas=1)
    del web["metadata"]["annotations"]
    cluster.create(web)

    user("submit", "mine", "--target=deploy/web", "--size=1h", "--amdahl=.9")

    becomes(cluster.running, 4)
    assert "consents to" in user("submit", "b", "--target=deploy/web", "--size=1", "--p=1", code=2)
    assert "no Job/x" in user("submit", "c", "--target=job/x", "--size=1", "--p=1", code=2)
    assert list(cluster.statuses()) == ["mine"]


def test_a_submit_that_fails_leaves_nothing_behind(cluster, user, tmp_path):
    viewer = shell_with_role(cluster, tmp_path, "view")
    assert "forbidden" in viewer(*SUBMIT, code=1)
    assert "no valid MalleablePool" in user(*SUBMIT, "--pool=nowhere", code=2)
    cluster.create(objects.malleable_job(objects.job("train")))

    assert "already exists" in user(*SUBMIT, code=2)
    assert cluster.widths() == {}


def test_status_explain_and_plan_agree_on_who_has_what(cluster, operator, user, admin, tmp_path):
    cluster.add_nodes(16)
    cluster.submit("short", "2h")
    cluster.submit("long", "6h")
    becomes(lambda: cluster.status("long").get("nextResize", {}).get("replicas"), 16)
    becomes(lambda: [cluster.status(n)["readyReplicas"] for n in ("short", "long")], [15, 1])

    short, long = user.json("status")["jobs"]
    assert (short["name"], short["replicas"], long["replicas"]) == ("short", 15, 1)
    assert 0 < short["progress"] < 0.1
    assert user("status", "long").splitlines()[1].split()[:4] == ["long", "Running", "1/1", "6%"]
    assert cluster.namespace in admin("status", "-A")
    assert "forbidden" in user("status", "-A", code=1)

    words = user("explain", "long")
    assert "long is Running with 1 replica" in words
    assert f"{cluster.namespace}/short on 15 replicas" in words
    assert "It goes to 16 replicas in 3" in words
    assert "no MalleableJob 'x'" in user("explain", "x", code=2)

    (tmp_path / "new.csv").write_text("name,size,p\nnew,1h,0.5\n")
    planned = {job["name"]: job for job in admin.json("plan")["jobs"]}
    what_if = {
        job["name"]: job for job in admin.json("plan", "--add", tmp_path / "new.csv")["jobs"]
    }
    assert planned["long"]["finish_seconds"] == pytest.approx(long["finish_seconds"], rel=0.05)
    assert what_if["new"]["added"]
    assert what_if["new"]["finish_seconds"] < what_if["short"]["finish_seconds"]
    assert what_if["short"]["delay_seconds"] > 300
    assert cluster.widths() == {"short": 15, "long": 1}


def test_status_watch_follows_changes(cluster, operator, user, tmp_path):
    cluster.add_nodes(3)
    watcher = Process([*user.command, "status", "--watch"], tmp_path / "watch", user.environment)
    try:
        until(lambda: "No MalleableJobs" in watcher.log())
        cluster.submit("late")
        until(lambda: "3/3" in watcher.log())
    finally:
        watcher.kill()


def test_without_the_operator_workloads_run_on_and_release_frees_the_parked(
    cluster, operator, admin
):
    cluster.add_nodes(4)
    cluster.submit("running", "1m")
    cluster.submit("parked", "100h", minReplicas=2)
    cluster.submit("suspended", suspend=True)
    service = cluster.submit(objects.deployment("service"), "100h")
    becomes(lambda: (cluster.running(), cluster.phase("service")), (4, "Parked"))
    operator.terminate()

    assert "parked would go from 0 to 2" in admin("release", "--dry-run")
    assert cluster.widths()["parked"] == 0
    admin("release")

    assert cluster.widths() == {"running": 4, "parked": 2, "suspended": 0}
    assert cluster.get(service)["spec"]["replicas"] == 1
    cluster.kubectl("delete", "namespace", cluster.namespace, "--timeout=120s")


def test_without_the_crd_or_the_right_to_read_run_says_so_in_a_line(bare_plane, tmp_path):
    [line] = Shell(bare_plane, bare_plane.kubeconfig)("run", code=1).splitlines()
    assert "kubectl apply -f manifests/crds/" in line

    bare_plane.run("kubectl", "apply", "-f", ROOT / "manifests" / "crds")
    bare_plane.await_crds()
    token = bare_plane.run("kubectl", "create", "token", "default").stdout.strip()
    nobody = Shell(bare_plane, bare_plane.write_kubeconfig(tmp_path / "nobody", token))
    assert "cannot list" in nobody("run", "--metrics-address=127.0.0.1:0", code=1).splitlines()[-1]


def test_the_examples_apply_and_are_accepted(cluster, operator):
    cluster.add_nodes(16)
    cluster.kubectl("apply", "-f", ROOT / "manifests" / "examples")

    for name in ("small", "medium", "large", "shards", "ranks"):
        becomes(lambda name=name: cluster.reason(name, "Accepted"), "Accepted")
    becomes(cluster.running, 16)


def test_simulate_replays_the_jobs_that_the_cluster_has(cluster, admin):
    cluster.add_nodes(2, **{objects.GPU: "4"})
    for name in ("done", "running"):
        cluster.create(objects.job(name, {"requests": {objects.GPU: 2}}, parallelism=2))
    becomes(cluster.running, 4)
    stays(cluster.running, 4, 1.5)
    cluster.complete("done")

    found = admin.json("simulate", "--from-cluster", "-n", cluster.namespace, "--policy", "rigid")

    assert (found["nodes"], found["jobs"]) == (8, 1)
    assert list(found["skipped_by_reason"]) == ["still running"]
    assert found["recorded"]["utilisation"] == pytest.approx(0.5, abs=0.2)
