"""Builds upstream's binaries from tests/e2e/go.mod, once, into a cache outside the checkout."""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

MODULE = Path(__file__).parent.parent
ROOT = MODULE.parent.parent


def binaries() -> Path:
    """The folder that holds etcd, the kube-* binaries, kubectl, kwok and helm."""
    pins = (MODULE / "go.sum").read_bytes() + (MODULE / "go.mod").read_bytes()
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hesrpt"
    folder = cache / f"control-plane-{hashlib.sha256(pins).hexdigest()[:16]}"
    cache.mkdir(parents=True, exist_ok=True)
    with (cache / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.is_dir():
            _build(folder)
    return folder


def _build(folder: Path) -> None:
    if not shutil.which("go"):
        raise SystemExit("The control plane is built from source: install Go 1.26 or later.")
    print("Building the control plane: about ten minutes, once.", file=sys.stderr)
    version = re.search(r"k8s.io/kubernetes (v(\d+)\.(\d+)\S*)", (MODULE / "go.mod").read_text())
    stamps = zip(("gitVersion", "gitMajor", "gitMinor"), version.groups(), strict=True)
    flags = " ".join(f"-X k8s.io/component-base/version.{name}={value}" for name, value in stamps)
    partial = folder.with_suffix(".partial")
    lean = ["-gcflags=all=-dwarf=false", f"-ldflags=-s -w {flags}"]
    subprocess.run(
        ["go", "build", *lean, "-o", f"{partial}/", "tool"],
        cwd=MODULE,
        env=os.environ | {"CGO_ENABLED": "0"},
        check=True,
    )
    (partial / "server").rename(partial / "etcd")
    partial.rename(folder)


if __name__ == "__main__":
    print(binaries())
