"""A job's pods as its user sees them: their logs, and why one failed."""

import re
from collections.abc import Iterator, Mapping
from http import HTTPStatus
from typing import NamedTuple

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import PODS, Json
from hesrpt.backends.kube.kinds.base import Kind
from hesrpt.backends.kube.kinds.catalogue import GroupKind
from hesrpt.backends.kube.lookups import find_workload
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.records.metadata import annotation, true_conditions
from hesrpt.launcher import TERMINATED
from hesrpt.model.errors import ClusterError

_DEFAULT_CONTAINER = "kubectl.kubernetes.io/default-container"
_LINES_OF_A_FAILURE = 5
_STAMP = re.compile(r"\d{4}-\d\d-\d\dT")


class Worker(NamedTuple):
    """A pod whose main container has started."""

    namespace: str
    name: str
    uid: str
    container: str
    rank: int
    created: str
    ended: bool
    failure: str
    """How it failed, unless it has not, or was only disrupted."""


def workers_of(api: Api, kinds: Mapping[GroupKind, Kind], job: MalleableJob) -> list[Worker]:
    """The lowest rank first; of one rank, those that run before those that ended, newest first."""
    workload = find_workload(api, kinds, job)
    selector = workload.scaling.selector if workload and workload.scaling else None
    if not (workload and selector and selector.requirements):
        return []
    pages = api.pages(PODS.path(workload.namespace), {"labelSelector": selector.to_string()})
    workers = [each for page in pages for each in map(_read_worker, page["items"]) if each]
    workers.sort(key=lambda worker: worker.created, reverse=True)
    return sorted(workers, key=lambda worker: (worker.rank, worker.ended))


def last_failure(workers: list[Worker]) -> Worker | None:
    failed = (worker for worker in workers if worker.failure)
    return max(failed, key=lambda worker: worker.created, default=None)


def why_pods_failed(api: Api, kinds: Mapping[GroupKind, Kind], job: MalleableJob) -> str:
    """Empty if no failed pod is left, or if the user may not see it."""
    try:
        worker = last_failure(workers_of(api, kinds, job))
    except (ApiError, ClusterError):
        return ""
    return worker.failure if worker else ""


class LogReader:
    """Reads a worker's log, and if asked again goes on from the last line that it gave."""

    def __init__(self, api: Api, worker: Worker, tail: int | None) -> None:
        self._api = api
        self._path = PODS.path(worker.namespace, worker.name, "log")
        self._query = {"container": worker.container, "timestamps": "true"}
        self._start = {} if tail is None else {"tailLines": str(tail)}
        self._last_stamp = ""

    def lines(self, *, follow: bool) -> Iterator[str]:
        seen = self._last_stamp
        start = {"sinceTime": seen} if seen else self._start
        query = self._query | start | {"follow": str(follow).lower()}
        try:
            for line in self._api.lines(self._path, query):
                stamp, _, text = line.partition(" ")
                # The kubelet's own complaints, such as of a container that is gone, have no stamp.
                if _STAMP.match(stamp) and stamp > seen:
                    self._last_stamp = stamp
                    yield text
        except ApiError as error:
            if error.status not in (HTTPStatus.NOT_FOUND, HTTPStatus.BAD_REQUEST):
                raise


def _read_worker(pod: Json) -> Worker | None:
    metadata, status = pod["metadata"], pod.get("status") or {}
    container = annotation(pod, _DEFAULT_CONTAINER) or pod["spec"]["containers"][0]["name"]
    statuses = {each["name"]: each for each in status.get("containerStatuses") or ()}
    state = statuses.get(container, {}).get("state") or {}
    ending = state.get("terminated") or statuses.get(container, {}).get("lastState", {}).get(
        "terminated", {}
    )
    if not (ending or "running" in state):
        return None
    ordinal = metadata["name"].rpartition("-")[2]
    index = annotation(pod, "batch.kubernetes.io/job-completion-index") or ordinal
    code = ending.get("exitCode", 0)
    failure = ""
    if code not in (0, TERMINATED) and "DisruptionTarget" not in true_conditions(pod):
        reason = ending.get("reason", "Error")
        words = ending.get("message", "").strip().splitlines()[-_LINES_OF_A_FAILURE:]
        exited = f"Pod {metadata['name']} exited with code {code} ({reason})."
        failure = "\n".join([exited, *map(_printable, words)])
    return Worker(
        metadata["namespace"],
        metadata["name"],
        metadata["uid"],
        container,
        int(index) if index.isdecimal() else 0,
        metadata["creationTimestamp"],
        ended=status.get("phase") in ("Succeeded", "Failed"),
        failure=failure,
    )


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)
