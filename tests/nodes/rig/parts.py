"""What the images are made from. Each part is fetched once, and cached outside the checkout."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

from tests.e2e.rig.binaries import ROOT, binaries, cached

# The distribution's own, so that what it installs here also runs on the base image.
PYTHON = "/usr/bin/python3"
_PIP = (sys.executable, "-m", "pip", "--python", PYTHON)
_TRAINING = ("torch==2.16.0", "numpy==2.4.6")
_PYTEST = "pytest==9.2.0"
FRAMEWORKS = (
    *("transformers==5.27.1", "lightning==2.6.6"),
    *("accelerate==1.16.0", "datasets==5.2.0", _PYTEST),
)
OLDER_FRAMEWORKS = ("transformers==4.57.6", "accelerate==1.12.0", "datasets==4.4.2", _PYTEST)
_BASE_PACKAGES = "python3,python3-pip,python3-venv,python-is-python3,netbase,libstdc++6"
_TOOLS = {
    "buildah": "buildah",
    "busybox": "busybox-static",
    "catatonit": "catatonit",
    "containerd": "containerd",
    "dnsmasq": "dnsmasq-base",
    "ip": "iproute2",
    "iptables": "iptables",
    "mmdebstrap": "mmdebstrap",
    "runc": "runc",
    "/usr/lib/cni/bridge": "containernetworking-plugins",
}


def install_tools() -> None:
    if os.geteuid() != 0:
        raise SystemExit("Kubelets need root: run this with `sudo -E env PATH=$PATH make ...`.")
    missing = [package for tool, package in _TOOLS.items() if not shutil.which(tool)]
    if missing and not shutil.which("apt-get"):
        raise SystemExit("The node rig needs Debian or Ubuntu, whose packages its images are of.")
    if missing:
        _run("apt-get", "update", "-qq")
        _run("apt-get", "install", "-qq", "-y", "--no-install-recommends", *missing)


def base_filesystem() -> Path:
    """A root filesystem with Python, which stands in for python:3.11-slim."""
    system = platform.freedesktop_os_release()
    sources = Path(f"/etc/apt/sources.list.d/{system['ID']}.sources")
    sources = sources if sources.exists() else Path("/etc/apt/sources.list")

    def build(folder):
        _run(
            *("unshare", "--mount", "mmdebstrap", "--quiet", "--mode=root", "--variant=essential"),
            f"--include={_BASE_PACKAGES}",
            '--customize-hook=rm -f "$1"/usr/lib/python3*/EXTERNALLY-MANAGED',
            *(system["VERSION_CODENAME"], folder / "root.tar", sources),
        )

    return cached("base", f"{system['VERSION_CODENAME']} {_BASE_PACKAGES}", build) / "root.tar"


def wheels() -> Path:
    """All that deploy/Dockerfile installs, since its build has no network."""
    pins = ROOT / "constraints.txt"

    def build(folder):
        _run(*_PIP, "wheel", "--quiet", "-w", folder, "-c", pins, ROOT, "hatchling")
        for own in folder.glob("hesrpt-*"):
            own.unlink()

    return cached("wheels", pins.read_text(), build)


def pytorch() -> Path:
    """Several gigabytes, so it is mounted into containers and not copied into each node."""
    return cached(
        "pytorch",
        " ".join(_TRAINING),
        lambda folder: _run(*_PIP, "install", "--quiet", "--target", folder, *_TRAINING),
    )


def frameworks(pins=FRAMEWORKS) -> Path:
    """A Python that has the training frameworks, on top of that PyTorch."""

    def build(folder):
        _run(PYTHON, "-m", "venv", "--without-pip", folder)
        [packages] = folder.glob("lib/python*/site-packages")
        (packages / "pytorch.pth").write_text(f"{pytorch()}\n")
        _run(*_PIP[:-1], folder / "bin" / "python", "install", "--quiet", *pins)

    return cached("frameworks", " ".join((*pins, str(pytorch()))), build) / "bin" / "python"


def framework_packages() -> Path:
    """Mounted into containers, as PyTorch is."""
    return next(frameworks().parent.parent.glob("lib/python*/site-packages"))


def _run(*command) -> None:
    quiet = {"DEBIAN_FRONTEND": "noninteractive", "PIP_ROOT_USER_ACTION": "ignore"}
    subprocess.run(command, env=os.environ | quiet, check=True)


def fetch_all() -> None:
    install_tools()
    for part in (base_filesystem, wheels, pytorch, frameworks, binaries):
        part()


if __name__ == "__main__":
    fetch_all()
