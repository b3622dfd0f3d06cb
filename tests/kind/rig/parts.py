"""The programs that the engine and its images are made from. Each is fetched once, and cached."""

import asyncio
import os
import platform
import shutil
import subprocess
import tempfile
from pathlib import Path

import rattler

from tests.e2e.rig.binaries import binaries, cached
from tests.nodes.rig import cgroups
from tests.nodes.rig import parts as shared

KIND = "v0.31.0"
KUBERNETES = "1.34.3"
_FROM_CONDA_FORGE = (
    *(f"kubernetes-{part} =={KUBERNETES}" for part in ("server", "node", "client")),
    "coredns ==1.8.4",
)
_NODE_PACKAGES = (
    "systemd,dbus,containerd,runc,containernetworking-plugins,iptables,iproute2,conntrack,"
    "procps,mount,netbase,jq"
)
_DEBIAN = "bookworm"


def check_machine() -> None:
    is_debian = platform.freedesktop_os_release().get("VERSION_CODENAME") == _DEBIAN
    if not (is_debian and cgroups.version() == 1 and os.geteuid() == 0):
        raise SystemExit(
            "The private Docker engine needs root, Debian 12 and cgroup v1. Where Docker, kind, "
            "kubectl and Helm are installed, run `make e2e-kind KIND_ENGINE=installed`."
        )


def kind() -> Path:
    def build(folder):
        environment = os.environ | {"GOBIN": str(folder), "CGO_ENABLED": "0"}
        subprocess.run(["go", "install", f"sigs.k8s.io/kind@{KIND}"], env=environment, check=True)

    return cached("kind", KIND, build) / "kind"


def kubernetes() -> Path:
    """The folder that holds kubeadm, the kubelet, kubectl, the kube-* servers and CoreDNS."""

    def build(folder):
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            prefix = Path(scratch, "prefix")
            gateway = rattler.Gateway(Path(scratch, "index"))
            solving = rattler.solve(
                ["conda-forge"],
                _FROM_CONDA_FORGE,
                gateway=gateway,
                virtual_packages=rattler.VirtualPackage.detect(),
            )
            packages = asyncio.run(solving)
            downloads = Path(scratch, "downloads")
            asyncio.run(rattler.install(packages, prefix, downloads, show_progress=False))
            for program in (*prefix.glob("bin/kube*"), prefix / "bin" / "coredns"):
                program.rename(folder / program.name)

    return cached("kind-kubernetes", " ".join(_FROM_CONDA_FORGE), build)


def docker() -> Path:
    """Debian's packages, only unpacked: to install them would add a service to the machine."""
    packages = ("docker.io", "tini")

    def build(folder):
        subprocess.run(["apt-get", "download", "-qq", *packages], cwd=folder, check=True)
        for package in folder.glob("*.deb"):
            subprocess.run(["dpkg", "--extract", package, folder], check=True)
            package.unlink()

    return cached("kind-docker", " ".join((_DEBIAN, *packages)), build)


def node_filesystem() -> Path:
    """A root filesystem with systemd and containerd, which the node image starts from."""

    def build(folder):
        bootstrap = ("mmdebstrap", "--quiet", "--mode=root", "--variant=essential")
        sources = Path("/etc/apt/sources.list.d/debian.sources")
        sources = sources if sources.exists() else Path("/etc/apt/sources.list")
        wanted = (f"--include={_NODE_PACKAGES}", _DEBIAN, folder / "root.tar", sources)
        subprocess.run(["unshare", "--mount", *bootstrap, *wanted], check=True)

    return cached("kind-node", f"{_DEBIAN} {_NODE_PACKAGES}", build) / "root.tar"


def fetch_all() -> None:
    """The only step that needs a network."""
    check_machine()
    shared.install_tools()
    if not shutil.which("jq"):
        subprocess.run(["apt-get", "install", "-qq", "-y", "jq"], check=True)
    for part in (binaries, shared.base_filesystem, shared.wheels, shared.pytorch):
        part()
    for part in (kind, kubernetes, docker, node_filesystem):
        part()
