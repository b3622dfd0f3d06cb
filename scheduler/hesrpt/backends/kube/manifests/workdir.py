"""Brings the folder of `submit --workdir` into a job's pods.

The folder's archive is cut into immutable Secrets, whose names no other submission has. So each pod
of the job, whenever it starts, gets the same files. They are Secrets and not ConfigMaps because the
role `view` may read ConfigMaps. A shell unpacks the archive into an emptyDir and then becomes the
user's command, which works for any user and on a read-only root filesystem.
"""

import base64
import hashlib
import uuid
from dataclasses import dataclass, field
from typing import Self

from hesrpt.backends.kube.client.resources import SECRETS, Json
from hesrpt.model.manifest import GROUP

WORKDIR_PATH = "/workdir"
ARCHIVE_PATH = "/opt/hesrpt-workdir"
WORKDIR_ANNOTATION = f"{GROUP}/workdir"
"""On a Job, the digest of its archive. Equal digests mean equal files."""

# The most that one Secret holds. All of them are kept in etcd, which has room for a few GB in all.
_PART = 2**20
LARGEST_ARCHIVE = 3 * _PART

_ARCHIVE_VOLUME = "workdir-archive"
_UNPACK = f"""\
cat {ARCHIVE_PATH}/part-* | tar -xzof - && exec "$@"
echo "hesrpt: the workdir cannot be unpacked, which takes tar and gzip in the image" >&2
exit 1
"""


@dataclass(frozen=True)
class Workdir:
    name: str
    """The Secrets have this name and a number."""
    archive: bytes = field(repr=False)
    digest: str
    paths: frozenset[str] = field(repr=False)
    """Those of the archive's files and folders."""

    @classmethod
    def of(cls, submission: str, archive: bytes, paths: frozenset[str]) -> Self:
        name = f"hesrpt-{submission}-workdir-{uuid.uuid4().hex[:8]}"
        return cls(name, archive, f"sha256:{hashlib.sha256(archive).hexdigest()}", paths)

    @property
    def secret_names(self) -> list[str]:
        return [f"{self.name}-{start // _PART}" for start in range(0, len(self.archive), _PART)]


def workdir_secrets(
    workdir: Workdir, namespace: str | None, labels: Json, *, is_shared: bool
) -> list[Json]:
    """The jobs are to own the first Secret, and it the others.

    An object is stored again each time that one of its owners is deleted. So for a workdir that
    many jobs share, the first Secret is an empty one.
    """

    def secret(name: str) -> Json:
        where = {"namespace": namespace} if namespace else {}
        return {
            "apiVersion": SECRETS.api_version,
            "kind": SECRETS.kind,
            "metadata": {"name": name, **where, "labels": dict(labels)},
            "type": WORKDIR_ANNOTATION,
            "immutable": True,
        }

    secrets = [secret(workdir.name)] if is_shared else []
    for number, name in enumerate(workdir.secret_names):
        part = workdir.archive[number * _PART : (number + 1) * _PART]
        secrets.append(secret(name) | {"data": {f"part-{number}": base64.b64encode(part).decode()}})
    return secrets


def add_workdir(job: Json, workdir: Workdir) -> None:
    pod = job["spec"]["template"]["spec"]
    [container] = pod["containers"]
    job["metadata"]["annotations"][WORKDIR_ANNOTATION] = workdir.digest
    sources = [{"secret": {"name": name}} for name in workdir.secret_names]
    pod.setdefault("volumes", []).extend(
        [
            {"name": _ARCHIVE_VOLUME, "projected": {"sources": sources}},
            {"name": "workdir", "emptyDir": {}},
        ]
    )
    container.setdefault("volumeMounts", []).extend(
        [
            {"name": _ARCHIVE_VOLUME, "mountPath": ARCHIVE_PATH, "readOnly": True},
            {"name": "workdir", "mountPath": WORKDIR_PATH},
        ]
    )
    container["workingDir"] = WORKDIR_PATH
    container["command"] = ["sh", "-c", _UNPACK, "hesrpt", *container["command"]]


def secrets_of(job: Json) -> list[str]:
    """The names of the Secrets that hold a Job's workdir."""
    volumes = job["spec"]["template"]["spec"].get("volumes") or ()
    projected = (each.get("projected", {}) for each in volumes if each["name"] == _ARCHIVE_VOLUME)
    sources = (source for each in projected for source in each.get("sources", ()))
    return [source["secret"]["name"] for source in sources if "secret" in source]
