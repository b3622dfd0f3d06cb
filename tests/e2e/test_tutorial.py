"""The tutorial's pool. Its training needs containers, so tests/nodes and tests/kind run that."""

import os
import re
import subprocess

from tests.e2e.rig import objects
from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.waiting import becomes


def test_the_pool_gives_a_job_all_four_gpus_though_the_examples_were_left(
    cluster, operator, tmp_path
):
    cluster.add_nodes(4)
    cluster.kubectl("apply", "-f", ROOT / "manifests" / "examples" / "three-jobs.yaml")
    becomes(cluster.running, 4)
    step = (ROOT / "docs" / "tutorial.md").read_text().split("\n## 2.")[1].split("\n## ")[0]
    kubeconfig = cluster.plane.write_kubeconfig(tmp_path / "config", namespace=cluster.namespace)
    path = f"{cluster.plane.bin}{os.pathsep}{os.environ['PATH']}"

    subprocess.run(
        ["bash", "-ec", "\n".join(re.findall(r"```sh\n(.*?)```", step, re.S))],
        cwd=ROOT,
        env={"PATH": path, "HOME": tmp_path, "KUBECONFIG": kubeconfig},
        check=True,
    )
    cluster.submit(objects.job("train", {"requests": {"example.com/gpu": 1}}), pool="tutorial")

    becomes(lambda: cluster.status("train").get("readyReplicas"), 4)
