"""The recipes that open the administrator's pages, run from the pages' own blocks."""

import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.control_plane import ControlPlane
from tests.e2e.rig.objects import GPU
from tests.e2e.rig.operator import CHART, Install
from tests.e2e.rig.waiting import becomes, stays, until

NAMESPACE = "hesrpt-system"


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    """A recipe upgrades the release by the name and namespace that the manual gives it."""
    with ControlPlane(tmp_path_factory.mktemp("recipes")) as running:
        yield running


@pytest.fixture(scope="module")
def release(plane):
    flags = ("-n", NAMESPACE, "--create-namespace", "--set", "replicaCount=0")
    plane.run("helm", "install", "hesrpt", CHART, *flags)
    return Install(plane, "hesrpt", NAMESPACE)


@pytest.fixture
def shell(cluster, tmp_path):
    """Runs a script as the administrator, from the checkout, and returns its words."""
    kubeconfig = cluster.plane.write_kubeconfig(tmp_path / "config", namespace=cluster.namespace)
    folders = (cluster.plane.bin, Path(sys.executable).parent, os.environ["PATH"])
    path = os.pathsep.join(map(str, folders))

    def run(script):
        done = subprocess.run(
            ["bash", "-ec", script],
            cwd=ROOT,
            env={"PATH": path, "HOME": tmp_path, "KUBECONFIG": kubeconfig},
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert done.returncode == 0, done.stderr
        return " ".join(done.stdout.split())

    return run


def blocks_of(page):
    return re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


def add_gpu_nodes(cluster, count, prefix, labels, gpus):
    cluster.add_nodes(count, prefix, labels=labels, taints=[GPU], **{GPU: str(gpus)})


def running_on(cluster):
    pods = (pod for pod in cluster.pods() if pod["status"]["phase"] == "Running")
    return Counter(pod["spec"]["nodeName"] for pod in pods)


@pytest.mark.usefixtures("operator")
def test_a_training_gives_a_notebook_one_gpu_and_takes_it_back(cluster, shell):
    fill_the_pool, start_the_notebook, delete_the_notebook = blocks_of("notebooks.md")
    add_gpu_nodes(cluster, 2, "gpu", {"nvidia.com/gpu.present": "true"}, gpus=2)

    shell(fill_the_pool)
    becomes(cluster.running, 4)

    shell(start_the_notebook)
    becomes(lambda: (cluster.widths(), cluster.running()), ({"train": 3}, 4))

    shell(delete_the_notebook)
    becomes(lambda: (cluster.widths(), cluster.running()), ({"train": 4}, 4))


@pytest.mark.usefixtures("operator")
def test_a_job_that_names_two_idle_types_runs_on_the_faster(cluster, shell):
    for name, product in (("a100", "NVIDIA-A100-SXM4-80GB"), ("h100", "NVIDIA-H100-80GB-HBM3")):
        add_gpu_nodes(cluster, 1, name, {"nvidia.com/gpu.product": product}, gpus=2)

    shell(blocks_of("gpu-types.md")[0])

    becomes(lambda: running_on(cluster), {"h100-0": 2})
    until(lambda: "It was routed to pool h100" in shell("hesrpt explain example"))
    assert "a100" in cluster.status("example")["routing"]["message"]


def test_a_cloud_pool_asks_for_four_nodes_which_outlast_the_operator(
    cluster, shell, start_operator
):
    name_the_pool, submit_a_job, stop_paying = blocks_of("autoscaling.md")

    def holders():
        path = f"/api/v1/namespaces/{NAMESPACE}/pods?labelSelector=hesrpt.io/holds-node-for"
        return Counter(pod["status"]["phase"] for pod in cluster.api.items(path))

    shell(name_the_pool)
    operator = start_operator(of=Install(cluster.plane, "hesrpt", NAMESPACE))
    shell(submit_a_job)

    becomes(holders, {"Pending": 4})
    until(lambda: "waiting for 4 nodes" in shell("hesrpt explain example"))

    # The autoscaler's part.
    add_gpu_nodes(cluster, 4, "rented", {"node.kubernetes.io/instance-type": "g4dn.xlarge"}, gpus=1)
    becomes(lambda: (holders(), cluster.running()), ({"Running": 4}, 4))

    operator.kill()
    stays(holders, {"Running": 4}, 1)
    shell(stop_paying)
    becomes(holders, {})
    assert cluster.running() == 4
