"""Reads a job's logs from whichever pods it has as it is resized, with a thread for each pod."""

import threading
import time
from collections.abc import Callable, Mapping

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.kinds.base import Kind
from hesrpt.backends.kube.kinds.catalogue import GroupKind
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.user.lookups import find_job
from hesrpt.backends.kube.user.pod_logs import LogReader, Worker, last_failure, workers_of
from hesrpt.client.ending import ending_of
from hesrpt.control.status import JobStatus, Phase

_POLL_SECONDS = 1.0
_LAST_LINES_WAIT = 10.0


class LogStreams:
    """`write` takes a pod's name and one line of its log."""

    def __init__(
        self,
        api: Api,
        kinds: Mapping[GroupKind, Kind],
        job: MalleableJob,
        all_pods: bool,
        tail: int | None,
        write: Callable[[str, str], None],
    ) -> None:
        self.write = write
        self._api = api
        self._kinds = kinds
        self._job = job
        self._all_pods = all_pods
        self._tail = tail
        self._readers: dict[str, LogReader] = {}
        self._streams: dict[str, threading.Thread] = {}
        self._read_to_the_end: set[str] = set()
        self._outranked: set[str] = set()
        self._workers: dict[str, Worker] = {}
        """The job's pods as last seen, by uid."""
        self._refusal: Exception | None = None
        self._is_closed = False

    def show(self, workers: list[Worker]) -> None:
        for worker in workers:
            self._print(worker, follow=False)

    def close(self) -> None:
        """No line is written after this, though a thread may still wait for its next one."""
        self._is_closed = True

    def follow(self) -> None:
        job = self._job.declaration.id
        while not self._is_closed:
            try:
                found = find_job(self._api, job.namespace, job.name)
                is_over = ending_of(self._api, job, found) is not None
                if found and found.declaration.id == job:
                    self._job = found
                    self._open_streams(workers_of(self._api, self._kinds, found))
            except ApiError as error:
                if not error.is_transient:
                    raise
                is_over = False
            if is_over:
                self._print_the_rest()
            if self._refusal:
                raise self._refusal
            if is_over:
                return
            # Pods that come later are new to the reader from their first line.
            self._tail = None if self._readers else self._tail
            time.sleep(_POLL_SECONDS)

    def choose(self, workers: list[Worker]) -> list[Worker]:
        if self._all_pods:
            return workers
        has_failed = (self._job.status or JobStatus()).phase is Phase.FAILED
        culprit = last_failure(workers) if has_failed else None
        return [culprit] if culprit else workers[:1]

    def _open_streams(self, workers: list[Worker]) -> None:
        self._workers = {worker.uid: worker for worker in workers}
        running = [worker for worker in workers if not worker.ended]
        self._streams = {uid: each for uid, each in self._streams.items() if each.is_alive()}
        # A pod that has ended may have last lines that its stream did not bring.
        wanted = [each for each in self._being_read() if each.ended]
        followed = []
        if not self._all_pods:
            followed = [worker for worker in running if worker.uid in self._streams]
            # Rank 0 is the one that prints, and is often not the first to start.
            self._outranked |= {each.uid for each in followed if each.rank > running[0].rank}
        if all(worker.uid in self._outranked for worker in followed):
            wanted += self.choose(workers)
        for worker in wanted:
            if worker.uid not in self._streams and worker.uid not in self._read_to_the_end:
                self._outranked.discard(worker.uid)
                self._reader_of(worker)
                stream = threading.Thread(target=self._stream, args=[worker], daemon=True)
                self._streams[worker.uid] = stream
                stream.start()

    def _being_read(self) -> list[Worker]:
        uids = self._readers.keys() - self._read_to_the_end - self._outranked
        return [worker for uid, worker in self._workers.items() if uid in uids]

    def _print_the_rest(self) -> None:
        """Once the job is over. A pod that still runs, as a Deployment's may, is not waited for."""
        deadline = time.monotonic() + _LAST_LINES_WAIT
        for uid, stream in self._streams.items():
            has_ended = uid in self._workers and self._workers[uid].ended
            stream.join(None if has_ended else max(0.0, deadline - time.monotonic()))
        for worker in self._being_read():
            if not (worker.uid in self._streams and self._streams[worker.uid].is_alive()):
                self._print(worker, follow=False)

    def _stream(self, worker: Worker) -> None:
        try:
            self._print(worker, follow=True)
        except ApiError as error:
            self._refusal = self._refusal if error.is_transient else error
        except Exception as error:
            # The caller's own `write` has raised. `follow` raises it again, in the caller's thread.
            self._refusal = error
        else:
            if worker.ended:
                self._read_to_the_end.add(worker.uid)

    def _reader_of(self, worker: Worker) -> LogReader:
        return self._readers.setdefault(worker.uid, LogReader(self._api, worker, self._tail))

    def _print(self, worker: Worker, *, follow: bool) -> None:
        for line in self._reader_of(worker).lines(follow=follow, has_ended=worker.ended):
            if worker.uid in self._outranked or self._is_closed:
                return
            self.write(worker.name, line)
