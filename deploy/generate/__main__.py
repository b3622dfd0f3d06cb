"""The command behind `make generate` and `make check-generated`."""

import argparse
import sys
from pathlib import Path

from deploy.generate import (
    crd_fields,
    crd_reference,
    dashboards,
    install,
    metrics_reference,
    runbook,
    tree,
)

ROOT = Path(__file__).parents[2]
_OWNED_FOLDERS = ("deploy/chart/files", "deploy/dashboards")


def from_sources() -> dict[str, str]:
    crds = {path.name: path.read_text() for path in sorted(ROOT.glob("manifests/crds/*.yaml"))}
    boards = dashboards.render()
    return {
        **{f"deploy/dashboards/{name}": text for name, text in boards.items()},
        # Helm reads nothing outside a chart's folder, so the chart carries copies.
        **{f"deploy/chart/files/dashboards/{name}": text for name, text in boards.items()},
        **{f"deploy/chart/files/crds/{name}": text for name, text in crds.items()},
        "deploy/chart/files/alerts/rules.yaml": (ROOT / "deploy/alerts/rules.yaml").read_text(),
        # The operator serves it, for alerts to link to.
        "scheduler/hesrpt/metrics/runbook.html": runbook.render(ROOT / "docs/runbook.md"),
        # `hesrpt doctor` compares a cluster's CRDs with it.
        "scheduler/hesrpt/backends/kube/doctor/crd_fields.txt": crd_fields.render(crds.values()),
        "docs/reference/crds.md": crd_reference.render(crds.values()),
        "docs/reference/metrics.md": metrics_reference.render(),
    }


def from_chart(helm: str) -> dict[str, str]:
    return {
        "deploy/install.yaml": install.manifest(helm, ROOT / "deploy/chart"),
        "deploy/kustomization.yaml": install.kustomization(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m deploy.generate")
    parser.add_argument("--helm", default="helm", help="the helm that renders the chart")
    parser.add_argument("--check", action="store_true", help="write nothing, and fail on drift")
    options = parser.parse_args()

    act = tree.drift if options.check else tree.update
    # In this order, because the chart is rendered with its copies.
    lines = act(ROOT, from_sources(), _OWNED_FOLDERS) + act(ROOT, from_chart(options.helm))
    for line in lines:
        print(line)
    if options.check and lines:
        sys.exit("Run `make generate` and commit the result.")


if __name__ == "__main__":
    main()
