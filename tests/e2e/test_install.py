"""Every way to install that docs/install.md gives, and the rights that each leaves."""

import json
import os
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import yaml

from tests.deploy.sources import DEPLOY, ROOT, alerts, dashboards
from tests.e2e.rig import objects
from tests.e2e.rig.binaries import binaries
from tests.e2e.rig.client import RefusedError
from tests.e2e.rig.cluster import Cluster
from tests.e2e.rig.operator import CHART, Release
from tests.e2e.rig.processes import Process, free_port
from tests.e2e.rig.prometheus import promtool
from tests.e2e.rig.waiting import becomes, stays, until

SYSTEM = "hesrpt-system"
PODS = f"/api/v1/namespaces/{SYSTEM}/pods"
OURS = "--selector=app.kubernetes.io/name=hesrpt"
MAKE = ["make", "--directory", ROOT, "--assume-old=.venv/.installed"]
MONITORING = [
    f"--set={name}.enabled=true" for name in ("serviceMonitor", "prometheusRule", "dashboards")
]


@pytest.fixture
def own(bare_plane):
    cluster = Cluster(bare_plane)
    cluster.add_nodes(4)
    return cluster


@pytest.fixture
def helm(tmp_path):
    """With no cluster."""

    def run(*arguments):
        command = [binaries() / "helm", *arguments]
        return subprocess.run(command, env={"HOME": tmp_path}, capture_output=True, text=True)

    return run


def by_kind(rendered):
    assert rendered.returncode == 0, rendered.stderr
    kinds = {}
    for item in filter(None, yaml.safe_load_all(rendered.stdout)):
        kinds.setdefault(item["kind"], []).append(item)
    return kinds


def operator_pods(cluster):
    return [
        (pod["spec"]["containers"][0]["image"], pod["status"]["phase"])
        for pod in cluster.api.items(PODS)
    ]


def await_two_running(cluster, image):
    becomes(lambda: operator_pods(cluster), [(image, "Running")] * 2, 60)


def default_image():
    return f"hesrpt:{yaml.safe_load((CHART / 'Chart.yaml').read_text())['appVersion']}"


def submit_a_job(cluster):
    cluster.plane.await_crds()
    cluster.submit("train", minReplicas=2)
    return cluster.api.get(cluster.mjob_path("train"))


def assert_restricted(cluster):
    with pytest.raises(RefusedError, match=r"violates PodSecurity.*restricted"):
        cluster.api.call("POST", PODS, objects.pod("unconfined"))


def what_is_left(cluster):
    kinds = "deploy,svc,sa,pdb,role,rolebinding,clusterrole,clusterrolebinding"
    return [
        name
        for name in cluster.kubectl("get", kinds, "-A", "-oname").stdout.split()
        if "hesrpt" in name
    ]


# The chart alone.


@pytest.mark.parametrize(
    "values", [[], MONITORING, ["--set=dryRun.enabled=true,dryRun.nodes=16,workloadNamespace=ml"]]
)
def test_the_chart_passes_lint(helm, values):
    done = helm("lint", "--strict", CHART, *values)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    "mistake", ["dryrun.enabled=true", "serviceMonitor.enable=true", "kinds.secret=true"]
)
def test_a_misspelt_value_is_refused(helm, mistake):
    assert "schema" in helm("template", CHART, "--set", mistake).stderr


def test_job_sets_are_opt_in_and_need_the_right_to_read_their_jobs(helm):
    assert "jobsets" not in helm("template", CHART).stdout
    assert "[jobsets]" in helm("template", CHART, "--set", "kinds.jobSet=true").stdout
    without_jobs = helm("template", CHART, "--set", "kinds.jobSet=true,kinds.job=false")
    assert "kinds.jobSet needs kinds.job" in without_jobs.stderr


def test_a_tag_that_is_a_number_is_kept_as_it_is(helm, tmp_path):
    (tmp_path / "values.yaml").write_text("image: {tag: 20260131}")
    [deployment] = by_kind(helm("template", CHART, "-f", tmp_path / "values.yaml"))["Deployment"]
    assert deployment["spec"]["template"]["spec"]["containers"][0]["image"] == "hesrpt:20260131"


def test_the_monitoring_objects_are_optional_and_fit_together(helm, tmp_path):
    optional = {"ServiceMonitor", "PrometheusRule", "ConfigMap"}
    assert not optional & by_kind(helm("template", CHART)).keys()
    runbook = "https://docs.example.com/runbook"
    settings = "serviceMonitor.labels.release=stack,prometheusRule.labels.release=stack"
    settings += f",prometheusRule.runbookUrl={runbook}"

    kinds = by_kind(helm("template", "ml", CHART, *MONITORING, "--set", settings))

    [monitor], [service], [rule] = (
        kinds[k] for k in ("ServiceMonitor", "Service", "PrometheusRule")
    )
    pod = kinds["Deployment"][0]["spec"]["template"]
    assert (
        monitor["spec"]["selector"]["matchLabels"].items() <= service["metadata"]["labels"].items()
    )
    assert service["spec"]["selector"].items() <= pod["metadata"]["labels"].items()
    [endpoint], [port] = monitor["spec"]["endpoints"], service["spec"]["ports"]
    assert endpoint["port"] == port["name"]
    assert port["targetPort"] == pod["spec"]["containers"][0]["ports"][0]["name"]
    assert [each["metadata"]["labels"]["release"] for each in (monitor, rule)] == ["stack"] * 2

    # The Prometheus operator sets `job` to the name of the Service.
    job = f'job="{service["metadata"]["name"]}"'
    rules = [each for group in rule["spec"]["groups"] for each in group["rules"]]
    assert [each["expr"] for each in rules] == [
        each["expr"].replace('job="hesrpt"', job) for each in alerts()
    ]
    assert all(each["annotations"]["runbook_url"].startswith(f"{runbook}#") for each in rules)
    assert {each["labels"]["namespace"] for each in rules} == {rule["metadata"]["namespace"]}
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump(rule["spec"]))
    promtool("check", "rules", tmp_path / "rules.yaml")

    files = {name: text for each in kinds["ConfigMap"] for name, text in each["data"].items()}
    assert {name: json.loads(text) for name, text in files.items()} == {
        f"hesrpt-{name}.json": dashboard for name, dashboard in dashboards().items()
    }
    assert {each["metadata"]["labels"]["grafana_dashboard"] for each in kinds["ConfigMap"]} == {"1"}


def test_a_packaged_chart_names_the_published_image(helm, tmp_path):
    image = "registry.example.com:5000/ml/hesrpt:1.10"
    settings = [f"IMAGE={image}", f"DIST={tmp_path}", f"HELM={binaries() / 'helm'}"]
    environment = {"PATH": os.environ["PATH"], "HOME": tmp_path}
    subprocess.run([*MAKE, "chart", *settings], env=environment, check=True)

    [package] = tmp_path.glob("hesrpt-*.tgz")
    [deployment] = by_kind(helm("template", package))["Deployment"]
    assert deployment["spec"]["template"]["spec"]["containers"][0]["image"] == image


# Installing.


def test_an_upgrade_to_dry_run_says_that_its_holders_still_cost_money(own):
    def notes(name, values):
        arguments = ("-n", SYSTEM, "--create-namespace", f"--set=replicaCount=0,{values}")
        return own.plane.run("helm", "upgrade", "--install", name, CHART, *arguments).stdout

    rented = "autoscale.enabled=true,autoscale.pools[0].name=a,autoscale.pools[0].nodeSelector.a=b"
    warning, holders = "still paid for", "--selector=hesrpt.io/holds-node-for"
    notes("hesrpt", rented)
    own.plane.run("kubectl", "-n", SYSTEM, "scale", "deployment", holders, "--replicas=2")
    assert warning not in notes("hesrpt", rented)

    # These values no longer name the pool, as after any upgrade that does not reuse them.
    told = notes("hesrpt", "dryRun.enabled=true")
    assert warning in told
    beside = "dryRun.enabled=true,crds.install=false,aggregateRoles=false"
    assert warning not in notes("beside", beside) + notes("beside", beside)

    [command] = (line.split() for line in told.splitlines() if "delete deployment" in line)
    own.plane.run(*command)
    assert warning not in notes("hesrpt", "dryRun.enabled=true")


def test_helm_installs_upgrades_uninstalls_and_reinstalls_keeping_users_jobs(own):
    def helm(*arguments):
        return own.plane.run("helm", *arguments, "--namespace", SYSTEM)

    own.kubectl("create", "namespace", SYSTEM)
    own.kubectl("label", "namespace", SYSTEM, "pod-security.kubernetes.io/enforce=restricted")

    helm("install", "hesrpt", CHART, "--wait")
    await_two_running(own, default_image())
    assert_restricted(own)
    assert len({pod["spec"]["nodeName"] for pod in own.api.items(PODS)}) == 2
    budget = f"/apis/policy/v1/namespaces/{SYSTEM}/poddisruptionbudgets/hesrpt"
    becomes(lambda: own.api.get(budget)["status"]["disruptionsAllowed"], 1)
    job = submit_a_job(own)

    upgrade = ("upgrade", "hesrpt", CHART, "--reset-then-reuse-values", "--wait", "--set")
    pinned = helm(*upgrade, "image.repository=registry.example.com/hesrpt,image.tag=next")
    assert "image.tag is set" in pinned.stdout
    await_two_running(own, "registry.example.com/hesrpt:next")
    helm(*upgrade, "dryRun.enabled=true")
    becomes(lambda: len(operator_pods(own)), 1)
    helm(*upgrade, "dryRun.enabled=false")
    await_two_running(own, "registry.example.com/hesrpt:next")

    own.plane.run("kubectl", "-n", SYSTEM, "scale", "deployment", "hesrpt", "--replicas=0")
    own.plane.run("kubectl", "-n", SYSTEM, "wait", "--for=delete", "pod", OURS)
    release = ["hesrpt", "release", "-A", f"--kubeconfig={own.plane.kubeconfig}"]
    subprocess.run([sys.executable, "-m", *release], check=True)
    assert own.widths() == {"train": 2}
    helm("uninstall", "hesrpt", "--wait")
    assert what_is_left(own) == []
    stays(lambda: own.api.find(own.mjob_path("train")), job, 1)

    helm("install", "hesrpt", CHART)
    await_two_running(own, default_image())
    assert own.api.get(own.mjob_path("train")) == job


def test_the_manifest_and_an_overlay_apply_and_can_be_removed_keeping_users_jobs(own, tmp_path):
    applied = own.plane.run("kubectl", "apply", "-f", DEPLOY / "install.yaml")
    assert "PodSecurity" not in applied.stderr
    await_two_running(own, default_image())
    assert_restricted(own)
    job = submit_a_job(own)

    overlay = {
        "resources": [os.path.relpath(DEPLOY, tmp_path)],
        "images": [{"name": "hesrpt", "newName": "registry.example.com/hesrpt"}],
    }
    (tmp_path / "kustomization.yaml").write_text(yaml.safe_dump(overlay))
    own.plane.run("kubectl", "apply", "-k", tmp_path)
    await_two_running(own, f"registry.example.com/{default_image()}")

    own.plane.run("kubectl", "delete", "-f", DEPLOY / "install.yaml", OURS)
    assert what_is_left(own) == []
    assert own.api.find(f"/api/v1/namespaces/{SYSTEM}") is None
    assert own.api.find(own.mjob_path("train")) == job


def test_make_kind_and_then_make_kind_deploy(own, tmp_path):
    """kind and Docker are stood in for. kubectl, helm, the operator and the cluster are real."""
    kubeconfig = tmp_path / "kind.kubeconfig"
    export = shlex.join(["cp", str(own.plane.kubeconfig), str(kubeconfig)])
    for name, script in {"kind": f'[ "$1" != export ] || {export}', "docker": "true"}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{binaries()}:{os.environ['PATH']}", "HOME": tmp_path}
    make = [*MAKE, f"KIND_KUBECONFIG={kubeconfig}", f"BIN={Path(sys.executable).parent}"]

    flags = f"RUN_FLAGS=--metrics-address=127.0.0.1:{free_port()}"
    dry_run = Process([*make, "kind", flags], tmp_path / "log", environment)
    try:
        until(lambda: "would resize" in dry_run.log() or not dry_run.is_running(), 120)
        assert dry_run.is_running(), dry_run.log()
    finally:
        with suppress(ProcessLookupError):
            os.killpg(dry_run.pid, signal.SIGKILL)
        dry_run.wait()

    subprocess.run([*make, "kind-deploy", "IMAGE=hesrpt:dev"], env=environment, check=True)
    await_two_running(own, "hesrpt:dev")
    assert len(own.api.items("/apis/hesrpt.io/v1alpha1/malleablejobs")) == 3


# Rights.


def rights(client, namespace):
    """All that the API server says a client may do in a namespace, as verbs by resource."""
    path = "/apis/authorization.k8s.io/v1/selfsubjectrulesreviews"
    status = client.call("POST", path, {"spec": {"namespace": namespace}})["status"]
    assert not status["incomplete"]
    return {
        (verb, f"{resource}.{group}".rstrip(".") + "".join(f":{name}" for name in names))
        for rule in status["resourceRules"]
        for names in [rule.get("resourceNames", ())]
        for group in rule["apiGroups"]
        for resource in rule["resources"]
        for verb in rule["verbs"]
    }


def may(verbs, *resources):
    return {(verb, resource) for verb in verbs.split() for resource in resources}


def account(cluster, name):
    cluster.kubectl("create", "serviceaccount", name)
    return cluster.plane.client(cluster.kubectl("create", "token", name).stdout.strip())


CAPACITY = may(
    "list watch",
    *("nodes", "pods", "namespaces", "malleablepools.hesrpt.io"),
    "priorityclasses.scheduling.k8s.io",
    *(f"{each}.resource.k8s.io" for each in ("deviceclasses", "resourceslices", "resourceclaims")),
)
READS = (
    may("get list watch", "malleablejobs.hesrpt.io", "jobs.batch")
    | may("get list watch", "deployments.apps", "statefulsets.apps")
    | may("get", "deployments/scale.apps", "statefulsets/scale.apps")
    | may("list watch", "horizontalpodautoscalers.autoscaling")
    | may("list watch", "resourceclaimtemplates.resource.k8s.io")
)
WRITES = (
    may("patch", "malleablejobs/status.hesrpt.io", "jobs.batch")
    | may("patch", "deployments/scale.apps", "statefulsets/scale.apps")
    | may("create patch", "events", "malleablejobs.hesrpt.io")
    | may("list", "events", "resourcequotas")
    | may("delete", "malleablejobs.hesrpt.io")
    | may("list create patch delete", "usagerecords.hesrpt.io")
    | may("create", "localsubjectaccessreviews.authorization.k8s.io")
)
LEASE = may("create", "leases.coordination.k8s.io") | may(
    "get update", "leases.coordination.k8s.io:hesrpt"
)
AT_HOME = LEASE | may("list watch create patch delete", "configmaps")


def test_each_mode_has_exactly_the_rights_that_it_needs(own):
    """Exact sets, so no Secret, no wildcard and no optional kind can creep in."""
    anyone = rights(account(own, "anyone"), own.namespace)
    alone = {"aggregateRoles": False, "crds": {"install": False}}

    def expect(name, values, expected):
        release = Release(own.plane, name, alone | values)
        client = own.plane.client(release.new_token())
        for namespace, allowed in expected.items():
            becomes(lambda n=namespace: rights(client, n) - anyone, allowed)

    everywhere = CAPACITY | may("patch", "malleablepools/status.hesrpt.io")
    usual = everywhere | READS | WRITES
    expect("hesrpt", {}, {own.namespace: usual, "hesrpt": usual | AT_HOME})
    expect(
        "hesrpt-dry-run",
        {"dryRun": {"enabled": True}, "kinds": {"rayCluster": True}},
        dict.fromkeys(
            (own.namespace, "hesrpt-dry-run"),
            CAPACITY
            | READS
            | may("get list watch", "rayclusters.ray.io")
            | may("list watch", "rayjobs.ray.io"),
        ),
    )
    expect(
        "hesrpt-team",
        {"workloadNamespace": own.namespace},
        {own.namespace: usual, "hesrpt-team": everywhere | AT_HOME, "default": everywhere},
    )


def test_editors_may_declare_jobs_but_not_write_their_status_or_a_pool(own):
    Release(own.plane, "hesrpt", {})
    editor = account(own, "editor")
    subject = f"--serviceaccount={own.namespace}:editor"
    own.kubectl("create", "rolebinding", "editor", "--clusterrole=edit", subject)

    becomes(
        lambda: {right for right in rights(editor, own.namespace) if "hesrpt.io" in right[1]},
        may("get list watch", "malleablejobs.hesrpt.io", "malleablepools.hesrpt.io")
        | may("get list watch", "usagerecords.hesrpt.io")
        | may("create update patch delete deletecollection", "malleablejobs.hesrpt.io"),
    )


def test_one_namespace_mode_runs_its_jobs_and_leaves_the_others(own, tmp_path):
    release = Release(own.plane, "hesrpt", {"workloadNamespace": own.namespace})
    other = Cluster(own.plane)
    ignored = submit_a_job(other)
    other.create(objects.job("busy", parallelism=1))
    submit_a_job(own)

    operator = release.start(tmp_path / "operator")
    try:
        # Three of the four nodes: the other namespace's pod is still counted.
        becomes(lambda: own.status("train").get("readyReplicas"), 3, 120)
        until(lambda: own.events("train", "Resized"))
    finally:
        operator.kill()

    assert other.api.get(other.mjob_path("train")) == ignored
    assert other.widths() == {"train": 0, "busy": 1}
    refused = {
        entry["objectRef"]["resource"]
        for entry in own.plane.audit_log()
        if entry["responseStatus"]["code"] == 403
    }
    not_enabled = "pytorchjobs mpijobs rayclusters rayjobs leaderworkersets daskworkergroups"
    assert refused <= {*not_enabled.split(), "jobsets"}
