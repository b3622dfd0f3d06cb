"""A control plane with the controllers running. Several of them listen on every interface, so all
of it must be in a network namespace of its own."""

import base64
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import yaml

from tests.controllers.rig import upstream
from tests.e2e.rig.client import RefusedError, collection
from tests.e2e.rig.control_plane import ControlPlane
from tests.e2e.rig.processes import Process, free_port
from tests.e2e.rig.waiting import until

_BIND = 'mount --bind "$1" "$2"; shift 2; exec "$@"'


def use_only_loopback():
    if len(Path("/proc/net/route").read_text().splitlines()) > 1:
        raise SystemExit("This network has a route out. Run `make e2e-controllers`.")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)


class IsolatedPlane(ControlPlane):
    """Starts only where there is no route out, and then has a subclass `_install` its part."""

    def __enter__(self):
        use_only_loopback()
        super().__enter__()
        try:
            self._install()
        except BaseException:
            self.__exit__()
            raise
        return self


class PlaneWithControllers(IsolatedPlane):
    def resolve_to_loopback(self, host):
        """For Dask's operator alone."""
        with (self.folder / "hosts").open("a") as hosts:
            hosts.write(f"127.0.0.1 {host}\n")

    @contextmanager
    def without_elastic_job_sets(self):
        """JobSet's controller as it is installed by default, with its alpha gate off."""
        self._restart_job_set(elastic=False)
        try:
            yield
        finally:
            self._restart_job_set(elastic=True)

    def _install(self):
        folders = [each.folder() / "crds" for each in upstream.IN_GO]
        folders.append(upstream.train_job_crd())
        folders += upstream.dask().glob("dask_kubernetes/operator/deployment/helm/*/crds")
        self.run("kubectl", "apply", "--server-side", *(f"--filename={each}" for each in folders))
        self.await_crds()
        self._start_controller(
            upstream.MPI, f"--kubeConfig={self.kubeconfig}", "--lock-namespace=default"
        )
        self._start_controller(
            upstream.RAY,
            *(
                "--enable-leader-election=false",
                "--metrics-addr=0",
                "--health-probe-bind-address=0",
            ),
        )
        self._start_training_operator()
        self._start_leader_worker_set()
        self._job_set_port = self._register_webhooks(upstream.JOBSET)
        self._copy_certificate(self.folder / "jobset")
        self._start_job_set(elastic=True)
        self._start_dask()
        self._start_kueue()
        until(self._webhooks_answer, 120, f"the webhooks, whose logs are in {self.folder}")

    def _start_training_operator(self):
        """It looks for its certificate at a fixed place in /tmp, so it is given a /tmp."""
        port, private = self._register_webhooks(upstream.TRAINING), self.folder / "training-tmp"
        self._copy_certificate(private / "k8s-webhook-server" / "serving-certs")
        flattened = self.run("kubectl", "config", "view", "--flatten").stdout
        (private / "kubeconfig").write_text(flattened)
        self.run("kubectl", "create", "namespace", "kubeflow")
        self.run("kubectl", "create", "secret", "generic", "-n", "kubeflow", "certificates")
        self._start_controller(
            upstream.TRAINING,
            *("--enable-scheme=pytorchjob", "--kubeconfig=/tmp/kubeconfig"),
            *("--metrics-bind-address=0", "--health-probe-bind-address=0"),
            *(f"--webhook-server-port={port}", "--webhook-secret-name=certificates"),
            prefix=_with_mount(private, "/tmp"),
        )

    def _start_leader_worker_set(self):
        certificates = self._copy_certificate(self.folder / "lws")
        webhook = {"port": self._register_webhooks(upstream.LWS), "certDir": str(certificates)}
        self._start_configured(upstream.LWS, "lws", webhook=webhook)

    def _start_job_set(self, *, elastic):
        webhook = {"port": self._job_set_port, "certDir": str(self.folder / "jobset")}
        gates = {"ElasticJobSet": elastic}
        self._start_configured(upstream.JOBSET, "jobset", webhook=webhook, featureGates=gates)

    def _start_configured(self, controller, name, **fields):
        file = self.folder / f"{name}.yaml"
        configuration = {
            "apiVersion": f"config.{name}.x-k8s.io/v1alpha1",
            "kind": "Configuration",
            "internalCertManagement": {"enable": False},
            "leaderElection": {"leaderElect": False},
            "metrics": {"bindAddress": "0"},
            "health": {"healthProbeBindAddress": "0"},
        }
        file.write_text(yaml.safe_dump(configuration | fields))
        self._start_controller(controller, f"--config={file}")

    def _restart_job_set(self, *, elastic):
        self._processes[upstream.JOBSET.name].kill()
        self._start_job_set(elastic=elastic)
        until(self._webhooks_answer, 60, "JobSet's webhooks")

    def _start_kueue(self):
        """For Jobs alone. It too has a fixed place for a certificate."""
        certificates, file = self._copy_certificate(self.folder / "kueue"), self.folder / "k.yaml"
        configuration = {
            "apiVersion": "config.kueue.x-k8s.io/v1beta2",
            "kind": "Configuration",
            "namespace": "kube-system",
            "internalCertManagement": {"enable": False},
            "leaderElection": {"leaderElect": False},
            "metrics": {"bindAddress": "0"},
            "health": {"healthProbeBindAddress": "0"},
            "webhook": {
                "port": self._register_webhooks(upstream.KUEUE, only=("batch", "kueue.x-k8s.io")),
                "certDir": str(certificates),
            },
            "integrations": {"frameworks": ["batch/job"]},
            "featureGates": {"ElasticJobsViaWorkloadSlices": True, "VisibilityOnDemand": False},
        }
        file.write_text(yaml.safe_dump(configuration))
        self._copy_certificate(self.folder / "etc" / "kueue" / "metrics" / "certs")
        prefix = _with_mount(self.folder / "etc", "/etc")
        self._start_controller(upstream.KUEUE, f"--config={file}", prefix=prefix)

    def _start_dask(self):
        """No Dask scheduler runs. Given a dashboard that refuses, and no answer on the other port,
        the operator chooses for itself which workers to retire."""
        self.resolve_to_loopback("localhost")
        dashboard = (sys.executable, "-m", "http.server", "--bind=127.0.0.1", "8787")
        self._processes["dashboard"] = Process(dashboard, self.folder / "dashboard.log")
        command = [
            *_with_mount(self.folder / "hosts", "/etc/hosts"),
            *(sys.executable, "-m", "kopf", "run", "--standalone", "--all-namespaces"),
            "--module=dask_kubernetes.operator.controller",
        ]
        environment = self._environment() | {
            "PYTHONPATH": str(upstream.dask()),
            "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "1s",
        }
        self._processes["dask"] = Process(command, self.folder / "dask.log", environment)

    def _start_controller(self, project, *arguments, prefix=()):
        command = [*prefix, project.folder() / "controller", *arguments]
        log = self.folder / f"{project.name}.log"
        self._processes[project.name] = Process(command, log, self._environment())

    def _copy_certificate(self, folder):
        """The API server's, which is good for loopback."""
        folder.mkdir(parents=True)
        shutil.copy(self.certificate, folder / "tls.crt")
        shutil.copy(self.key, folder / "tls.key")
        return folder

    def _register_webhooks(self, project, only=None):
        """Returns the port on which they must be served. `only` has API groups."""
        port, bundle = free_port(), base64.b64encode(self.certificate.read_bytes()).decode()
        for item in yaml.safe_load_all((project.folder() / "webhooks.yaml").read_text()):
            item["metadata"] = {"name": project.name}
            if only:
                hooks = item["webhooks"]
                item["webhooks"] = [h for h in hooks if h["rules"][0]["apiGroups"][0] in only]
            for hook in item["webhooks"]:
                url = f"https://127.0.0.1:{port}{hook['clientConfig']['service']['path']}"
                hook["clientConfig"] = {"url": url, "caBundle": bundle}
            self.client().call("POST", collection(item["apiVersion"], item["kind"]), item)
        return port

    def _webhooks_answer(self):
        assert all(each.is_running() for each in self._processes.values()), f"see {self.folder}"
        probes = [
            ("kueue.x-k8s.io/v1beta2", "Workload", {}),
            ("kubeflow.org/v1", "PyTorchJob", {"pytorchReplicaSpecs": {}}),
            ("jobset.x-k8s.io/v1alpha2", "JobSet", {}),
            ("v1", "Pod", {"containers": [{"name": "main", "image": "none"}]}),
        ]
        for version, kind, spec in probes:
            item = {"apiVersion": version, "kind": kind, "metadata": {"name": "a"}, "spec": spec}
            try:
                self.client().call(
                    "POST", f"{collection(version, kind, 'default')}?dryRun=All", item
                )
            except RefusedError as error:
                if "failed calling webhook" in str(error):
                    return False
        return True


def _with_mount(source, target):
    return ("unshare", "--mount", "sh", "-ec", _BIND, "sh", source, target)
