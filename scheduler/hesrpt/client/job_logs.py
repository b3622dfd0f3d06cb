"""Passes on the logs of one or more jobs: first what pods that are gone have left on the claim,
and then what the present pods have, which log_streams.py reads.

Reading the claim takes a pod and some seconds, so it is done only if there is more to find there.
"""

import io
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.kinds.base import Kind
from hesrpt.backends.kube.kinds.catalogue import GroupKind
from hesrpt.backends.kube.manifests.kept_logs import CONTINUES, log_folder
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.records.metadata import annotation
from hesrpt.backends.kube.user import claim_logs
from hesrpt.backends.kube.user.pod_logs import Worker, workers_of
from hesrpt.client.log_streams import LogStreams
from hesrpt.client.selection import on_its_present_run
from hesrpt.control.status import JobStatus
from hesrpt.model.errors import ClusterError, InputError
from hesrpt.model.manifest import REPLACES_ANNOTATION

# Each job that is followed holds a connection, and asks for its pods every second.
MOST_FOLLOWED = 32


@dataclass(frozen=True)
class JobLogs:
    api: Api
    kinds: Mapping[GroupKind, Kind]
    write: Callable[[str], object]
    """Takes one line at a time. When several logs are followed, it is called from their threads."""
    notify: Callable[[str], None]
    all_pods: bool = False
    tail: int | None = None
    from_claim: bool | None = None
    """None reads the claim when the present pods lack part of the log."""

    @property
    def _reads_earlier_pods(self) -> bool:
        return self.from_claim is not False and not (self.all_pods and self.tail is not None)

    def show(self, jobs: Sequence[MalleableJob], *, names_jobs: bool = False) -> None:
        for job in jobs:
            streams = self._streams(job, names_jobs)
            workers = workers_of(self.api, self.kinds, job)
            chosen, was_on_claim = self._show_earlier(job, streams, workers, follows=False)
            if not (workers or was_on_claim):
                self.notify(_why_no_log(on_its_present_run(job)))
            streams.show(chosen)

    def follow(self, jobs: Sequence[MalleableJob], *, names_jobs: bool = False) -> None:
        """Until all of the jobs have ended. One job's error does not stop the others' logs."""
        if len(jobs) > MOST_FOLLOWED:
            raise InputError(
                f"at most {MOST_FOLLOWED} jobs can be followed at once, not {len(jobs)}"
            )
        followed = [(job, self._streams(job, names_jobs)) for job in jobs]
        errors: list[Exception] = []

        def follow(job: MalleableJob, streams: LogStreams) -> None:
            try:
                if claim_logs.job_that_keeps_logs(self.api, job):
                    workers = workers_of(self.api, self.kinds, job)
                    self._show_earlier(job, streams, workers, follows=True)
                streams.follow()
            except Exception as error:
                errors.append(error)

        threads = [threading.Thread(target=follow, args=it, daemon=True) for it in followed[1:]]
        try:
            for thread in threads:
                thread.start()
            follow(*followed[0])
            for thread in threads:
                thread.join()
        finally:
            for _, streams in followed:
                streams.close()
        if errors:
            raise errors[0]

    def _streams(self, job: MalleableJob, names_job: bool) -> LogStreams:
        def write(pod: str, line: str) -> None:
            source = pod if self.all_pods else job.declaration.id.name if names_job else ""
            if line.startswith(CONTINUES) and self._reads_earlier_pods:
                return
            if source and not line.endswith("\n"):
                line += "\n"
            self.write(f"[{source}] {line}" if source else line)

        return LogStreams(self.api, self.kinds, job, self.all_pods, self.tail, write)

    def _show_earlier(
        self, job: MalleableJob, streams: LogStreams, workers: list[Worker], *, follows: bool
    ) -> tuple[list[Worker], bool]:
        """Writes what is wanted of the claim. Returns the pods that are still to be read, and
        whether the claim had any log."""
        chosen, name = streams.choose(workers), job.declaration.id.name
        is_barred = self.from_claim is False
        its_job = None if is_barred else claim_logs.job_that_keeps_logs(self.api, job)
        if its_job is None and self.from_claim:
            raise InputError(f"{name} keeps no log on a claim: that takes submit --checkpoints")
        tail = self.tail
        if its_job and tail and chosen and not (self.all_pods or self.from_claim):
            tail = claim_logs.lines_lacking(self.api, chosen[0], tail)
        if its_job is None or not (self.from_claim or self._lacks_part(job, its_job, chosen, tail)):
            return chosen, False
        index = None if self.all_pods else chosen[0].rank if chosen else 0
        node = next((each.node for each in workers if not each.ended), None)
        try:
            kept = claim_logs.read_kept_logs(self.api, job, its_job, index, tail, node)
        except (ApiError, ClusterError) as error:
            if self.from_claim or not (chosen or follows):
                raise
            self.notify(
                f"The earlier logs of {name}, in {log_folder(its_job)}, are left out: {error}"
            )
            return chosen, False
        chosen = [] if self.from_claim else chosen
        present = {worker.name for worker in chosen}
        # Split at newlines alone, and not at the carriage returns of a progress bar.
        lines = [
            (log.pod, line if line.endswith("\n") else f"{line}\n")
            for log in kept
            if log.pod not in present
            for line in io.StringIO(log.text, newline="\n")
        ]
        if tail is not None and not self.all_pods:
            lines = lines[max(0, len(lines) - tail) :]
        for pod, line in lines:
            streams.write(pod, line)
        return chosen, bool(kept)

    def _lacks_part(
        self, job: MalleableJob, its_job: Json, chosen: list[Worker], tail: int | None
    ) -> bool:
        """`tail` is how many lines are wanted of the claim."""
        if chosen and tail is not None:
            return tail > 0 and not self.all_pods
        if chosen:
            return self.all_pods or claim_logs.continues_a_log(self.api, chosen[0])
        # A job that is only now starting has no log yet, and a reader could bind its new claim to
        # the wrong node. The start counts as the job's first resize.
        status = job.status or JobStatus()
        has_run = status.phase.is_final or status.resizes > 1 or status.ledger.work > 0
        return has_run or annotation(its_job, REPLACES_ANNOTATION) is not None


def _why_no_log(job: MalleableJob) -> str:
    name, status = job.declaration.id.name, job.status or JobStatus()
    if status.meter.first_ran_at is None:
        return (
            f"{name} is {status.phase}, and has no pod that has started. A log goes with its pod."
        )
    return (
        f"{name} is {status.phase}, and its pods have gone with their logs. To keep a log, submit "
        "with --checkpoints."
    )
