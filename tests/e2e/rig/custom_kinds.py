"""The CRDs of other projects' kinds: upstream's own if they are at hand, else small stand-ins."""

import os
from pathlib import Path

import yaml

_STAND_INS = {
    "kubeflow.org_pytorchjobs.yaml": ("kubeflow.org", "v1", "PyTorchJob"),
    "kubeflow.org_mpijobs.yaml": ("kubeflow.org", "v2beta1", "MPIJob"),
    "ray.io_rayclusters.yaml": ("ray.io", "v1", "RayCluster"),
}
_SCALE = {
    "specReplicasPath": ".spec.size",
    "statusReplicasPath": ".status.size",
    "labelSelectorPath": ".status.selector",
}


def _definition(group, version, kind, **subresources):
    plural = f"{kind.lower()}s"
    schema = {"type": "object", "x-kubernetes-preserve-unknown-fields": True}
    served = {"name": version, "served": True, "storage": True}
    served |= {"schema": {"openAPIV3Schema": schema}, "subresources": {"status": {}} | subresources}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{plural}.{group}"},
        "spec": {
            "group": group,
            "scope": "Namespaced",
            "names": {"kind": kind, "plural": plural},
            "versions": [served],
        },
    }


def install(plane):
    """Also adds Swarm, a kind with /scale for an administrator to list."""
    data = os.environ.get("HESRPT_DATA")
    texts = [
        (Path(data) / "crds" / file).read_text() if data else yaml.safe_dump(_definition(*names))
        for file, names in _STAND_INS.items()
    ]
    texts.append(yaml.safe_dump(_definition("example.com", "v1", "Swarm", scale=_SCALE)))
    plane.run("kubectl", "apply", "--server-side", "-f", "-", stdin="\n---\n".join(texts))
    plane.await_crds()
