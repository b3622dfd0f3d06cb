"""A job's pods as its user sees them: their logs, and why one failed.

`workers_of` lists the pods that have a log, and picks each pod's main container. A LogReader
follows one such log across broken connections, without losing or repeating a line.
"""

import time
from collections.abc import Iterator, Mapping
from http import HTTPStatus
from typing import NamedTuple

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import PODS, Json
from hesrpt.backends.kube.kinds.base import Kind
from hesrpt.backends.kube.kinds.catalogue import GroupKind
from hesrpt.backends.kube.records.containers import OwnContainers, main_container
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.records.metadata import annotation
from hesrpt.backends.kube.records.pod_failures import node_fault, words_of
from hesrpt.backends.kube.user.log_position import LogPosition
from hesrpt.backends.kube.user.lookups import find_workload
from hesrpt.launcher import TERMINATED
from hesrpt.model.errors import ClusterError, InputError

_LINES_OF_A_FAILURE = 5
_MOST_FAILURES = 5
_RETRY_PAUSE = 0.2
_NO_SHELL = "--workdir needs sh in the image, and so does --keep-logs."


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
    """How the pod failed. Empty if it has not failed, or if its node was at fault."""
    node: str = ""


def workers_of(api: Api, kinds: Mapping[GroupKind, Kind], job: MalleableJob) -> list[Worker]:
    """The job's workers by rank. Within a rank, running ones come first, and then the newest."""
    workload = find_workload(api, kinds, job)
    selector = workload.scaling.selector if workload and workload.scaling else None
    if not (workload and selector and selector.requirements):
        return []
    pages = api.pages(PODS.path(workload.namespace), {"labelSelector": selector.to_string()})
    template = workload.scaling.template if workload.scaling else None
    declared = template.containers if template else None
    read = (_read_worker(pod, declared) for page in pages for pod in page["items"])
    workers = [each for each in read if each]
    workers.sort(key=lambda worker: worker.created, reverse=True)
    return sorted(workers, key=lambda worker: (worker.rank, worker.ended))


def running_worker(
    api: Api, kinds: Mapping[GroupKind, Kind], job: MalleableJob, rank: int | None
) -> Worker:
    """The worker of that rank, or with None the first one."""
    name = job.declaration.id.name
    running = [each for each in workers_of(api, kinds, job) if not each.ended]
    if not running:
        raise ClusterError(f"{name} has no running pod; `hesrpt explain {name}` says why")
    if wanted := [each for each in running if rank in (None, each.rank)]:
        return wanted[0]
    ranks = ", ".join(dict.fromkeys(str(each.rank) for each in running))
    raise InputError(f"--replica: {name} has no running replica {rank}, only {ranks}")


def last_failure(workers: list[Worker]) -> Worker | None:
    failed = (worker for worker in workers if worker.failure)
    return max(failed, key=lambda worker: worker.created, default=None)


def why_pods_failed(api: Api, kinds: Mapping[GroupKind, Kind], job: MalleableJob) -> str:
    """How the newest failed pod failed. Empty if none is left, or if the user may not see it."""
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
        # A tail of 0 gives no line to go on from, so the last one is read and left out.
        self._skips_the_past = tail == 0
        self._position = LogPosition(1 if tail == 0 else tail)

    def lines(self, *, follow: bool, has_ended: bool = False) -> Iterator[str]:
        """Asks again when a stream is cut, and gives a line only once it is whole.

        A stream that is cut between the kubelet and the API server seems to end properly. So a
        log that ends in mid-line, or whose pod `has_ended`, is read until it stays the same.
        """
        position, failures, last_length = self._position, 0, None
        while True:
            is_news = False
            try:
                for text in self._request(follow=follow):
                    is_news = True
                    yield text
            except ApiError as error:
                if error.status in (HTTPStatus.NOT_FOUND, HTTPStatus.BAD_REQUEST):
                    break
                failures = 0 if is_news else failures + 1
                if not error.is_transient or failures >= _MOST_FAILURES:
                    raise
                time.sleep(_RETRY_PAUSE * failures)
                continue
            is_settled = not is_news and position.answer_length == last_length
            last_length = position.answer_length
            if is_settled or not (has_ended or position.is_mid_line):
                # The program may yet finish its last line.
                if follow and not has_ended:
                    return
                break
        if last := position.finish():
            yield last

    def _request(self, *, follow: bool) -> Iterator[str]:
        position = self._position
        if self._skips_the_past:
            list(position.advance(self._api.lines(self._path, self._query | position.query())))
            self._skips_the_past = False
        query = self._query | position.query() | {"follow": str(follow).lower()}
        return position.advance(self._api.lines(self._path, query))


def _read_worker(pod: Json, declared: OwnContainers | None) -> Worker | None:
    metadata, status = pod["metadata"], pod.get("status") or {}
    container = main_container(pod, declared)
    statuses = {each["name"]: each for each in status.get("containerStatuses") or ()}
    state = statuses.get(container, {}).get("state") or {}
    last_state = statuses.get(container, {}).get("lastState", {})
    ending = state.get("terminated") or last_state.get("terminated", {})
    if not (ending or "running" in state):
        return None
    ordinal = metadata["name"].rpartition("-")[2]
    index = annotation(pod, "batch.kubernetes.io/job-completion-index") or ordinal
    code = ending.get("exitCode", 0)
    failure = ""
    if code not in (0, TERMINATED) and not node_fault(pod, declared):
        reason = ending.get("reason", "Error")
        words = ending.get("message", "").strip().splitlines()[-_LINES_OF_A_FAILURE:]
        exited = f"Pod {metadata['name']} exited with code {code} ({reason})."
        if reason == "StartError" and '"sh"' in ending.get("message", ""):
            words.append(_NO_SHELL)
        # The pod's status has the kubelet's words, as when the pod outgrew its storage limit.
        failure = "\n".join([exited, *map(_printable, filter(None, [words_of(status), *words]))])
    return Worker(
        metadata["namespace"],
        metadata["name"],
        metadata["uid"],
        container,
        int(index) if index.isdecimal() else 0,
        metadata["creationTimestamp"],
        ended=status.get("phase") in ("Succeeded", "Failed"),
        failure=failure,
        node=pod["spec"].get("nodeName", ""),
    )


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)
