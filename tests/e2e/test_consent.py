"""Who may be resized, and what happens when others write the same count."""

import time

import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.client import RefusedError
from tests.e2e.rig.waiting import becomes, stays, until


def test_a_missing_target_and_then_its_missing_consent_each_say_what_to_do(cluster, operator):
    cluster.add_nodes(2)
    job = objects.job("a")
    cluster.create(objects.malleable_job(job))
    becomes(lambda: cluster.reason("a", "Accepted"), "TargetMissing")

    del job["metadata"]["annotations"]
    cluster.create(job)
    becomes(lambda: cluster.reason("a", "Accepted"), "NoConsent")
    assert cluster.widths() == {"a": 0}
    assert until(lambda: cluster.events("a", "NoConsent"))[0]["type"] == "Warning"

    remedy = cluster.condition("a", "Accepted")["message"].partition("Run: kubectl ")[2]
    cluster.kubectl(*remedy.split())
    becomes(cluster.widths, {"a": 2})


def test_a_target_made_again_without_consent_is_not_touched(cluster, operator):
    cluster.add_nodes(2)
    job = cluster.submit("a")
    until(lambda: cluster.status("a").get("targetUID"))
    cluster.api.delete(cluster.path_of(job))
    del job["metadata"]["annotations"]
    cluster.create(job)

    becomes(lambda: cluster.reason("a", "Accepted"), "TargetDeleted")
    stays(cluster.widths, {"a": 0}, 1)


def test_of_two_malleable_jobs_on_one_target_the_other_is_told_which_has_it(cluster, operator):
    cluster.add_nodes(4)
    job = cluster.submit("first", maxReplicas=3)
    cluster.create(objects.malleable_job(job, "1m", name="second"))

    becomes(lambda: cluster.reason("second", "Accepted"), "TargetClaimed")
    assert "'first'" in cluster.condition("second", "Accepted")["message"]
    becomes(cluster.widths, {"first": 3})


def test_a_gitops_tool_is_named_and_what_it_holds_is_counted(cluster, operator):
    cluster.add_nodes(8)
    contested = cluster.submit(objects.deployment("contested"))
    cluster.submit("other", "1000h")
    path = f"{cluster.path_of(contested)}?fieldManager=argocd-controller"

    def reset_until_left_alone():
        if cluster.get(contested)["spec"]["replicas"] != 3:
            time.sleep(0.5)
            cluster.api.patch(path, {"spec": {"replicas": 3}})
        return cluster.reason("contested", "Scaled") == "Contested"

    until(reset_until_left_alone, 90)

    assert "argocd-controller" in cluster.condition("contested", "Scaled")["message"]
    becomes(cluster.widths, {"other": 5})
    stays(lambda: cluster.get(contested)["spec"]["replicas"], 3, 2)


def test_a_target_with_an_hpa_is_refused_and_its_pods_are_counted(cluster, operator):
    cluster.add_nodes(8)
    web = cluster.create(objects.deployment("web", replicas=3))
    cluster.kubectl("autoscale", "deployment/web", "--max=5", "--name=web-scaler")
    becomes(cluster.running, 3)
    cluster.create(objects.malleable_job(web))
    cluster.submit("other")

    becomes(lambda: cluster.reason("web", "Accepted"), "OtherScaler")
    assert "web-scaler" in cluster.condition("web", "Accepted")["message"]
    becomes(cluster.widths, {"other": 5})


def test_a_job_whose_writes_are_always_rejected_holds_up_no_other(cluster, operator):
    cluster.add_nodes(4)
    locked = cluster.create(objects.job("locked"))
    rule = {
        "apiGroups": ["*"],
        "apiVersions": ["*"],
        "operations": ["UPDATE"],
        "resources": ["jobs"],
    }
    check = {"expression": "object.metadata.name != 'locked'", "message": "frozen for the audit"}
    head = {"apiVersion": "admissionregistration.k8s.io/v1", "metadata": {"name": "lock"}}
    policy = {"matchConstraints": {"resourceRules": [rule]}, "validations": [check]}
    binding = {"policyName": "lock", "validationActions": ["Deny"]}
    cluster.create(
        head | {"kind": "ValidatingAdmissionPolicy", "spec": policy},
        head | {"kind": "ValidatingAdmissionPolicyBinding", "spec": binding},
    )
    until(
        lambda: (
            cluster.kubectl(
                "label", "--dry-run=server", "job/locked", "a=b", check=False
            ).returncode
        )
    )

    cluster.create(objects.malleable_job(locked, "1m"))
    cluster.submit("other", "100h")

    becomes(lambda: cluster.reason("locked", "Scaled"), "WriteRejected")
    assert "frozen for the audit" in cluster.condition("locked", "Scaled")["message"]
    becomes(cluster.widths, {"locked": 0, "other": 4})


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"size": "soon"}, "size must be a duration"),
        ({"size": "0h"}, "size must be a duration"),
        ({"size": -5}, "size must be a duration"),
        ({"resizeCost": -1}, "resizeCost must be a duration"),
        ({"speedup": {}}, "exactly one of"),
        ({"speedup": {"p": 0.5, "amdahl": 0.5}}, "exactly one of"),
        ({"speedup": {"p": 1.5}}, "speedup.p"),
        ({"speedup": {"points": [{"replicas": 1, "speedup": 2}]}}, "speedup of 1 replica"),
        ({"speedup": {"points": [{"replicas": 2, "speedup": 2}] * 2}}, "Duplicate"),
        ({"minReplicas": 4, "maxReplicas": 2}, "at least minReplicas"),
        ({"weight": 0}, "weight"),
    ],
)
def test_the_crd_refuses_a_bad_spec(cluster, spec, message):
    with pytest.raises(RefusedError, match=message):
        cluster.create(objects.malleable_job(objects.job("a"), **spec))


def test_the_crd_fills_in_defaults_and_keeps_the_target_fixed(cluster):
    declared = objects.malleable_job(objects.job("a"), "1h30m", speedup={"p": 1})
    del declared["spec"]["resizeCost"]
    spec = cluster.get(cluster.create(declared))["spec"]

    assert (spec["resizeCost"], spec["pool"], spec["parkable"]) == ("30s", "default", True)
    with pytest.raises(RefusedError, match="immutable"):
        cluster.edit("a", targetRef={"name": "another"})
