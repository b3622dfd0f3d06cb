"""Builds upstream's binaries from tests/e2e/go.mod, once, into a cache outside the checkout."""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

MODULE = Path(__file__).parent.parent
ROOT = MODULE.parent.parent


def binaries() -> Path:
    """The folder that holds etcd, the kube-* binaries, the kubelet, kubectl, kwok and helm."""
    pins = (MODULE / "go.sum").read_text() + (MODULE / "go.mod").read_text()
    return cached("control-plane", pins, _build)


def cached(name: str, key: str, build: Callable[[Path], None]) -> Path:
    """The folder that `build` fills. It is built again only when `key` changes."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hesrpt"
    folder = cache / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.is_dir():
            print(f"Preparing {folder}, once. A build can take ten minutes.", file=sys.stderr)
            partial = folder.with_name(f"{folder.name}.partial")
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir()
            build(partial)
            partial.rename(folder)
    return folder


def _build(folder: Path) -> None:
    if not shutil.which("go"):
        raise SystemExit("The control plane is built from source: install Go 1.26 or later.")
    version = re.search(r"k8s.io/kubernetes (v(\d+)\.(\d+)\S*)", (MODULE / "go.mod").read_text())
    stamps = zip(("gitVersion", "gitMajor", "gitMinor"), version.groups(), strict=True)
    flags = " ".join(f"-X k8s.io/component-base/version.{name}={value}" for name, value in stamps)
    lean = ["-gcflags=all=-dwarf=false", f"-ldflags=-s -w {flags}"]
    subprocess.run(
        ["go", "build", *lean, "-o", f"{folder}/", "tool"],
        cwd=MODULE,
        env=os.environ | {"CGO_ENABLED": "0"},
        check=True,
    )
    (folder / "server").rename(folder / "etcd")


if __name__ == "__main__":
    print(binaries())
