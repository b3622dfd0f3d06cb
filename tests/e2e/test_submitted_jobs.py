"""A submitted job's life: what it owns, what it may do, what fails it, and how it is ended."""

import pytest
import yaml

from tests.e2e.rig import objects
from tests.e2e.rig.pod_endings import (
    NODE_FAULTS,
    check_that_only_crashes_use_retries,
    container,
    exited,
    fail_pods,
)
from tests.e2e.rig.shell import shell_with_role
from tests.e2e.rig.waiting import becomes, stays, until

PLAIN = ("submit", "train", "--image=trainer:1", "--size=8h", "--p=.8")
TORCHRUN = (*PLAIN, "--torchrun", "--", "train.py")
KINDS = "mjob,job,service,configmap,serviceaccount,role,rolebinding"


@pytest.fixture
def owner(cluster, tmp_path):
    return shell_with_role(cluster, tmp_path, "admin")


def submitted(cluster):
    listed = cluster.kubectl("get", KINDS, "--selector=hesrpt.io/submitted", "-oname").stdout
    return sorted(name.partition("/")[0].partition(".")[0] for name in listed.split())


def test_deleting_the_malleable_job_removes_all_that_was_made_for_it(cluster, operator, owner):
    cluster.add_nodes(2)
    assert len(owner(*TORCHRUN).splitlines()) == len(submitted(cluster)) == 7
    becomes(cluster.running, 2)

    cluster.kubectl("delete", "mjob/train")

    # The garbage collector takes up to 30 s to learn of a new CRD.
    becomes(lambda: (submitted(cluster), cluster.pods()), ([], []), 90)


def test_a_clash_over_the_last_helper_leaves_nothing_behind(cluster, owner):
    cluster.kubectl("create", "rolebinding", "hesrpt-train", "--clusterrole=view", "--user=x")

    assert "already exists" in owner(*TORCHRUN, code=2)

    assert submitted(cluster) == []
    assert "hesrpt-train" in cluster.kubectl("get", "rolebinding").stdout


@pytest.mark.parametrize("flag", ["--checkpoints", "--secret", "--config-map", "--service-account"])
def test_what_it_refers_to_must_exist(cluster, owner, flag):
    assert "'typo' in namespace" in owner(*PLAIN, flag, "typo", code=2)
    assert submitted(cluster) == []


def test_its_pods_may_patch_their_own_job_alone_and_pull_as_before(cluster, operator, owner):
    cluster.add_nodes(1)
    pull_secrets = [{"name": "registry"}]
    default = cluster.path("v1", "ServiceAccount", "default")
    cluster.api.patch(default, {"imagePullSecrets": pull_secrets})
    owner(*PLAIN)
    becomes(cluster.running, 1)

    spec = cluster.pods()[0]["spec"]
    account = f"--as=system:serviceaccount:{cluster.namespace}:{spec['serviceAccountName']}"
    answers = [
        cluster.kubectl("auth", "can-i", "patch", f"malleablejobs/{name}", account, check=False)
        for name in ("train", "other")
    ]
    assert [answer.stdout.strip() for answer in answers] == ["yes", "no"]
    assert spec["imagePullSecrets"] == pull_secrets
    stays(lambda: cluster.condition("train", "EstimateHolds"), {}, 2)


def test_one_who_may_not_grant_the_role_is_told_and_so_is_the_job(cluster, operator, user):
    cluster.add_nodes(1)

    assert "may not grant the Role" in user.run(*TORCHRUN).stderr

    assert submitted(cluster) == ["configmap", "job", "malleablejob", "service"]
    becomes(lambda: cluster.reason("train", "EstimateHolds"), "ReportsRefused")
    cluster.report("train", 0.001)
    becomes(lambda: cluster.condition("train", "EstimateHolds"), {})


@pytest.mark.parametrize("line", [PLAIN, (*PLAIN, "--completions=99"), TORCHRUN])
def test_a_drain_uses_up_no_retries(cluster, operator, owner, line):
    cluster.add_nodes(2, **{objects.GPU: "8"})
    cluster.create(objects.pool("gpu", slot={objects.GPU: 1}))
    owner(*line[:2], "--pool=gpu", "--resize-cost=0", *line[2:])
    becomes(cluster.running, 16)

    cluster.kubectl("drain", "node-0", "--delete-emptydir-data")

    becomes(lambda: cluster.widths(), {"train": 8})
    stays(
        lambda: cluster.api.get(cluster.path("batch/v1", "Job", "train"))["status"].get("failed"),
        None,
        3,
    )
    assert cluster.phase("train") == "Running"


def test_a_program_that_keeps_crashing_fails_and_everyone_is_told_why(cluster, operator, owner):
    cluster.add_nodes(1)
    owner(*PLAIN, "--retries=0")
    becomes(cluster.running, 1)
    assert "not ended after 1s" in owner("wait", "train", "--timeout=1s", code=1)
    killed = container("worker", 137, "OOMKilled")
    killed["state"]["terminated"]["message"] = "out of \x1b[2Jmemory"

    fail_pods(cluster, cluster.pods(), [exited(killed)])

    for words in (owner("wait", "train", code=1), owner("explain", "train")):
        assert "Its target failed: BackoffLimitExceeded" in words
        assert "exited with code 137 (OOMKilled)" in words
        assert "\x1b" not in words


def test_only_the_programs_own_crashes_use_up_retries(cluster, operator, owner):
    check_that_only_crashes_use_retries(cluster, owner)


def test_after_a_release_kubernetes_counts_the_retries_that_were_left(cluster, operator, owner):
    cluster.add_nodes(4)
    owner(*PLAIN, "--retries=1")
    becomes(cluster.running, 4)
    job, pods = cluster.path("batch/v1", "Job", "train"), cluster.pods()
    until(lambda: cluster.api.get(job)["spec"]["backoffLimit"] > 1)
    fail_pods(cluster, pods, NODE_FAULTS[:2])
    until(lambda: cluster.api.get(job)["status"].get("failed") == 2)
    operator.terminate()

    assert "with --retries 1" in owner("release", f"--namespace={cluster.namespace}")

    assert cluster.api.get(job)["spec"]["backoffLimit"] == 2 + 1


def test_a_slip_in_editing_a_jobs_retries_does_not_make_them_endless(cluster, operator, owner):
    cluster.add_nodes(5)
    owner(*PLAIN, "--retries=9", "--min-replicas=5", "--no-parkable")
    becomes(cluster.running, 5)
    job = cluster.path("batch/v1", "Job", "train")
    until(lambda: cluster.api.get(job)["spec"]["backoffLimit"] > 9)
    cluster.kubectl("annotate", "job/train", "--overwrite", "hesrpt.io/retries=many")

    fail_pods(cluster, cluster.pods(), [exited(container("worker", 1))] * 5)

    assert "BackoffLimitExceeded" in owner("wait", "train", "--timeout=60s", code=1)


def test_without_an_operator_the_job_controller_heeds_only_the_workers_exit_code(cluster, owner):
    cluster.add_nodes(4)
    owner(*TORCHRUN[:2], "--retries=0", *TORCHRUN[2:])
    job = cluster.path("batch/v1", "Job", "train")
    cluster.api.patch(job, {"spec": {"parallelism": 4, "completions": 4}})
    becomes(cluster.running, 4)
    pods = cluster.pods()
    # The second is the exit code by which the launcher gives up.
    not_its_own = [exited(container("proxy", code), container("worker", 0)) for code in (1, 70)]

    fail_pods(cluster, pods[1:], [*not_its_own, exited(reason="OutOfcpu")])
    assert not cluster.job_conditions("train")
    fail_pods(cluster, pods[:1], [exited(container("proxy", 143), container("worker", 1))])

    until(lambda: "Failed" in cluster.job_conditions("train"))
    assert cluster.api.get(job)["status"]["failed"] == 1


def test_a_queued_job_is_left_at_its_minimum_until_it_is_admitted(cluster, operator, owner):
    """The test does what Kueue would. tests/controllers has Kueue itself."""
    printed = owner(*PLAIN, "--queue=main", "--min-replicas=2", "--dry-run")
    job, malleable_job, *_ = yaml.safe_load_all(printed)
    job["spec"]["template"]["spec"]["schedulingGates"] = [{"name": "kueue.x-k8s.io/elastic-job"}]
    cluster.create(job, malleable_job)

    # The pool has no room, so a job that the operator managed would be parked.
    becomes(lambda: cluster.reason("train", "Accepted"), "WaitingForQuota")
    assert cluster.widths() == {"train": 2}
    cluster.api.patch(cluster.path_of(job), {"spec": {"suspend": False}})

    becomes(cluster.widths, {"train": 0})


def test_wait_tells_of_success_and_of_a_job_that_lost_its_target(cluster, operator, user):
    cluster.add_nodes(4)
    cluster.submit("good", maxReplicas=1)
    doomed = cluster.submit("doomed", maxReplicas=1)
    becomes(cluster.running, 2)
    cluster.complete("good")
    cluster.api.delete(cluster.path_of(doomed))

    assert user("wait", "good").startswith("good succeeded after")
    assert "TargetDeleted" in user("wait", "good", "doomed", code=1)
    assert "no MalleableJob 'a/b'" in user("wait", "a/b", code=2)


def test_cancel_removes_even_what_was_applied_by_hand(cluster, operator, owner):
    cluster.add_nodes(2)
    cluster.apply(*yaml.safe_load_all(owner(*TORCHRUN[:2], "--dry-run", *TORCHRUN[2:])))
    becomes(cluster.running, 2)

    assert "no MalleableJob 'typo'" in owner("cancel", "typo", "train", code=2)

    assert submitted(cluster) == []
    becomes(cluster.pods, [])
    owner(*TORCHRUN)


def test_cancel_empties_and_labels_a_deployment_and_spares_what_is_not_its_own(
    cluster, operator, user
):
    cluster.add_nodes(4)
    web = cluster.submit(objects.deployment("web"), maxReplicas=2)
    theirs = cluster.submit("theirs", maxReplicas=1)
    cluster.create(objects.malleable_job(theirs, name="impostor"))
    until(lambda: cluster.running() == 3 and cluster.reason("impostor", "Accepted"))

    user("cancel", "web", "impostor")

    becomes(cluster.running, 1)
    left = cluster.get(web)
    assert (left["spec"]["replicas"], left["metadata"]["labels"]) == (
        0,
        {"hesrpt.io/cancelled": "true"},
    )
    assert (list(cluster.statuses()), cluster.widths()) == (["theirs"], {"theirs": 1})


def test_a_training_is_kept_within_the_range_that_torchrun_was_given(cluster, operator, owner):
    cluster.add_nodes(4)
    owner(*TORCHRUN[:2], "--max-replicas=2", "--resize-cost=0", *TORCHRUN[2:])
    becomes(cluster.running, 2)

    cluster.edit("train", maxReplicas=4)

    becomes(lambda: cluster.status("train")["observedGeneration"], 2)
    assert cluster.status("train")["desiredReplicas"] == 2
