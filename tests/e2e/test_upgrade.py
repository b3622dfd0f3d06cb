"""The upgrades of docs/install.md, from the last release's own chart, CRDs and operator."""

import os
import subprocess
from itertools import count

import pytest
import yaml

from hesrpt import __version__
from hesrpt.backends.kube.client.times import parse_time
from tests.deploy.sources import ROOT
from tests.e2e.rig import objects
from tests.e2e.rig.cluster import Cluster
from tests.e2e.rig.doctor import Diagnosis
from tests.e2e.rig.operator import Install
from tests.e2e.rig.shell import Shell
from tests.e2e.rig.waiting import becomes, until

LAST_RELEASE, LAST_VERSION = "bba869f", "0.1.0"
SYSTEM = "hesrpt-system"
REPOSITORY = "registry.example.com/hesrpt"


@pytest.fixture(scope="module")
def last_release(tmp_path_factory):
    git = ["git", "-C", ROOT]
    if subprocess.run([*git, "cat-file", "-e", f"{LAST_RELEASE}^{{commit}}"]).returncode:
        pytest.skip(f"this clone lacks commit {LAST_RELEASE}: run `git fetch --unshallow`")
    folder = tmp_path_factory.mktemp("last-release")
    archive = subprocess.check_output([*git, "archive", LAST_RELEASE, "deploy", "scheduler"])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


@pytest.fixture
def run_its_image(bare_plane, last_release, tmp_path):
    """Plays the kubelet: runs the code of whichever version the operator's pods name."""
    sources = {f"{REPOSITORY}:{__version__}": ROOT, f"{REPOSITORY}:{LAST_VERSION}": last_release}
    started, numbers = [], count()

    def images():
        pods = bare_plane.client().items(f"/api/v1/namespaces/{SYSTEM}/pods")
        return [pod["spec"]["containers"][0]["image"] for pod in pods]

    def run():
        install = Install(bare_plane, "hesrpt", SYSTEM)
        becomes(images, [install.image] * 2, 90)
        folder = tmp_path / f"operator-{next(numbers)}"
        started.append(install.start(folder, source=sources[install.image]))
        return started[-1].await_ready()

    yield run
    for operator in started:
        operator.kill()
        print(operator.log()[-20_000:])
    assert not any("Traceback" in operator.log() for operator in started)


def with_helm(plane, checkout, _folder):
    command = ("hesrpt", checkout / "deploy" / "chart", "-n", SYSTEM, "--wait")
    if checkout == ROOT:
        plane.run("helm", "upgrade", *command, "--reset-then-reuse-values")
    else:
        image = f"--set=image.repository={REPOSITORY}"
        plane.run("helm", "install", *command, "--create-namespace", image)


def with_kubectl(plane, checkout, folder):
    overlay = {
        "resources": [os.path.relpath(checkout / "deploy", folder)],
        "images": [{"name": "hesrpt", "newName": REPOSITORY}],
    }
    (folder / "kustomization.yaml").write_text(yaml.safe_dump(overlay))
    plane.run("kubectl", "apply", "-k", folder)


def fill_with_work(vision, speech):
    """A finished run, and two teams' running jobs. The team speech lends its share."""
    selector = {"matchLabels": {"kubernetes.io/metadata.name": vision.namespace}}
    teams = [{"name": "vision", "namespaceSelector": selector, "guaranteed": 2}]
    pool = vision.create(objects.pool("default", teams=teams, maxLag="100h"))
    vision.submit("etl-1", "10h")
    becomes(lambda: vision.status("etl-1").get("readyReplicas"), 6, 60)
    vision.report("etl-1", 1)
    becomes(lambda: vision.status("etl-1").get("progress"), 1, 60)
    vision.complete("etl-1")
    becomes(lambda: vision.phase("etl-1"), "Succeeded")

    vision.submit("train", "10h", maxReplicas=5)
    becomes(vision.running, 5, 60)
    speech.submit("tune", "1000h")
    speech.submit("parked", "9000h", minReplicas=4)
    vision.report("train", 0.25)
    becomes(lambda: vision.status("train").get("progress"), 0.25, 60)
    becomes(lambda: speech.status("tune").get("readyReplicas"), 1, 60)
    until(lambda: speech.phase("parked"))
    becomes(lambda: [account_of(speech, pool)[key] for key in ("holding", "entitlement")], [1, 3])
    return pool


def lasting(status):
    """The parts of a status that neither time nor a report changes."""
    kept = ("phase", "replicas", "resizes", "startTime", "finishTime", "targetUID", "team")
    return {key: status.get(key) for key in kept}


def account_of(team, pool):
    def stored():
        accounts = team.get(pool)["status"].get("teams", ())
        return next((each for each in accounts if each["name"] == team.namespace), None)

    return until(stored)


@pytest.mark.parametrize("apply", [with_helm, with_kubectl])
def test_an_upgrade_runs_the_new_code_and_disturbs_nothing(
    bare_plane, last_release, run_its_image, tmp_path, apply
):
    vision, speech = Cluster(bare_plane), Cluster(bare_plane)
    administrator = Shell(bare_plane, bare_plane.kubeconfig)
    vision.add_nodes(6)
    (overlay := tmp_path / "overlay").mkdir()
    apply(bare_plane, last_release, overlay)
    old = run_its_image()
    assert old.metric("hesrpt_build_info", version=LAST_VERSION) == 1
    pool = fill_with_work(vision, speech)
    history_path = Install(bare_plane, "hesrpt", SYSTEM).history_path
    history = until(lambda: vision.api.items(history_path))
    outdated = Diagnosis(administrator, code=1)
    assert "spec.checkpointInterval" in outdated.words("crds MalleableJob")
    assert "spec.minRunTimeLimit" in outdated.words("crds MalleablePool")
    assert LAST_VERSION in outdated.words("leader version")

    def state():
        statuses = vision.statuses() | speech.statuses()
        pods = {pod["metadata"]["uid"] for pod in vision.pods() + speech.pods()}
        jobs = [
            job for team in (vision, speech) for job in team.api.items(team.path("batch/v1", "Job"))
        ]
        generations = [job["metadata"]["generation"] for job in jobs]
        return {name: lasting(each) for name, each in statuses.items()}, pods, generations

    before, account = state(), account_of(speech, pool)
    ledger, finished = speech.status("tune")["ledger"], vision.status("etl-1")
    # Every job's status carries a copy of this, which is brought up to date with any write.
    del finished["poolArrivals"]
    apply(bare_plane, ROOT, overlay)
    new = run_its_image()
    assert new.metric("hesrpt_build_info", version=__version__) == 1
    old.terminate()
    until(new.leads, 60)

    # Each of these shows once the new operator has decided on that job and written its status.
    vision.report("train", 0.26)
    speech.edit("tune", checkpointInterval="10m")
    becomes(lambda: vision.status("train").get("progress"), 0.26, 60)
    becomes(lambda: speech.status("tune").get("observedGeneration"), 2, 60)
    assert speech.api.get(speech.mjob_path("tune"))["spec"]["checkpointInterval"] == "10m"
    assert state() == before
    # Its one replica has worked all along, so a ledger that began afresh would show less.
    later = speech.status("tune")["ledger"]
    elapsed = parse_time(later["time"]) - parse_time(ledger["time"])
    assert later["workSeconds"] - ledger["workSeconds"] == pytest.approx(elapsed, abs=2)
    assert vision.status("etl-1").items() >= finished.items()
    assert vision.api.items(history_path) == history
    assert Diagnosis(administrator, code=0).statuses("leader version") == ["ok"]

    vision.submit("etl-2", "10h")
    basis = until(lambda: vision.status("etl-2").get("estimateBasis"), 60)
    assert basis.startswith("the last job of this family")
    speech.edit("tune", suspend=True)
    until(lambda: account_of(speech, pool)["lagTime"] != account["lagTime"], 60)
    later = account_of(speech, pool)
    elapsed = parse_time(later["lagTime"]) - parse_time(account["lagTime"])
    lent = (account["entitlement"] - account["holding"]) * elapsed
    assert later["lagSlotSeconds"] >= account["lagSlotSeconds"] + 0.9 * lent > 0
    assert [line for line in new.log().splitlines() if '"level": "warning"' in line] == []
