"""Runs a command beside a private Docker engine, and checks that the machine is left as it was.

    python -m tests.kind.rig COMMAND...

The command finds docker, kind, kubectl and helm on its PATH. Try `bash`, and `make kind` in that.
"""

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.e2e.rig.binaries import ROOT
from tests.kind.rig import machine, parts
from tests.nodes.rig.cgroups import Cgroups

_NAMESPACES = ("--net", "--mount", "--pid", "--uts", "--ipc", "--cgroup", "--mount-proc")
_PASSED_ON = ("HOME", "XDG_CACHE_HOME", "TERM", "KIND_WORKERS")


def run_confined(command, folder):
    """The end of a pid namespace's first process is the end of every container in it."""
    environment = {name: os.environ[name] for name in _PASSED_ON if name in os.environ}
    cgroups = Cgroups()
    try:
        memberships = cgroups.new("kind")
        return subprocess.call(
            [
                *("setpriv", "--pdeathsig", "KILL", "unshare", *_NAMESPACES),
                *("--fork", "--kill-child", "catatonit", "--"),
                *(sys.executable, "-m", "tests.kind.rig.engine", folder, *command),
            ],
            cwd=ROOT,
            env=environment | {"PATH": "/usr/sbin:/usr/bin", "PYTHONPATH": str(ROOT)},
            preexec_fn=lambda: [file.write_text("0") for file in memberships],
        )
    finally:
        cgroups.remove()


def main(command):
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    parts.fetch_all()
    # Ignored by git. The engine mounts a folder of its own there, for the kubeconfig.
    (ROOT / "build").mkdir(exist_ok=True)
    before = machine.state()
    with tempfile.TemporaryDirectory(prefix="hesrpt-kind-") as folder:
        try:
            code = run_confined(command, Path(folder))
        except KeyboardInterrupt:
            code = 128 + signal.SIGINT
    if changes := machine.changes(before, machine.state()):
        sys.exit("\n".join(("The machine is not as it was:", *changes)))
    print("The machine is as it was.")
    sys.exit(code)


if __name__ == "__main__":
    main(sys.argv[1:] or sys.exit(__doc__))
