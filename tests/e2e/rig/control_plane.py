"""etcd, the API server, the controller manager, the scheduler and kwok, all on loopback."""

import json
import os
import secrets
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import urllib3
import yaml

from tests.e2e.rig.binaries import binaries
from tests.e2e.rig.client import Client
from tests.e2e.rig.processes import Process, free_port
from tests.e2e.rig.waiting import until

# Node lifecycle is left out, so that tests set the nodes' conditions and taints themselves.
_CONTROLLERS = (
    "job,deployment,replicaset,statefulset,garbagecollector,namespace,serviceaccount,"
    "resourcequota,clusterrole-aggregation,ttl-after-finished,disruption,resourceclaim-controller"
)
_AUDIT_POLICY = {
    "apiVersion": "audit.k8s.io/v1",
    "kind": "Policy",
    "omitStages": ["RequestReceived", "ResponseStarted"],
    "rules": [
        {"level": "Metadata", "userGroups": ["system:serviceaccounts"]},
        {"level": "None"},
    ],
}


class ControlPlane:
    def __init__(self, folder: Path, servers: Path | None = None):
        """`servers` holds the kube-* binaries of another version, to run in place of our own."""
        self.folder = folder
        self.bin = binaries()
        self._servers = servers or self.bin
        self.port = free_port()
        self.url = f"https://127.0.0.1:{self.port}"
        self.certificate = folder / "certs" / "apiserver.crt"
        self.key = folder / "certs" / "apiserver.key"
        self.token = secrets.token_hex(16)
        self.kubeconfig = folder / "kubeconfig"
        self._etcd_url = f"http://127.0.0.1:{free_port()}"
        self._processes = {}

    def __enter__(self):
        try:
            self._write_files()
            self._start_etcd()
            self.start_api_server()
            self._start_controllers()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for process in reversed(self._processes.values()):
            process.kill()

    def client(self, token=None):
        return Client(self.url, self.certificate, token or self.token)

    def write_kubeconfig(self, path, token=None, url=None, namespace="default", user=None):
        cluster = {"server": url or self.url, "certificate-authority": str(self.certificate)}
        context = {"cluster": "test", "user": "test", "namespace": namespace}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": user or {"token": token or self.token}}],
            "contexts": [{"name": "test", "context": context}],
            "current-context": "test",
        }
        path.touch(0o600)
        path.write_text(yaml.safe_dump(config))
        return path

    def run(self, tool, *args, stdin=None, check=True):
        """Run kubectl or helm as the administrator."""
        done = subprocess.run(
            [self.bin / tool, *map(str, args)],
            input=stdin,
            env=self._environment(),
            capture_output=True,
            text=True,
            timeout=180,
        )
        assert not (check and done.returncode), f"{tool} {args}: {done.stdout}{done.stderr}"
        return done

    def await_crds(self):
        """Until each can be listed: a new kind answers 404, then 429 while its storage starts."""
        api = self.client()
        for crd in api.items("/apis/apiextensions.k8s.io/v1/customresourcedefinitions"):
            spec = crd["spec"]
            version = next(each["name"] for each in spec["versions"] if each["storage"])
            path = f"/apis/{spec['group']}/{version}/{spec['names']['plural']}"
            until(lambda path=path: api.send("GET", path).status == 200, 120, path)

    def audit_log(self):
        """Every request that a ServiceAccount has made."""
        lines = (self.folder / "audit.log").read_text().split("\n")[:-1]
        return [
            json.loads(line)
            for line in lines
            if line.endswith("}") and line.count('"auditID"') == 1
        ]

    @contextmanager
    def frozen(self, name):
        self._processes[name].signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._processes[name].signal(signal.SIGCONT)

    def stop_api_server(self):
        self._processes["kube-apiserver"].kill()

    def start_api_server(self):
        key = self.folder / "service-account.key"
        self._start(
            "kube-apiserver",
            f"--etcd-servers={self._etcd_url}",
            *self._api_server_flags(),
            f"--cert-dir={self.certificate.parent}",
            f"--token-auth-file={self.folder / 'tokens.csv'}",
            "--authorization-mode=RBAC",
            f"--service-account-key-file={key}",
            f"--service-account-signing-key-file={key}",
            "--service-account-issuer=https://kubernetes.default.svc",
            "--service-cluster-ip-range=10.96.0.0/24",
            f"--audit-policy-file={self.folder / 'audit.yaml'}",
            f"--audit-log-path={self.folder / 'audit.log'}",
            "--audit-log-maxsize=0",
        )
        until(self._is_ready, 120, f"the API server, whose log is in {self.folder}")

    def _api_server_flags(self):
        return (
            "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1",
            "--endpoint-reconciler-type=none",
            f"--secure-port={self.port}",
            "--disable-admission-plugins=TaintNodesByCondition",
        )

    def _is_ready(self):
        assert self._processes["kube-apiserver"].is_running(), f"see the logs in {self.folder}"
        try:
            return self.certificate.exists() and self.client().send("GET", "/readyz").status == 200
        except urllib3.exceptions.HTTPError:
            return False

    def _write_files(self):
        (self.folder / "tokens.csv").touch(0o600)
        (self.folder / "tokens.csv").write_text(f"{self.token},admin,admin,system:masters\n")
        (self.folder / "audit.yaml").write_text(yaml.safe_dump(_AUDIT_POLICY))
        key = self.folder / "service-account.key"
        subprocess.run(["openssl", "genrsa", "-out", key, "2048"], check=True, capture_output=True)
        self.write_kubeconfig(self.kubeconfig)

    def _start_etcd(self):
        peer = f"http://127.0.0.1:{free_port()}"
        self._start(
            "etcd",
            f"--data-dir={self.folder / 'etcd'}",
            "--unsafe-no-fsync",
            "--log-level=warn",
            f"--listen-client-urls={self._etcd_url}",
            f"--advertise-client-urls={self._etcd_url}",
            f"--listen-peer-urls={peer}",
            f"--initial-advertise-peer-urls={peer}",
            f"--initial-cluster=default={peer}",
        )

    def _start_controllers(self):
        access = f"--kubeconfig={self.kubeconfig}"
        common = (access, "--leader-elect=false", "--secure-port=0")
        fast = ("--kube-api-qps=1000", "--kube-api-burst=2000")
        self._start("kube-controller-manager", *common, *fast, f"--controllers={_CONTROLLERS}")
        self._start("kube-scheduler", *common, *fast)
        stages = self._stages()
        addresses = ("--node-ip=127.0.0.1", "--cidr=127.1.0.0/16")
        self._start("kwok", access, "--manage-all-nodes", *addresses, f"--config={stages}")
        self._await_controllers()

    def _stages(self):
        return Path(__file__).with_name("stages.yaml")

    def _await_controllers(self):
        account = "/api/v1/namespaces/default/serviceaccounts/default"
        until(lambda: self.client().find(account), 120, "the controller manager")

    def _start(self, name, *args):
        log = self.folder / f"{name}.log"
        self._processes[name] = Process([*self._command(name), *args], log, self._environment())

    def _command(self, name):
        return [(self._servers if name.startswith("kube-") else self.bin) / name]

    def _environment(self):
        home = {"HOME": str(self.folder), "KUBECONFIG": str(self.kubeconfig)}
        return {"PATH": os.environ["PATH"], **home}
