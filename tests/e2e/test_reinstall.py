"""Installing where another install has been, and where pods may not choose their uid."""

import shutil

import pytest
import yaml

from tests.deploy.sources import DEPLOY
from tests.e2e.rig import objects
from tests.e2e.rig.cluster import Cluster
from tests.e2e.rig.operator import CHART
from tests.e2e.rig.waiting import becomes, until

CRD = "/apis/apiextensions.k8s.io/v1/customresourcedefinitions/malleablepools.hesrpt.io"


@pytest.fixture
def own(bare_plane):
    return Cluster(bare_plane)


@pytest.fixture
def helm(bare_plane):
    def run(verb, release, *arguments, check=True):
        """`release` is namespace/name."""
        namespace, name = release.split("/")
        create = ["--create-namespace"] if verb == "install" else []
        return bare_plane.run("helm", verb, name, *arguments, "-n", namespace, *create, check=check)

    return run


@pytest.fixture
def other_chart(tmp_path):
    """Another version of the chart: its pool's CRD has a field more."""
    chart = shutil.copytree(CHART, tmp_path / "chart")
    file = chart / "files" / "crds" / "malleablepools.yaml"
    crd = yaml.safe_load(file.read_text())
    fields_of(crd)["extra"] = {"type": "string"}
    file.write_text(yaml.safe_dump(crd))
    return chart


def fields_of(crd):
    return crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"][
        "properties"
    ]


def crd_state(cluster):
    """The release that owns the CRD, and whether the CRD is that of the other chart."""
    crd = cluster.api.get(CRD)
    marks = crd["metadata"].get("annotations", {})
    owner = (marks.get(f"meta.helm.sh/release-{part}", "") for part in ("namespace", "name"))
    return "/".join(owner), "extra" in fields_of(crd)


def keep_watch_on_users_objects(cluster):
    """Makes a job and a pool. The function that it returns asserts that both are untouched."""
    cluster.plane.await_crds()
    cluster.submit("train")
    paths = [cluster.mjob_path("train"), cluster.path_of(cluster.create(objects.pool("gpu")))]
    before = list(map(cluster.api.get, paths))

    def check():
        assert list(map(cluster.api.find, paths)) == before
        assert "deletionTimestamp" not in cluster.api.get(CRD)["metadata"]

    return check


def test_another_namespace_or_name_takes_over_the_crds_and_upgrades_them(own, helm, other_chart):
    helm("install", "first/hesrpt", other_chart)
    check_objects = keep_watch_on_users_objects(own)
    assert "ownership" in helm("install", "second/ml", CHART, check=False).stderr
    assert crd_state(own) == ("first/hesrpt", True)
    helm("uninstall", "first/hesrpt")

    helm("install", "second/hesrpt", CHART)
    assert crd_state(own) == ("second/hesrpt", False)
    helm("uninstall", "second/hesrpt")

    helm("install", "second/ml", CHART)
    assert crd_state(own) == ("second/ml", False)
    helm("upgrade", "second/ml", other_chart)
    assert crd_state(own) == ("second/ml", True)
    # The first revision had the CRDs only as hooks, so a rollback drops them from the release.
    helm("rollback", "second/ml", "1")
    helm("uninstall", "second/ml")
    check_objects()


def test_a_failed_install_that_is_undone_leaves_the_crds(own, helm):
    helm("install", "first/hesrpt", CHART)
    check_objects = keep_watch_on_users_objects(own)
    helm("uninstall", "first/hesrpt")

    # The cluster has no nodes, so the operator never becomes ready.
    undone = ("--rollback-on-failure", "--timeout=3s")
    assert "uninstalled" in helm("install", "second/ml", CHART, *undone, check=False).stderr

    check_objects()
    helm("install", "third/ml", CHART)


@pytest.mark.parametrize("release", ["hesrpt-system/hesrpt", "second/ml"])
def test_helm_installs_after_the_manifest_was_removed(own, helm, other_chart, release):
    manifest = ("-f", DEPLOY / "install.yaml")
    own.plane.run("kubectl", "apply", *manifest)
    check_objects = keep_watch_on_users_objects(own)
    assert "ownership" in helm("install", release, CHART, check=False).stderr
    own.plane.run("kubectl", "delete", *manifest, "--selector=app.kubernetes.io/name=hesrpt")

    helm("install", release, CHART)
    helm("upgrade", release, CHART)
    assert "ownership" in helm("upgrade", release, other_chart, check=False).stderr
    helm("upgrade", release, other_chart, "--take-ownership", "--force-conflicts")

    assert crd_state(own) == (release, True)
    check_objects()


def test_an_upgrade_never_deletes_crds_whose_marks_were_removed(own, helm):
    # As Helm 3 installs, so that no hook can put the marks back.
    helm("install", "first/ml", CHART, "--server-side=false")
    check_objects = keep_watch_on_users_objects(own)
    own.api.patch(CRD, {"metadata": {"annotations": None}})

    helm("upgrade", "first/ml", CHART)

    assert crd_state(own) == ("first/ml", False)
    check_objects()


def refuse_uids_outside_a_range(cluster):
    """What OpenShift's restricted-v2 demands of a pod that names a uid."""
    is_allowed = (
        "([object.spec] + object.spec.containers).all(part, !has(part.securityContext)"
        " || !has(part.securityContext.runAsUser) || part.securityContext.runAsUser >= 1000650000)"
    )
    rule = {"apiGroups": [""], "apiVersions": ["v1"], "operations": ["CREATE"]}
    specs = {
        "ValidatingAdmissionPolicy": {
            "matchConstraints": {"resourceRules": [rule | {"resources": ["pods"]}]},
            "validations": [{"expression": is_allowed, "message": "uid outside the range"}],
        },
        "ValidatingAdmissionPolicyBinding": {"policyName": "uids", "validationActions": ["Deny"]},
    }
    header = {"apiVersion": "admissionregistration.k8s.io/v1", "metadata": {"name": "uids"}}
    cluster.create(*(header | {"kind": kind, "spec": spec} for kind, spec in specs.items()))

    def is_enforced():
        pod = objects.pod("fixed", securityContext={"runAsUser": 65532})
        answer = cluster.api.send("POST", f"{cluster.path('v1', 'Pod')}?dryRun=All", pod)
        return b"uid outside the range" in answer.data

    until(is_enforced)


def test_the_pods_are_admitted_where_the_cluster_chooses_their_uid(own, helm):
    own.add_nodes(2)
    refuse_uids_outside_a_range(own)
    restricted = "pod-security.kubernetes.io/enforce=restricted"
    own.kubectl("label", "namespace", own.namespace, restricted)
    release = f"{own.namespace}/hesrpt"

    helm("install", release, CHART)
    becomes(own.running, 2)

    helm("upgrade", release, CHART, "--set=podSecurityContext.runAsUser=1000650001")
    becomes(
        lambda: [pod["spec"]["securityContext"].get("runAsUser") for pod in own.pods()],
        [1000650001] * 2,
    )
