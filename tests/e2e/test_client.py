"""Sweeps, workdirs and reruns on a real control plane, with the rights of the built-in roles."""

import random

import pytest

import hesrpt
from tests.e2e.rig import objects
from tests.e2e.rig.pod_endings import container, exited, fail_pods
from tests.e2e.rig.shell import shell_with_role
from tests.e2e.rig.waiting import becomes, stays, until

KINDS = "mjob,job,secret,service,configmap,serviceaccount,role,rolebinding"


@pytest.fixture
def client_with(cluster, tmp_path):
    def client(role):
        return hesrpt.Client(shell_with_role(cluster, tmp_path, role).environment["KUBECONFIG"])

    return client


@pytest.fixture
def code(tmp_path):
    """Nearly as large as a workdir may be."""
    (tmp_path / "code").mkdir()
    (tmp_path / "code/train.py").write_bytes(random.Random(0).randbytes(3 * 2**20 - 4096))
    return tmp_path / "code"


def made(cluster, kinds=KINDS):
    names = cluster.kubectl("get", kinds, "-oname").stdout.split()
    return sorted(name for name in names if "lr" in name.partition("/")[2])


def pods_of(cluster, job):
    running = (each for each in cluster.pods() if each["status"]["phase"] == "Running")
    return [each for each in running if each["metadata"]["labels"]["job-name"] == job]


def crash(cluster, job):
    fail_pods(cluster, until(lambda: pods_of(cluster, job)), [exited(container("worker", 1))])


@pytest.mark.parametrize("role", ["edit", "admin"])
def test_a_rigid_torchrun_sweep_of_local_code_fails_is_rerun_and_goes_without_a_trace(
    cluster, operator, client_with, code, role
):
    cluster.add_nodes(4)
    client = client_with(role)
    mix = {"torchrun": True, "replicas": 2, "retries": 0, "workdir": code}
    sweep = client.sweep("lr", {"lr": [1, "a b"]}, image="i", command=["train.py", "{lr}"], **mix)
    becomes(cluster.running, 4)
    before, job = made(cluster), sweep[1]

    # The second time, the Job that is copied is itself a copy.
    for _ in range(2):
        crash(cluster, job.name)
        with pytest.raises(hesrpt.JobFailedError, match="exited with code 1"):
            job.wait(timeout=60)
        job.rerun()
        assert job.status().phase != "Failed"
        with pytest.raises(hesrpt.WaitTimeoutError):
            job.wait(timeout=0)
        becomes(lambda: (job.status().phase, job.status().ready_replicas), ("Running", 2))

    assert pods_of(cluster, job.name)[0]["spec"]["containers"][0]["command"][-1] == "a b"
    assert made(cluster) == before
    assert [each.name for each in client.list(selector="parameter.hesrpt.io/lr=1")] == ["lr-0"]
    sweep[0].cancel()
    stays(lambda: len(made(cluster, "secret")), 4, 1)
    cluster.kubectl("delete", "mjob", job.name)
    # The garbage collector takes up to 30 s to learn of a new CRD.
    becomes(lambda: made(cluster), [], 90)


def test_a_quota_that_stops_the_last_run_undoes_the_whole_sweep(cluster, client_with, code):
    cluster.kubectl("create", "quota", "few", "--hard=count/jobs.batch=2")
    until(lambda: cluster.api.get(cluster.path("v1", "ResourceQuota", "few"))["status"].get("used"))

    with pytest.raises(hesrpt.InputError, match="exceeded quota"):
        client_with("admin").sweep("lr", {"n": range(3)}, image="i", command=["{n}"], workdir=code)

    assert made(cluster) == []


def test_an_editor_pauses_and_edits_what_a_viewer_can_only_see(cluster, operator, client_with):
    cluster.add_nodes(1, cpu="4")
    cluster.create(objects.pool("cpu", slot={"cpu": 1}))
    editor, viewer = client_with("edit"), client_with("view")
    job = editor.submit("a", image="i", pool="cpu", resize_cost=0, label={"team": "nlp"})
    becomes(cluster.running, 4)

    editor.edit(selector="team=nlp", max_replicas=3, size="2h", weight=5)
    becomes(cluster.running, 3)
    job.pause()
    becomes(lambda: (viewer.status("a").phase, cluster.pods()), ("Suspended", []))
    with pytest.raises(hesrpt.ClusterError, match="Ask for that right"):
        viewer.resume("a")
    job.resume()
    becomes(cluster.running, 3)
