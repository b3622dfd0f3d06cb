"""Builds each controller from its release, once, and keeps its manifests beside it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple
from zipfile import ZipFile

from tests.e2e.rig.binaries import binaries, cached


class Upstream(NamedTuple):
    name: str
    module: str
    version: str
    main: str
    crds: tuple[str, ...]
    webhooks: str = ""
    libraries_of: str = ""
    """A module whose versions of the Kubernetes libraries it takes, so that they compile once."""

    def folder(self) -> Path:
        """It holds `controller`, `crds/`, and `webhooks.yaml` if there are any."""
        return cached(self.name, repr(self), self._build)

    def _build(self, folder: Path) -> None:
        def go(*arguments):
            environment = os.environ | {"CGO_ENABLED": "0", "GOFLAGS": "-mod=mod"}
            return subprocess.check_output(["go", *arguments], cwd=folder, env=environment)

        go("mod", "init", "controller")
        required = filter(None, (f"{self.module}@{self.version}", self.libraries_of))
        go("mod", "edit", *(f"-require={each}" for each in required))
        unoptimised = ("-gcflags=all=-N -l -dwarf=false", "-ldflags=-s -w")
        go("build", *unoptimised, "-o", "controller", f"{self.module}{self.main}")
        source = json.loads(go("mod", "download", "-json", f"{self.module}@{self.version}"))["Dir"]
        (folder / "crds").mkdir()
        for file in (file for pattern in self.crds for file in Path(source).glob(pattern)):
            shutil.copyfile(file, folder / "crds" / file.name)
        if self.webhooks:
            shutil.copyfile(Path(source, self.webhooks), folder / "webhooks.yaml")


KUEUE = Upstream(
    "kueue",
    "sigs.k8s.io/kueue",
    "v0.17.8",
    "/cmd/kueue",
    ("config/components/crd/bases/*.yaml",),
    "config/components/webhook/manifests.yaml",
)
MPI = Upstream(
    "mpi-operator",
    "github.com/kubeflow/mpi-operator",
    "v0.8.0",
    "/cmd/mpi-operator",
    ("manifests/base/kubeflow.org_mpijobs.yaml",),
    libraries_of=f"{KUEUE.module}@{KUEUE.version}",
)
LWS = Upstream(
    "lws",
    "sigs.k8s.io/lws",
    "v0.8.0",
    "/cmd",
    ("config/crd/bases/*.yaml",),
    "config/webhook/manifests.yaml",
)
TRAINING = Upstream(
    "training-operator",
    "github.com/kubeflow/training-operator",
    "v1.9.3",
    "/cmd/training-operator.v1",
    ("manifests/base/crds/kubeflow.org_pytorchjobs.yaml",),
    "manifests/base/webhook/manifests.yaml",
    libraries_of=f"{LWS.module}@{LWS.version}",
)
RAY = Upstream(
    "kuberay",
    "github.com/ray-project/kuberay/ray-operator",
    "v1.6.2",
    "",
    ("config/crd/bases/*.yaml",),
    libraries_of=TRAINING.libraries_of,
)
JOBSET = Upstream(
    "jobset",
    "sigs.k8s.io/jobset",
    "v0.12.0",
    "",
    ("config/components/crd/bases/*.yaml",),
    "config/components/webhook/manifests.yaml",
)
KARPENTER = Upstream(
    "karpenter",
    "sigs.k8s.io/karpenter",
    "v1.14.1",
    "/kwok",
    ("pkg/apis/crds/*.yaml", "kwok/apis/crds/*.yaml"),
)
IN_GO = (KUEUE, MPI, RAY, LWS, TRAINING, JOBSET)
_DASK = "dask-kubernetes==2026.3.0"
_TRAINER = "github.com/kubeflow/trainer/v2@v2.4.0"


def train_job_crd() -> Path:
    """A folder with TrainJob's CRD. No TrainJob is resized, so its controller is not built."""

    def build(folder):
        # The module asks for a newer Go. That fails the command, but only after the download.
        command = ["go", "mod", "download", "-json", _TRAINER]
        environment = os.environ | {"GOTOOLCHAIN": "local"}
        done = subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE)
        module = json.loads(done.stdout)
        assert "Zip" in module, module
        name = "trainer.kubeflow.org_trainjobs.yaml"
        with ZipFile(module["Zip"]) as source:
            (folder / name).write_bytes(source.read(f"{_TRAINER}/manifests/base/crds/{name}"))

    return cached("trainer", _TRAINER, build)


def dask() -> Path:
    """A folder of Python packages, with Dask's operator among them."""

    def build(folder):
        pip = (sys.executable, "-m", "pip", "install", "--quiet", "--no-warn-conflicts")
        subprocess.run([*pip, "--target", folder, _DASK], check=True)

    return cached("dask", f"{_DASK} {sys.version}", build)


if __name__ == "__main__":
    binaries()
    for each in (*IN_GO, KARPENTER):
        print(each.folder())
    print(dask())
    print(train_job_crd())
