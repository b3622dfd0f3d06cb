"""A namespace on the real nodes, and what its users do there."""

import os
import subprocess
import sys
from pathlib import Path

from tests.e2e.rig import objects
from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.cluster import Cluster
from tests.e2e.rig.waiting import until

GPU = "example.com/gpu"


class Team(Cluster):
    def __init__(self, plane):
        super().__init__(plane)
        kubeconfig = plane.write_kubeconfig(plane.folder / self.namespace, namespace=self.namespace)
        tools = (Path(sys.executable).parent, plane.bin, os.environ["PATH"])
        self.environment = {
            "PATH": os.pathsep.join(map(str, tools)),
            "HOME": str(plane.folder),
            "KUBECONFIG": str(kubeconfig),
        }

    def shell(self, script, code=0, timeout=600):
        """Returns all that it printed."""
        done = subprocess.run(
            ["bash", "-ec", script],
            cwd=ROOT,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=timeout,
        )
        assert done.returncode == code, done.stdout
        return done.stdout

    def set_gpus(self, node, count):
        gpus = {GPU: str(count)}
        status = {"capacity": gpus, "allocatable": gpus}
        self.api.patch(f"/api/v1/nodes/{node}/status", {"status": status})

    def make_gpu_pool(self):
        """Pool gpu has two on each worker, and claim `shared` is on all. Returns its folder."""
        for node in self.plane.workers:
            self.set_gpus(node, 2)
        shared = {"accessModes": ["ReadWriteMany"], "storageClassName": ""}
        folder = self.plane.add_volume(self.namespace, **shared)
        spec = shared | {"volumeName": self.namespace, "resources": {"requests": {"storage": "1"}}}
        claim = {"apiVersion": "v1", "kind": "PersistentVolumeClaim", "spec": spec}
        self.create(claim | {"metadata": {"name": "shared"}}, objects.pool("gpu", slot={GPU: 1}))
        return folder

    def pods_of(self, job):
        """The running ones, by index."""
        return {
            int(pod["metadata"]["labels"]["batch.kubernetes.io/job-completion-index"]): pod
            for pod in self.pods()
            if pod["metadata"]["labels"].get("hesrpt.io/submitted") == job
            and pod["status"]["phase"] == "Running"
            and "deletionTimestamp" not in pod["metadata"]
        }

    def diagnostics(self):
        return self.shell(
            "kubectl get mjob,job,pod -o wide; kubectl get events | tail -n 40;"
            "kubectl logs -l hesrpt.io/submitted --prefix --tail 40 --ignore-errors || true"
        )

    def clean_up(self):
        self.api.delete(self.path("v1", "Namespace", self.namespace))
        self.api.delete(self.path("hesrpt.io/v1alpha1", "MalleablePool"))
        until(lambda: not self.api.find(self.path("v1", "Namespace", self.namespace)), 120)
        operator = self.shell("kubectl logs -n hesrpt-system -l app.kubernetes.io/name --tail -1")
        assert "Traceback" not in operator
