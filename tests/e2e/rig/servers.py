"""The API server, controller manager and scheduler of released versions of Kubernetes.

They are conda-forge's builds, which download in seconds. The control plane that is built from
source cannot stand in for them: with `--emulated-version` it still validates as its own version.

Run as a command, this downloads the given minor versions, or all of them, and prints their names.
"""

import asyncio
import re
import sys
import tempfile
from functools import cache
from pathlib import Path

import rattler
import yaml
from rattler.exceptions import GatewayError

from tests.e2e.rig.binaries import ROOT, cached

_CHANNEL = "conda-forge"
_PACKAGE = "kubernetes-server"


def oldest_supported() -> str:
    """The minor version, such as "1.29", that the chart asks for."""
    chart = yaml.safe_load((ROOT / "deploy" / "chart" / "Chart.yaml").read_text())
    return re.search(r"\d+\.\d+", chart["kubeVersion"])[0]


def servers(minor: str) -> Path:
    """The folder that holds that version's kube-* binaries. They are downloaded once."""
    return cached(f"kubernetes-{minor}", minor, lambda folder: _download(minor, folder))


@cache
def _newest_packages() -> dict[str, rattler.RepoDataRecord]:
    """The newest package of each supported minor version, from the oldest version on."""
    platform, wanted = rattler.Subdir.current(), f"{_PACKAGE} >={oldest_supported()}"
    with tempfile.TemporaryDirectory() as scratch:
        query = rattler.Gateway(scratch).query([_CHANNEL], [platform], [wanted], recursive=False)
        try:
            records = [record for found in asyncio.run(query) for record in found]
        except GatewayError as error:
            raise SystemExit(f"Cannot list {_PACKAGE} on {_CHANNEL}: {error}") from None
    if not records:
        raise SystemExit(f"{_CHANNEL} has no {wanted} for {platform}.")
    records.sort(key=lambda record: (record.version, record.build_number))
    return {"{}.{}".format(*record.version.as_major_minor()): record for record in records}


def _download(minor: str, folder: Path) -> None:
    packages = _newest_packages()
    if minor not in packages:
        raise SystemExit(
            f"There is no Kubernetes {minor!r} to test. Choose from: {' '.join(packages)}"
        )
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        prefix, downloads = Path(scratch, "prefix"), Path(scratch, "downloads")
        # Without its dependencies, which are the kubelet and kubectl.
        asyncio.run(rattler.install([packages[minor]], prefix, downloads, show_progress=False))
        for name in ("kube-apiserver", "kube-controller-manager", "kube-scheduler"):
            (prefix / "bin" / name).rename(folder / name)


if __name__ == "__main__":
    minors = sys.argv[1:] or list(_newest_packages())
    for each in minors:
        if not re.fullmatch(r"\d+\.\d+", each):
            sys.exit(f'{each!r} is not a minor version. Name some as in VERSIONS="1.29 1.33".')
        servers(each)
    print(*minors)
