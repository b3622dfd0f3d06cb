"""`make cluster`: a control plane with 16 nodes and the CRDs, to try the operator on."""

import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from tests.e2e.rig import objects
from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.control_plane import ControlPlane

NODES = 16

signal.signal(signal.SIGTERM, lambda *_: sys.exit())
with (
    suppress(KeyboardInterrupt),
    tempfile.TemporaryDirectory(prefix="hesrpt-") as folder,
    ControlPlane(Path(folder)) as plane,
):
    for index in range(NODES):
        plane.client().call("POST", "/api/v1/nodes", objects.node(f"node-{index}"))
    plane.run("kubectl", "apply", "-f", ROOT / "manifests" / "crds")
    plane.await_crds()
    print(
        f"A cluster of {NODES} nodes is running until you press Ctrl-C. Its pods start and stop,\n"
        "but run no containers. In another terminal:\n\n"
        f"  export KUBECONFIG={plane.kubeconfig}\n"
        f"  export PATH={Path(sys.executable).parent}:{plane.bin}:$PATH\n"
        "  hesrpt run &\n"
        "  kubectl apply -f manifests/examples/three-jobs.yaml\n"
        "  kubectl hesrpt status --watch",
        flush=True,
    )
    signal.pause()
