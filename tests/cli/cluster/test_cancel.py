"""`hesrpt cancel`."""

import pytest

from tests.cli.rig.api_server import NO_ANSWER
from tests.cli.rig.fixtures import Ran, broken, forbidden, refused
from tests.cli.rig.objects import an, malleable_job, status, workload

SUBMITTED = {"hesrpt.io/submitted": "train"}
JOB_GONE = "job.batch/train deleted\n"
MALLEABLE_JOB_GONE = "malleablejob.hesrpt.io/train deleted\n"
REPLICA_SETS = "--scale-kind apps/v1/replicasets/ReplicaSet"


def helpers(labels):
    kinds = ("ConfigMap", "ServiceAccount", "Role", "RoleBinding")
    named = [("Service", "train"), *((kind, "hesrpt-train") for kind in kinds)]
    return [an(kind, name, labels=labels) for kind, name in named]


def test_all_that_was_submitted_is_deleted_and_the_malleable_job_goes_last(run, server):
    claim = an("PersistentVolumeClaim", "train", labels=SUBMITTED)
    server.add(malleable_job(), workload(labels=SUBMITTED), *helpers(SUBMITTED), claim)

    assert run("cancel train") == Ran(
        "job.batch/train deleted\n"
        "service/train deleted\n"
        "configmap/hesrpt-train deleted\n"
        "serviceaccount/hesrpt-train deleted\n"
        "role.rbac.authorization.k8s.io/hesrpt-train deleted\n"
        "rolebinding.rbac.authorization.k8s.io/hesrpt-train deleted\n"
        "malleablejob.hesrpt.io/train deleted\n"
    )
    assert list(server.objects) == ["ml/persistentvolumeclaims/train"]
    # Without this policy a Job's pods would be left running.
    assert server.bodies("DELETE ml/jobs/train") == [
        {"propagationPolicy": "Background", "preconditions": {}}
    ]


@pytest.mark.parametrize("labels", [None, {"hesrpt.io/submitted": "another"}])
def test_what_only_has_the_same_name_is_kept(run, server, labels):
    server.add(malleable_job(target="own"), workload(name="own"))
    server.add(workload(consents_to=None, labels=labels), *helpers(labels))

    assert run("cancel train") == Ran(f"job.batch/own deleted\n{MALLEABLE_JOB_GONE}")
    assert server.writes == ["DELETE ml/jobs/own", "DELETE ml/malleablejobs/train"]


@pytest.mark.parametrize("kind", ["Job", "Deployment"])
@pytest.mark.parametrize("consent", [None, "another"])
def test_a_target_that_does_not_consent_to_this_job_is_left_alone(run, server, kind, consent):
    server.add(malleable_job(kind=kind), workload(kind, consents_to=consent))

    assert run("cancel train") == Ran(MALLEABLE_JOB_GONE)
    assert server.writes == ["DELETE ml/malleablejobs/train"]


@pytest.mark.parametrize(
    "job",
    [malleable_job(), malleable_job(spec={"minReplicas": -1}), malleable_job(kind="ReplicaSet")],
    ids=["no target", "invalid", "a kind that was never managed"],
)
def test_a_job_with_nothing_to_stop_is_deleted(run, server, job):
    server.add(job, workload("ReplicaSet"))

    assert run("cancel train") == Ran(MALLEABLE_JOB_GONE)


def test_what_a_broken_submission_left_is_cleared_without_a_malleable_job(run, server):
    server.add(workload(labels=SUBMITTED), helpers(SUBMITTED)[0])

    assert run("cancel train") == Ran(f"{JOB_GONE}service/train deleted\n")


@pytest.mark.parametrize("name", ["train", "..", ".", "", "train/status", "tr%61in"])
def test_a_name_that_no_job_has_deletes_nothing(run, server, name):
    server.add(workload())

    assert run(f"cancel '{name}'") == refused(f"there is no MalleableJob '{name}' in namespace ml")
    assert server.writes == []
    assert bool(server.sent("GET ml/*")) == (name == "train")


def test_a_deployment_is_scaled_to_0_and_marked_but_not_deleted(run, server):
    server.add(malleable_job(kind="Deployment", target="web"), workload("Deployment", "web", 3))

    assert run("cancel train") == Ran(
        f"deployment.apps/web scaled to 0 and labelled hesrpt.io/cancelled\n{MALLEABLE_JOB_GONE}"
    )
    assert [(each.path, each.body) for each in server.sent("PATCH *")] == [
        ("ml/malleablejobs/train", {"spec": {"suspend": True}}),
        (
            "ml/deployments/web/scale",
            [
                {"op": "test", "path": "/metadata/uid", "value": "uid-deployment-web"},
                {"op": "add", "path": "/spec/replicas", "value": 0},
            ],
        ),
        (
            "ml/deployments/web",
            {
                "metadata": {
                    "annotations": {"hesrpt.io/job": None},
                    "labels": {"hesrpt.io/cancelled": "true", "hesrpt.io/pool": None},
                }
            },
        ),
    ]


@pytest.mark.parametrize(("suffix", "had", "left"), [("", 3, 1), ("", 0, 0), (":parkable", 3, 0)])
def test_a_listed_kind_goes_to_0_only_if_that_is_safe(run, server, suffix, had, left):
    server.add(malleable_job(kind="ReplicaSet"), workload("ReplicaSet", replicas=had))

    assert f"scaled to {left} and" in run(f"cancel train {REPLICA_SETS}{suffix}").out
    assert server.objects["ml/replicasets/train"]["spec"]["replicas"] == left


def test_a_kind_that_the_operator_managed_must_be_listed_here_too(run, server):
    server.add(malleable_job(kind="ReplicaSet", status=status(targetUID="u")))

    assert run("cancel train") == refused(
        "pass --scale-kind for ReplicaSet, as the operator had", 1
    )
    assert server.writes == []


def test_one_failure_stops_no_other_job_and_each_is_told_once(run, server):
    server.add(malleable_job("locked"), malleable_job())
    server.refuse("DELETE ml/malleablejobs/locked", 403, "it is locked")

    assert run("cancel a locked train b train c") == Ran(
        MALLEABLE_JOB_GONE,
        "hesrpt: there is no MalleableJob 'a' in namespace ml\n"
        "hesrpt: it is locked\n"
        "hesrpt: there is no MalleableJob 'b' in namespace ml\n"
        "hesrpt: there is no MalleableJob 'c' in namespace ml\n",
        code=2,
    )


def test_the_malleable_job_stays_if_its_target_could_not_be_deleted(run, server):
    server.add(malleable_job(), workload())
    server.refuse("DELETE ml/jobs/train", 403)

    assert run("cancel train") == forbidden()
    assert "ml/malleablejobs/train" in server.objects


def test_a_deletion_whose_answer_is_lost_still_counts(run, server):
    server.add(malleable_job(), workload())
    server.refuse("DELETE ml/jobs/train", NO_ANSWER, times=1, lands=True)

    assert run("cancel train") == Ran(JOB_GONE + MALLEABLE_JOB_GONE)


@pytest.mark.parametrize(("code", "ran"), [(403, Ran(MALLEABLE_JOB_GONE)), (500, broken())])
def test_a_helper_that_may_not_be_read_is_passed_over_but_an_outage_is_not(run, server, code, ran):
    server.add(malleable_job())
    server.refuse("GET ml/roles/*", code)

    assert run("cancel train") == ran


def test_only_the_named_namespace_is_touched(run, server):
    server.add(malleable_job(), workload())
    server.add(malleable_job(namespace="cv"), workload(namespace="cv"))

    assert run("cancel train -n cv").code == 0
    assert list(server.objects) == ["ml/malleablejobs/train", "ml/jobs/train"]
