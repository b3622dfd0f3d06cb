"""Runs `kubectl hesrpt` with a user's rights."""

import json
import os
import subprocess
import sys
from pathlib import Path


class Shell:
    def __init__(self, plane, kubeconfig):
        self.command = [plane.bin / "kubectl", "hesrpt"]
        self.environment = {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "KUBECONFIG": str(kubeconfig),
        }

    def run(self, *args, code=0):
        done = subprocess.run(
            [*self.command, *map(str, args)], env=self.environment, capture_output=True, text=True
        )
        assert done.returncode == code, done.stderr
        return done

    def __call__(self, *args, code=0):
        done = self.run(*args, code=code)
        return done.stderr if code else done.stdout

    def json(self, *args):
        return json.loads(self(*args, "-o", "json"))


def shell_with_role(cluster, folder, role, url=None):
    cluster.kubectl("create", "serviceaccount", role)
    account = f"--serviceaccount={cluster.namespace}:{role}"
    cluster.kubectl("create", "rolebinding", role, f"--clusterrole={role}", account)
    token = cluster.kubectl("create", "token", role).stdout.strip()
    config = cluster.plane.write_kubeconfig(folder / role, token, url, namespace=cluster.namespace)
    return Shell(cluster.plane, config)
