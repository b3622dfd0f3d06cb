"""What an administrator can let a user do who is bound only to the built-in role `edit`."""

import re
import shlex

import pytest

from tests.deploy.sources import ROOT
from tests.e2e.rig.doctor import Diagnosis
from tests.e2e.rig.operator import CHART
from tests.e2e.rig.waiting import becomes, until
from tests.e2e.test_install import may, rights

ACCOUNT = "malleablejob-reporter"
SUBMIT = ("submit", "train", "--image=trainer", "--size=1h", "--work-queue")


@pytest.fixture
def helm(cluster):
    """For releases that have no operator, beside the one that runs."""
    names = set()

    def run(verb, name, *values):
        names.add(name)
        alone = ("replicaCount=0", "crds.install=false", "aggregateRoles=false")
        chart = [] if verb == "uninstall" else [CHART, *(f"--set={v}" for v in alone + values)]
        cluster.plane.run("helm", verb, name, *chart, "-n", cluster.namespace)

    yield run
    for name in names:
        cluster.plane.run("helm", "uninstall", name, "-n", cluster.namespace, "--ignore-not-found")


def client_of(cluster, account):
    return cluster.plane.client(cluster.kubectl("create", "token", account).stdout.strip())


def gained(cluster, account, namespace):
    """Its rights beyond those that every account has."""
    own, anyones = (rights(client_of(cluster, name), namespace) for name in (account, "default"))
    return own - anyones


def test_the_charts_values_let_it_report_and_plan_and_no_more(cluster, operator, user, helm):
    cluster.add_nodes(2)
    assert "the chart's value planners" in user("plan", code=1)
    reporting = f"reporterNamespaces={{{cluster.namespace}}}"
    planner = {"kind": "ServiceAccount", "name": "edit", "namespace": cluster.namespace}
    values = (reporting, *(f"planners[0].{key}={value}" for key, value in planner.items()))

    helm("install", "open", *values)

    becomes(
        lambda: gained(cluster, ACCOUNT, cluster.namespace), may("patch", "malleablejobs.hesrpt.io")
    )
    assert gained(cluster, ACCOUNT, "default") == set()
    elsewhere = until(lambda: gained(cluster, "edit", "default"))
    assert {verb for verb, _ in elsewhere} == {"list"}
    assert not elsewhere & may("list", "secrets", "configmaps")

    secrets = [{"name": "registry"}]
    cluster.api.patch(
        cluster.path("v1", "ServiceAccount", "default"), {"imagePullSecrets": secrets}
    )
    assert user.run(*SUBMIT).stderr == ""
    becomes(cluster.running, 2)
    assert cluster.pods()[0]["spec"]["imagePullSecrets"] == secrets
    pods_client = client_of(cluster, cluster.pods()[0]["spec"]["serviceAccountName"])
    report = {"metadata": {"annotations": {"hesrpt.io/progress": "0.25"}}}
    pods_client.patch(cluster.mjob_path("train"), report)
    becomes(lambda: cluster.status("train").get("progress"), 0.25)
    assert [(job["name"], job["replicas"]) for job in user.json("plan")["jobs"]] == [("train", 2)]
    assert Diagnosis(user, code=0).checks_that_are("warning") == set()

    # The job's account outlasts the release, without its right, and is in no later release's way.
    helm("upgrade", "open", *values)
    helm("uninstall", "open")
    becomes(lambda: gained(cluster, ACCOUNT, cluster.namespace), set())
    assert "reporterNamespaces" in Diagnosis(user, code=0).words("rights progress")
    own_account = ("submit", "other", "--image=trainer", "--service-account=default")
    assert "reporterNamespaces" in user.run(*own_account).stderr
    helm("install", "again", reporting)
    until(lambda: gained(cluster, ACCOUNT, cluster.namespace))


def test_the_manuals_commands_do_the_same(cluster, user):
    page = (ROOT / "docs" / "security.md").read_text().replace("\\\n", "")
    commands = re.findall(r"^kubectl (.*)", page, re.MULTILINE)
    names = {"ml-researchers": f"system:serviceaccounts:{cluster.namespace}"}
    try:
        for command in commands:
            words = shlex.split(command.replace("ml-team", cluster.namespace))
            cluster.plane.run("kubectl", *(names.get(word, word) for word in words))
        until(lambda: gained(cluster, ACCOUNT, cluster.namespace))
        until(lambda: ("list", "nodes") in rights(client_of(cluster, "edit"), "default"))
        cluster.add_nodes(1)
        found = Diagnosis(user, code=0)
    finally:
        cluster.kubectl("delete", "clusterrolebinding", "ml-researchers-plan", "--ignore-not-found")

    assert found.checks_that_are("ok") >= {"rights progress", "rights plan", "pool default"}
