"""The operator as its chart runs it: with its arguments, and its ServiceAccount's token alone."""

import json
import os
import shutil
import sys
import urllib.parse

import urllib3
from prometheus_client.parser import text_string_to_metric_families

from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.processes import Process, free_port
from tests.e2e.rig.waiting import until

CHART = ROOT / "deploy" / "chart"


class Install:
    """The operator's Deployment as the cluster has it. Its pods' part is played by `start`."""

    def __init__(self, plane, name, namespace):
        self.plane, self.name, self.namespace = plane, name, namespace
        self._api = plane.client()
        plane.await_crds()
        deployment = self._api.get(f"/apis/apps/v1/namespaces/{namespace}/deployments/{name}")
        pod = deployment["spec"]["template"]["spec"]
        self.image, self.arguments = (pod["containers"][0][key] for key in ("image", "args"))
        self.account = pod["serviceAccountName"]
        self.user = f"system:serviceaccount:{namespace}:{self.account}"
        self.lease_path = f"/apis/coordination.k8s.io/v1/namespaces/{namespace}/leases/hesrpt"
        config_maps = f"/api/v1/namespaces/{namespace}/configmaps"
        self.history_path = f"{config_maps}?labelSelector=hesrpt.io/history"

    def new_token(self, **spec):
        path = f"/api/v1/namespaces/{self.namespace}/serviceaccounts/{self.account}/token"
        request = {"spec": {"expirationSeconds": 6 * 3600} | spec}
        return self._api.call("POST", path, request)["status"]["token"]

    def start(self, folder, *arguments, url=None, token=None, source=None):
        """`source` is the checkout of another version, whose code then runs."""
        folder.mkdir()
        (folder / "token").write_text(token or self.new_token())
        (folder / "namespace").write_text(self.namespace)
        shutil.copy(self.plane.certificate, folder / "ca.crt")
        server = urllib.parse.urlsplit(url or self.plane.url)
        environment = {
            "HOME": str(folder),
            "HESRPT_SERVICE_ACCOUNT_DIR": str(folder),
            "KUBERNETES_SERVICE_HOST": server.hostname,
            "KUBERNETES_SERVICE_PORT": str(server.port),
        }
        if source:
            environment["PYTHONPATH"] = str(source / "scheduler")
        return Operator(folder, [*self.arguments, *arguments], environment)


class Release(Install):
    """A Helm release with no pods, in a namespace of the same name."""

    def __init__(self, plane, name, values):
        file = plane.folder / f"{name}.json"
        file.write_text(json.dumps({"replicaCount": 0} | values))
        plane.run("helm", "install", name, CHART, "-n", name, "--create-namespace", "-f", file)
        super().__init__(plane, name, name)

    def uninstall(self):
        self.plane.run("helm", "uninstall", self.name, "-n", self.namespace, "--ignore-not-found")


class Operator(Process):
    def __init__(self, folder, arguments, environment):
        self.folder = folder
        self.address = f"127.0.0.1:{free_port()}"
        command = [sys.executable, "-m", "hesrpt", *arguments, f"--metrics-address={self.address}"]
        super().__init__(command, folder / "log", {"PATH": os.environ["PATH"]} | environment)

    def probe(self, path):
        try:
            return urllib3.request("GET", f"http://{self.address}{path}", retries=False, timeout=5)
        except urllib3.exceptions.HTTPError:
            return None

    def answers(self, path):
        response = self.probe(path)
        return response is not None and response.status == 200

    def await_ready(self):
        def is_ready():
            assert self.is_running(), self.log()
            return self.answers("/readyz")

        until(is_ready, 120, "the operator to be ready")
        return self

    def samples(self):
        response = self.probe("/metrics")
        families = text_string_to_metric_families(response.data.decode() if response else "")
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        """The sum of the matching series, or None if there is none."""
        values = [
            sample.value
            for sample in self.samples()
            if sample.name == name and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None

    def leads(self):
        return self.metric("hesrpt_leader") == 1

    def records(self, message):
        lines = (json.loads(line) for line in self.log().split("\n")[:-1] if line.startswith("{"))
        return [line for line in lines if line["msg"] == message]


def writes_without_the_lease(audit_log, user):
    """The writes that landed while another process was the last to have written the Lease.

    Each process has a token of its own, and the audit log says which token made a request.
    """
    landed = [
        entry
        for entry in audit_log
        if entry["user"]["username"] == user
        and entry["verb"] not in ("get", "list", "watch")
        and entry["responseStatus"]["code"] < 300
    ]
    holder, strays = None, []
    for entry in sorted(landed, key=lambda entry: entry["stageTimestamp"]):
        token = entry["user"]["extra"]["authentication.kubernetes.io/credential-id"]
        if entry["objectRef"]["resource"] == "leases":
            holder = token
        elif token != holder:
            strays.append(entry)
    return strays
