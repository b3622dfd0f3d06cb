"""The example program, as local processes that report with the example's Role alone."""

import os
import re
import shutil
import signal
import subprocess
import sys

import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.client import RefusedError
from tests.e2e.rig.processes import Process
from tests.e2e.rig.waiting import becomes, until

EXAMPLE = ROOT / "manifests" / "examples" / "primes"
PRIMES_BELOW_A_BILLION = 50_847_534


@pytest.fixture
def pod_environment(cluster, tmp_path):
    cluster.add_nodes(2)
    cluster.kubectl("apply", "-k", EXAMPLE)
    (tmp_path / "token").write_text(cluster.kubectl("create", "token", "primes").stdout)
    (tmp_path / "namespace").write_text(cluster.namespace)
    as_the_pod = f"--as=system:serviceaccount:{cluster.namespace}:primes"
    may = ("auth", "can-i", "patch", "malleablejobs/primes", as_the_pod)
    until(lambda: cluster.kubectl(*may, check=False).returncode == 0)
    shutil.copy(cluster.plane.certificate, tmp_path / "ca.crt")
    return {
        "PATH": os.environ["PATH"],
        "HESRPT_JOB": "primes",
        "HESRPT_SERVICE_ACCOUNT_DIR": str(tmp_path),
        "KUBERNETES_SERVICE_HOST": "127.0.0.1",
        "KUBERNETES_SERVICE_PORT": str(cluster.plane.port),
    }


def reported(cluster):
    return cluster.status("primes").get("ledger", {}).get("reportedProgress", 0)


def test_workers_come_and_go_and_their_reports_reach_the_status(
    cluster, operator, pod_environment, tmp_path
):
    (tmp_path / "queue").mkdir()
    options = ["--limit=1000000000", "--chunks=200", "--report-every=0.3"]
    command = [sys.executable, EXAMPLE / "worker.py", tmp_path / "queue", *options]
    first, second = (Process(command, tmp_path / name, pod_environment) for name in "ab")
    try:
        until(lambda: reported(cluster) > 0.05, 120)
        assert second.terminate() == 128 + signal.SIGTERM
    finally:
        first.kill()
        second.kill()
    last = Process(command, tmp_path / "c", pod_environment)

    assert last.wait(300) == 0
    assert last.log() == f"{PRIMES_BELOW_A_BILLION}\n"
    becomes(lambda: reported(cluster), 1)


def test_the_role_reaches_no_other_job(cluster, pod_environment, tmp_path):
    cluster.submit("neighbour")
    as_the_pod = cluster.plane.client((tmp_path / "token").read_text().strip())

    with pytest.raises(RefusedError, match="403"):
        as_the_pod.patch(cluster.mjob_path("neighbour"), {"metadata": {"annotations": {"a": "b"}}})


def test_the_curl_line_in_the_docs_works(cluster, operator, pod_environment, tmp_path):
    manual = (ROOT / "docs" / "progress.md").read_text()
    [script] = (block for block in re.findall(r"```sh\n(.*?)```", manual, re.S) if "curl" in block)
    script = script.replace("/var/run/secrets/kubernetes.io/serviceaccount", str(tmp_path))

    subprocess.run(["sh", "-ec", script], env=pod_environment, check=True, capture_output=True)

    becomes(lambda: reported(cluster), 0.42)


def test_what_is_learned_from_a_pods_reports_is_shown_and_survives_a_restart(
    cluster, start_operator
):
    cluster.add_nodes(4)
    operator = start_operator()
    cluster.submit(objects.job("a"), "100h")
    becomes(lambda: cluster.status("a").get("readyReplicas"), 4)
    pod = cluster.path("v1", "Pod", cluster.pods()[0]["metadata"]["name"])
    for fraction in (0.01, 0.02, 0.03):
        cluster.api.patch(pod, {"metadata": {"annotations": {"hesrpt.io/progress": str(fraction)}}})
        becomes(lambda: cluster.status("a")["ledger"].get("reportedProgress"), fraction)
    learned = cluster.status("a")["learned"]
    assert learned["sizeSeconds"] < 3600 < cluster.status("a")["declared"]["sizeSeconds"]

    operator.terminate()
    start_operator()
    cluster.edit("a", maxReplicas=2)

    becomes(lambda: cluster.status("a")["readyReplicas"], 2)
    assert cluster.status("a")["learned"] == learned
