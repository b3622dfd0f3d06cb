"""What a user asks `hesrpt submit` to run: the image, the command, and what each replica needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from hesrpt.backends.kube.client.resources import Resource
from hesrpt.backends.kube.manifests.workdir import Workdir
from hesrpt.model.selectors import Selector, Toleration

# The Job controller doubles its wait after each failure, from 10 s, so four retries take 150 s.
DEFAULT_RETRIES = 4
CHECKPOINTS_PATH = "/checkpoints"


class Packing(Enum):
    """Whose pods a job's pods prefer to share nodes with. A namespace may forbid the wider ones."""

    ACROSS_NAMESPACES = auto()
    WITHIN_NAMESPACE = auto()
    OFF = auto()


class Mount(NamedTuple):
    """A PersistentVolumeClaim, Secret or ConfigMap. Without a `path`, its keys become variables."""

    resource: Resource
    name: str
    path: str | None = None
    read_only: bool = False
    sub_path: str = ""
    """The folder of the volume to mount, in place of all of it."""


@dataclass(frozen=True)
class Program:
    """`cpu`, `memory` and `gpus` are for one replica. Each defaults to that of the pool's slot."""

    image: str
    command: Sequence[str] = ()
    environment: Mapping[str, str] = field(default_factory=dict)
    service_account: str | None = None
    completions: int | None = None
    mounts: Sequence[Mount] = ()
    pull_secrets: Sequence[str] = ()
    cpu: float | None = None
    memory: float | None = None
    gpus: int | None = None
    shared_memory: float | None = None
    retries: int = DEFAULT_RETRIES
    torchrun: bool = False
    queue: str | None = None
    """A LocalQueue of Kueue."""
    save_time: float | None = None
    """The seconds that the program gets to save, once it is told to stop."""
    run_as_user: int | None = None
    """With a uid, the job's pods meet Pod Security's `restricted` profile."""
    gpu_resource: str | None = None
    """The resource that `gpus` counts. The default is the accelerator in the pool's slot."""
    replicas: int | None = None
    """The job's width, if the user has asked for exactly that."""
    node_selector: Selector = field(default_factory=Selector)
    tolerations: Sequence[Toleration] = ()
    """The pods have these and the `node_selector` as well as the pool's."""
    packing: Packing = Packing.ACROSS_NAMESPACES
    prefers_one_gpu_type: bool = False
    """For a pool whose nodes have unlike GPUs."""
    workdir: Workdir | None = None
    keeps_logs: bool = False
    """Whether the pods copy their output to the claim at CHECKPOINTS_PATH."""
