"""What a user types at the root of a checkout, on a machine that has Docker and kind."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager, suppress

from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.processes import Process, free_port
from tests.e2e.rig.waiting import until

CLUSTER = "hesrpt"
KUBECTL = f"kubectl --kubeconfig build/kind.kubeconfig --context kind-{CLUSTER}"
_OWN_KUBECONFIG = "apiVersion: v1\nkind: Config\n"
# make hands its own settings down in these, and the targets must run with their defaults.
_NOT_PASSED_ON = ("MAKEFLAGS", "MAKELEVEL", "KIND_CLUSTER", "KIND_KUBECONFIG", "IMAGE")


class Terminal:
    def __init__(self, folder):
        self._folder = folder
        self._own_kubeconfig = folder / "own.kubeconfig"
        self._own_kubeconfig.write_text(_OWN_KUBECONFIG)
        self._environment = {
            name: value for name, value in os.environ.items() if name not in _NOT_PASSED_ON
        } | {"KUBECONFIG": str(self._own_kubeconfig)}

    def run(self, script, succeeds=True):
        """Returns all that it printed."""
        done = subprocess.run(
            ["bash", "-ec", script],
            cwd=ROOT,
            env=self._environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=1800,
        )
        assert (done.returncode == 0) == succeeds, done.stdout
        return done.stdout

    @contextmanager
    def make_kind(self):
        """Yields the process once its dry-run has started, and then presses Ctrl-C."""
        port = free_port()
        command = ["make", "-C", ROOT, "kind", f"RUN_FLAGS=--metrics-address=127.0.0.1:{port}"]
        make = Process(command, self._folder / f"make-kind-{port}.log", self._environment)
        try:
            until(lambda: "caches are synced" in make.log() or not make.is_running(), 900)
            assert make.is_running(), make.log()
            yield make
        finally:
            with suppress(ProcessLookupError):
                os.killpg(make.pid, signal.SIGINT)
            make.wait()
            print(make.log())
        assert "Traceback" not in make.log()

    def get(self, what):
        return json.loads(self.run(f"{KUBECTL} get {what} --output json 2> /dev/null"))["items"]

    def nodes(self):
        return sorted(self.run(f"kind get nodes --name {CLUSTER} 2> /dev/null").split())

    def own_kubeconfig_is_untouched(self):
        return self._own_kubeconfig.read_text() == _OWN_KUBECONFIG

    def diagnostics(self):
        return self.run(
            "docker ps --all; test -s build/kind.kubeconfig || exit 0;"
            f"{KUBECTL} --request-timeout 10s get node,mpool,mjob,pod -A -o wide || exit 0;"
            f"{KUBECTL} get events | tail -n 40"
        )
