"""install.yaml and its kustomization: the chart with its default values, for those without Helm."""

import subprocess
from pathlib import Path
from typing import Any

import yaml

_NAMESPACE = "hesrpt-system"
_KINDS_FIRST = ("Namespace", "CustomResourceDefinition", "ServiceAccount")
_KINDS_LAST = ("Deployment",)
_HEADER = "# Generated from deploy/chart by `make generate`. Do not edit.\n"
_WARNING = """\
#
# Deleting all of this deletes the CRDs, and with them every MalleableJob. To keep those:
#   kubectl delete -f install.yaml -l app.kubernetes.io/name=hesrpt
"""


def manifest(helm: str, chart: Path) -> str:
    command = [helm, "template", "hesrpt", str(chart), "--namespace", _NAMESPACE]
    rendered = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    # Parsed, ordered and written anew, so that the text does not depend on helm's version.
    items = sorted([_namespace(), *filter(None, yaml.safe_load_all(rendered))], key=_apply_order)
    return _HEADER + _WARNING + yaml.safe_dump_all(items, sort_keys=False, width=100)


def kustomization() -> str:
    body = {
        "apiVersion": "kustomize.config.k8s.io/v1beta1",
        "kind": "Kustomization",
        "resources": ["install.yaml"],
    }
    return _HEADER + yaml.safe_dump(body)


def _namespace() -> dict[str, Any]:
    labels = {
        "app.kubernetes.io/name": "hesrpt",
        "pod-security.kubernetes.io/enforce": "restricted",
        "pod-security.kubernetes.io/warn": "restricted",
    }
    metadata = {"name": _NAMESPACE, "labels": labels}
    return {"apiVersion": "v1", "kind": "Namespace", "metadata": metadata}


def _apply_order(item: dict[str, Any]) -> tuple[int, str, str]:
    """The operator comes last, so that its CRDs and its rights are there when it starts."""
    kind = item["kind"]
    if kind in _KINDS_FIRST:
        rank = _KINDS_FIRST.index(kind)
    else:
        rank = len(_KINDS_FIRST) + (kind in _KINDS_LAST)
    return rank, kind, item["metadata"]["name"]
