"""A control plane with Karpenter and its kwok provider, which makes a Node for each machine.

Karpenter listens on every interface, so this must be in a network namespace of its own.
"""

import json
from pathlib import Path

from tests.controllers.rig import upstream
from tests.controllers.rig.plane import IsolatedPlane
from tests.e2e.rig.objects import GPU
from tests.e2e.rig.processes import Process, free_port

MACHINE = {"node.kubernetes.io/instance-type": "four-gpus"}
BOOT_SECONDS = 4


class PlaneWithKarpenter(IsolatedPlane):
    def set_stock(self, nodes):
        """The most machines that can be had. Beyond that, pods stay Pending, as in a stock-out."""
        path = "/apis/karpenter.sh/v1/nodepools/gpus"
        self.client().patch(path, {"spec": {"limits": {"nodes": nodes}}})

    def _stages(self):
        """Karpenter's nodes come with their resources, and need only to be made Ready."""
        stages = self.folder / "stages.yaml"
        usual = super()._stages().read_text()
        stages.write_text(usual.replace('allocatable: {cpu: "4", memory: 16Gi, pods: "110"}', ""))
        return stages

    def _install(self):
        folder, types = upstream.KARPENTER.folder(), self.folder / "machines.json"
        self.run("kubectl", "apply", "--server-side", f"--filename={folder / 'crds'}")
        self.await_crds()
        types.write_text(json.dumps([_machine()]))
        for item in _node_pool():
            self.run("kubectl", "apply", "--filename=-", stdin=json.dumps(item))
        command = [
            Path(folder, "controller"),
            *("--disable-leader-election", f"--instance-types-file-path={types}"),
            *(f"--metrics-port={free_port()}", f"--health-probe-port={free_port()}"),
        ]
        log = self.folder / "karpenter.log"
        self._processes["karpenter"] = Process(command, log, self._environment())


def _machine():
    where = {"karpenter.sh/capacity-type": "spot", "topology.kubernetes.io/zone": "zone-a"}
    requirements = [{"key": key, "operator": "In", "values": [it]} for key, it in where.items()]
    return {
        "name": "four-gpus",
        "architecture": "amd64",
        "operatingSystems": ["linux"],
        "resources": {"cpu": "32", "memory": "256Gi", "pods": "110", GPU: "4"},
        "offerings": [{"Price": 10.0, "Available": True, "Requirements": requirements}],
    }


def _node_pool():
    node_class = {"group": "karpenter.kwok.sh", "kind": "KWOKNodeClass", "name": "default"}
    yield {
        "apiVersion": "karpenter.kwok.sh/v1alpha1",
        "kind": "KWOKNodeClass",
        "metadata": {"name": "default"},
        "spec": {"nodeRegistrationDelay": f"{BOOT_SECONDS}s"},
    }
    template = {
        "nodeClassRef": node_class,
        "requirements": [{"key": "kubernetes.io/os", "operator": "In", "values": ["linux"]}],
        "taints": [{"key": GPU, "effect": "NoSchedule"}],
    }
    disruption = {
        "consolidationPolicy": "WhenEmptyOrUnderutilized",
        "consolidateAfter": "3s",
        "budgets": [{"nodes": "100%"}],
    }
    yield {
        "apiVersion": "karpenter.sh/v1",
        "kind": "NodePool",
        "metadata": {"name": "gpus"},
        "spec": {"template": {"spec": template}, "disruption": disruption},
    }
