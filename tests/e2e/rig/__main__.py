"""`make cluster`: a control plane with 16 nodes and the CRDs, to try the operator on."""

import argparse

from tests.e2e.rig import objects
from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.control_plane import ControlPlane
from tests.e2e.rig.foreground import until_interrupted

NODES = 16

argparse.ArgumentParser(description=__doc__).parse_args()

with until_interrupted(ControlPlane) as plane:
    for index in range(NODES):
        plane.client().call("POST", "/api/v1/nodes", objects.node(f"node-{index}"))
    plane.run("kubectl", "apply", "-f", ROOT / "manifests" / "crds")
    plane.await_crds()
    print(
        f"A cluster of {NODES} nodes is running. Its pods start and stop, but run no containers.\n"
        "After the exports below, try `hesrpt run &`, `kubectl apply -f\n"
        "manifests/examples/three-jobs.yaml` and `hesrpt status --watch`."
    )
