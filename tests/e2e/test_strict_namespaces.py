"""`hesrpt submit` where Pod Security, a quota or a policy judges the pods."""

import pytest
import yaml

from tests.e2e.rig import objects
from tests.e2e.rig.shell import shell_with_role
from tests.e2e.rig.waiting import becomes, until

PLAIN = ("submit", "train", "--image=trainer:1")
RESTRICTED = "pod-security.kubernetes.io/enforce=restricted"


@pytest.fixture
def owner(cluster, tmp_path):
    return shell_with_role(cluster, tmp_path, "admin")


def await_refusal(cluster, words, **pod):
    """Admission reads from caches, so a new rule takes a moment."""
    path = f"{cluster.path('v1', 'Pod')}?dryRun=All"
    until(lambda: words in cluster.api.send("POST", path, objects.pod("a", **pod)).data.decode())


def restrict(cluster):
    cluster.kubectl("label", "namespace", cluster.namespace, RESTRICTED)
    await_refusal(cluster, "violates PodSecurity")


def add_policy(cluster, *validations):
    rule = {"apiGroups": [""], "apiVersions": ["v1"], "operations": ["CREATE"]}
    here = {"matchLabels": {"kubernetes.io/metadata.name": cluster.namespace}}
    match = {"resourceRules": [rule | {"resources": ["pods"]}], "namespaceSelector": here}
    checks = [{"expression": test, "message": message} for test, message in validations]
    specs = {
        "ValidatingAdmissionPolicy": {"matchConstraints": match, "validations": checks},
        "ValidatingAdmissionPolicyBinding": {"policyName": "own", "validationActions": ["Deny"]},
    }
    header = {"apiVersion": "admissionregistration.k8s.io/v1", "metadata": {"name": "own"}}
    cluster.create(*(header | {"kind": kind, "spec": spec} for kind, spec in specs.items()))
    await_refusal(cluster, validations[0][1])


def start_a_pod(cluster):
    """As the operator would. Returns the spec of the pod that the Job controller makes."""
    cluster.add_nodes(1)
    cluster.api.patch(cluster.path("batch/v1", "Job", "train"), {"spec": {"parallelism": 1}})
    becomes(cluster.running, 1)
    return cluster.pods()[0]["spec"]


def test_pods_are_restricted_only_where_the_namespace_demands_it(cluster, user):
    def printed_pod():
        return next(yaml.safe_load_all(user(*PLAIN, "--dry-run")))["spec"]["template"]["spec"]

    assert "securityContext" not in printed_pod()
    restrict(cluster)
    assert printed_pod()["securityContext"]["runAsNonRoot"]

    assert "run as uid 1000" in user.run(*PLAIN, "--torchrun", "--", "train.py").stderr

    assert start_a_pod(cluster)["securityContext"]["runAsUser"] == 1000


def test_the_uid_is_within_the_range_that_openshift_gives_the_namespace(cluster, owner):
    uids = "openshift.io/sa.scc.uid-range=1000680000/10000"
    cluster.kubectl("annotate", "namespace", cluster.namespace, uids)
    in_range = "object.spec.securityContext.?runAsUser.orValue(0) >= 1000680000"
    add_policy(cluster, (in_range, "uid outside the range"))

    owner(*PLAIN)

    assert start_a_pod(cluster)["securityContext"]["runAsUser"] == 1000680000


def test_one_who_may_not_create_pods_or_read_the_namespace_goes_on(cluster, tmp_path):
    restrict(cluster)
    role = cluster.namespace
    rights = ("--verb=create,get,patch,delete", "--resource=jobs,malleablejobs")
    cluster.kubectl("create", "clusterrole", role, *rights)

    notes = shell_with_role(cluster, tmp_path, role).run(*PLAIN).stderr

    assert "was not checked" in notes
    assert start_a_pod(cluster)["securityContext"]["runAsNonRoot"]


def test_under_a_quota_it_names_the_flags_and_waits_only_for_what_can_come(cluster, owner):
    cluster.kubectl("create", "quota", "team", "--hard=limits.cpu=4,requests.memory=8Gi")
    await_refusal(cluster, "must specify")
    restrict(cluster)
    quota = cluster.path("v1", "ResourceQuota", "team")
    until(lambda: cluster.api.get(quota)["status"].get("used"))

    words = owner(*PLAIN, code=2)
    assert "failed quota: team: must specify limits.cpu" in words
    assert "Add --cpu and --memory" in words
    assert "exceeded quota: team" in owner(*PLAIN, "--cpu=5", "--memory=1Gi", code=2)
    assert cluster.widths() == cluster.statuses() == {}

    owner(*PLAIN, "--cpu=3", "--memory=1Gi")
    start_a_pod(cluster)

    second = owner.run("submit", "second", "--image=i", "--cpu=3", "--memory=1Gi")
    assert "A quota is full for now" in second.stderr


def test_a_limit_range_refuses_in_its_own_words(cluster, owner):
    limits = {"limits": [{"type": "Container", "max": {"memory": "1Gi"}}]}
    cluster.create(
        {"apiVersion": "v1", "kind": "LimitRange", "metadata": {"name": "small"}, "spec": limits}
    )
    await_refusal(cluster, "maximum memory", requests={"memory": "2Gi"})

    words = owner(*PLAIN, "--memory=2Gi", code=2)

    assert "maximum memory usage per Container is 1Gi" in words
    assert "with --memory" in words


def test_a_policy_judges_the_pod_that_the_job_controller_will_make(cluster, owner):
    add_policy(
        cluster,
        ("has(object.metadata.ownerReferences)", "no bare pods"),
        ("object.spec.containers[0].image != 'foreign'", "not our \x1b[2Jregistry"),
        ("object.spec.serviceAccountName != 'default'", "not the default service account"),
    )

    words = owner("submit", "other", "--image=foreign", code=2)
    assert "not our \\x1b[2Jregistry" in words
    assert "would refuse" in owner.run("submit", "other", "--image=foreign", "--force").stderr

    owner(*PLAIN)
    assert start_a_pod(cluster)["serviceAccountName"] == "hesrpt-train"
