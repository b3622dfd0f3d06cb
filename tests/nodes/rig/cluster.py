"""The control plane of the other end-to-end tests, with real nodes in place of kwok's."""

import subprocess
import sys

from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.control_plane import ControlPlane
from tests.e2e.rig.processes import Process
from tests.e2e.rig.waiting import until
from tests.nodes.rig import parts
from tests.nodes.rig.cgroups import Cgroups
from tests.nodes.rig.dns import Dns
from tests.nodes.rig.images import build_images
from tests.nodes.rig.network import API_ADDRESS, GATEWAY, Network, has_own_namespace

_NAMESPACES = ("--net", "--mount", "--pid", "--uts", "--ipc", "--cgroup", "--mount-proc")
_JOIN_CGROUPS = 'while [ "$1" != -- ]; do echo $$ > "$1"; shift; done; shift; exec "$@"'
_VOLUMES_A_NODE = 4


class RealCluster(ControlPlane):
    """Laid out as kind's is: a tainted node for the operator, workers, and storage that only one
    node can mount. It has the chart installed, and the images of images.py on every node."""

    def __init__(self, folder, workers=2):
        super().__init__(folder)
        self.workers = [f"worker-{number}" for number in range(1, workers + 1)]
        self._inner_kubeconfig = folder / "inner.kubeconfig"
        self._nodes = {}
        self._boots = 0
        self._to_close = []

    def __enter__(self):
        parts.fetch_all()
        build_images(self.folder / "images")
        try:
            self._cgroups = Cgroups()
            self._to_close.append(self._cgroups.remove)
            self._network = Network(self.folder, self.port)
            self._to_close.append(self._network.close)
            super().__enter__()
            self._to_close.append(Dns(self.folder, self._network, self.client()).close)
            self.start_nodes("control-plane", *self.workers)
            self._install()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for name in list(self._nodes):
            self._nodes.pop(name).kill()
        super().__exit__()
        while self._to_close:
            self._to_close.pop()()

    def start_nodes(self, *names):
        for name in names:
            self._boot(name)
        for name in names:
            until(lambda name=name: self.is_ready(name), 180, f"{name}; see {self.folder}")

    def lose_node(self, name):
        """As when its power is cut: nobody is told, and no connection is closed."""
        self._network.unplug(name)
        self._nodes.pop(name).kill()

    def is_ready(self, name):
        assert name not in self._nodes or self._nodes[name].is_running(), self._nodes[name].log()
        node = self.client().find(f"/api/v1/nodes/{name}") or {}
        conditions = node.get("status", {}).get("conditions", ())
        return any((each["type"], each["status"]) == ("Ready", "True") for each in conditions)

    def _boot(self, name):
        """Each boot is of a new machine, with an empty disk and an address of its own."""
        self._boots += 1
        folder = self.folder / f"boot-{self._boots}" / name
        folder.mkdir(parents=True)
        inputs = (self.bin / "kubelet", self._inner_kubeconfig, self.folder / "images")
        command = [
            *("sh", "-ec", _JOIN_CGROUPS, "sh", *self._cgroups.new(self._boots), "--"),
            # The end of a pid namespace's first process is the end of all that is in it.
            *("unshare", *_NAMESPACES, "--fork", "--kill-child", "catatonit", "--"),
            *(sys.executable, "-m", "tests.nodes.rig.boot", folder, self._boots, *inputs),
            *(parts.pytorch(), parts.framework_packages()),
        ]
        environment = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "PYTHONPATH": str(ROOT)}
        node = self._nodes[name] = Process(command, folder / "kubelet.log", environment)
        until(lambda: has_own_namespace(node.pid, "net"))
        self._network.plug_in(name, node.pid)

    def _install(self):
        role = "node-role.kubernetes.io/control-plane"
        self.run("kubectl", "label", "node", "control-plane", f"{role}=")
        self.run("kubectl", "taint", "node", "control-plane", f"{role}:NoSchedule")
        self._add_storage()
        self.run(
            *("helm", "install", "hesrpt", ROOT / "deploy" / "chart", "--wait"),
            *("--namespace=hesrpt-system", "--create-namespace"),
            f'--set-json=tolerations=[{{"key": "{role}"}}]',
            f'--set-json=nodeSelector={{"{role}": ""}}',
        )
        self.await_crds()

    def _add_storage(self):
        default = {"storageclass.kubernetes.io/is-default-class": "true"}
        storage_class = {
            "metadata": {"name": "standard", "annotations": default},
            "provisioner": "kubernetes.io/no-provisioner",
            "volumeBindingMode": "WaitForFirstConsumer",
        }
        self.client().call("POST", "/apis/storage.k8s.io/v1/storageclasses", storage_class)
        for node in self.workers:
            here = {"key": "kubernetes.io/hostname", "operator": "In", "values": [node]}
            for number in range(_VOLUMES_A_NODE):
                self.add_volume(
                    f"{node}-{number}",
                    storageClassName="standard",
                    accessModes=["ReadWriteOnce"],
                    nodeAffinity={
                        "required": {"nodeSelectorTerms": [{"matchExpressions": [here]}]}
                    },
                )

    def add_volume(self, name, **spec):
        """Returns the folder that holds its files."""
        folder = self.folder / "volumes" / name
        folder.mkdir(parents=True)
        folder.chmod(0o777)
        spec |= {"capacity": {"storage": "10Gi"}, "hostPath": {"path": str(folder)}}
        volume = {"metadata": {"name": name}, "spec": spec}
        self.client().call("POST", "/api/v1/persistentvolumes", volume)
        return folder

    # Where it differs from the control plane on loopback.

    def _write_files(self):
        super()._write_files()
        self.certificate.parent.mkdir()
        subprocess.run(
            [
                *("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=api"),
                *("-keyout", self.key, "-out", self.certificate),
                *("-addext", f"subjectAltName=IP:127.0.0.1,IP:{API_ADDRESS}"),
            ],
            check=True,
            capture_output=True,
        )
        self.write_kubeconfig(self._inner_kubeconfig, url=f"https://{API_ADDRESS}")

    def _api_server_flags(self):
        return (
            *("--secure-port=443", f"--advertise-address={GATEWAY}"),
            "--kubelet-preferred-address-types=InternalIP",
        )

    def _start_controllers(self):
        common = (f"--kubeconfig={self._inner_kubeconfig}", "--leader-elect=false")
        self._start("kube-scheduler", *common, "--secure-port=0")
        self._start(
            "kube-controller-manager",
            *(*common, "--secure-port=0", f"--root-ca-file={self.certificate}"),
            f"--flex-volume-plugin-dir={self.folder / 'volume-plugins'}",
            "--node-monitor-grace-period=20s",
        )
        self._await_controllers()

    def _command(self, name):
        return [*self._network.enter, self.bin / name]
