"""Reads the logs that a job's pods have kept on its checkpoint claim; see manifests/kept_logs.py.

A pod is started to print them, its own log is decoded, and it is deleted again. The MalleableJob
owns it, so a command that is killed meanwhile leaves nothing that outlasts the job.
"""

import base64
import gzip
import time
import zlib
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS, PODS, Json
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.manifests import kept_logs
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.user.pod_logs import Worker
from hesrpt.backends.kube.user.submitting import owned_by
from hesrpt.model.errors import ClusterError

_POLL_SECONDS = 0.25
_CANNOT_START = ("ErrImagePull", "ImagePullBackOff", "ErrImageNeverPull", "InvalidImageName")
# An autoscaler may bring a node in time, but a person at a terminal had better be told.
_UNSCHEDULED_SECONDS = 30.0


class KeptLog(NamedTuple):
    started: str
    pod: str
    text: str


def job_that_keeps_logs(api: Api, job: MalleableJob) -> Json | None:
    """The job's Job, if its pods keep their logs on a claim."""
    target = job.declaration.spec.target if job.declaration.spec else None
    if target is None or not target.is_a_job:
        return None
    found = api.find(BatchJob.resource.path(job.declaration.id.namespace, target.name))
    return found if found and kept_logs.log_folder(found) else None


def continues_a_log(api: Api, worker: Worker) -> bool:
    """Whether the pod has said that other pods of its index came before it."""
    query = {"container": worker.container, "limitBytes": str(len(kept_logs.CONTINUES))}
    with suppress(ApiError):
        start = "".join(api.lines(PODS.path(worker.namespace, worker.name, "log"), query))
        return start.startswith(kept_logs.CONTINUES)
    return True


def lines_lacking(api: Api, worker: Worker, tail: int) -> int:
    """How many of the last `tail` lines were written by earlier pods of its index, at most."""
    query = {"container": worker.container, "tailLines": str(tail)}
    with suppress(ApiError):
        lines = api.lines(PODS.path(worker.namespace, worker.name, "log"), query)
        if next(lines, "").startswith(kept_logs.CONTINUES):
            return tail - sum(1 for _ in lines)
    return 0


def read_kept_logs(
    api: Api,
    job: MalleableJob,
    its_job: Json,
    index: int | None,
    tail: int | None,
    node: str | None,
) -> list[KeptLog]:
    """Those of one index, or with None of all, oldest first. `node` is one that has the claim."""
    namespace, name, uid = job.declaration.id
    kind = {"apiVersion": MALLEABLE_JOBS.api_version, "kind": MALLEABLE_JOBS.kind}
    pod = kept_logs.reader_pod(its_job, index, tail, node)
    pod["metadata"] |= owned_by(kind | {"metadata": {"name": name, "uid": uid}})
    path = PODS.path(namespace, api.create(PODS.path(namespace), pod)["metadata"]["name"])
    try:
        _await_end(api, path)
        return sorted(_decoded(api.lines(f"{path}/log", {"container": "reader"})))
    finally:
        with suppress(ApiError):
            api.delete(path)


def _await_end(api: Api, path: str) -> None:
    began = time.monotonic()
    while (status := api.get(path).get("status") or {}).get("phase") not in ("Succeeded", "Failed"):
        waited = time.monotonic() - began
        states = (each.get("state") or {} for each in status.get("containerStatuses") or ())
        causes = [each["waiting"] for each in states if "waiting" in each]
        causes += [each for each in status.get("conditions") or () if each.get("reason")]
        reason = causes[0].get("reason", "") if causes else ""
        patience = _UNSCHEDULED_SECONDS if reason == "Unschedulable" else kept_logs.READER_SECONDS
        if reason in _CANNOT_START or waited >= patience:
            why = causes[0].get("message", reason) if causes else "it is still pending"
            raise ClusterError(f"the pod that reads the claim has not started: {why}")
        time.sleep(_POLL_SECONDS)


def _decoded(lines: Iterable[str]) -> list[KeptLog]:
    """The reader prints `log FILE` and then the file, compressed and in base64, for each file."""
    files: dict[str, list[str]] = {}
    encoded: list[str] = []
    line = ""
    for line in (each.rstrip("\n") for each in lines):
        if line.startswith("log "):
            encoded = files.setdefault(line.removeprefix("log "), [])
        elif not files and line != kept_logs.END_OF_LOGS:
            # The kubelet has rotated the reader's log, and so dropped its start.
            raise ClusterError("the log is too large to read through a pod; try --tail")
        elif line != kept_logs.END_OF_LOGS:
            encoded.append(line)
    try:
        if line != kept_logs.END_OF_LOGS:
            raise EOFError(line)
        return [_kept_log(file, "".join(encoded)) for file, encoded in files.items()]
    except (ValueError, EOFError, OSError, zlib.error):
        raise ClusterError(
            "the pod that reads the claim did not print whole logs; it needs sh, gzip and base64 "
            "in the job's image"
        ) from None


def _kept_log(file: str, encoded: str) -> KeptLog:
    started, _, pod = file.removesuffix(".log").partition("_")
    content = gzip.decompress(base64.b64decode(encoded, validate=True))
    return KeptLog(started, pod, content.decode(errors="surrogateescape"))
