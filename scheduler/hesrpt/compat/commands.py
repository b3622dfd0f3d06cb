"""The parts of the commands that hesrpt.client has replaced, as they were called in a release."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.kinds.base import Kind
from hesrpt.backends.kube.kinds.catalogue import GroupKind
from hesrpt.backends.kube.manifests.bundle import Bundle
from hesrpt.backends.kube.manifests.program import Program
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.user.submitting import create_bundles
from hesrpt.cli.cluster.logs import write_line
from hesrpt.cli.cluster.manifest_yaml import print_manifests
from hesrpt.cli.cluster.options import warn
from hesrpt.cli.options import Format
from hesrpt.client.connection import Connection
from hesrpt.client.job_logs import JobLogs
from hesrpt.client.request import JobRequest
from hesrpt.client.submission import Submitter
from hesrpt.model.job import DEFAULT_POOL
from hesrpt.model.manifest import FAMILY_LABEL


@dataclass(frozen=True)
class SubmitRequest:
    name: str
    spec: Json
    namespace: str | None
    kubeconfig: Path | None
    context: str | None
    dry_run: bool
    output: Format | None
    family: str | None = None

    def create(self, program: Program, pool: str) -> None:
        made = self._submitter().create([self._request(program, pool)])
        print_manifests(made.manifests(), self.output, dry_run=self.dry_run)

    def adopt(self, target: str) -> None:
        request = self._request(Program(""), self.spec.get("pool", DEFAULT_POOL))
        made = self._submitter().adopt(request, target)
        print_manifests([made], self.output, dry_run=self.dry_run)

    def _request(self, program: Program, pool: str) -> JobRequest:
        labels = {FAMILY_LABEL: self.family} if self.family else {}
        return JobRequest(self.name, self.spec, program, [pool], labels)

    def _submitter(self) -> Submitter:
        connection = Connection(self.kubeconfig, self.context, self.namespace)
        return Submitter(connection, warn, self.dry_run)


class LogPrinter:
    def __init__(
        self,
        api: Api,
        kinds: Mapping[GroupKind, Kind],
        job: MalleableJob,
        all_pods: bool,
        tail: int | None,
    ) -> None:
        self._job = job
        self._logs = JobLogs(api, kinds, write_line, warn, all_pods, tail)

    def show(self) -> None:
        self._logs.show([self._job])

    def follow(self) -> None:
        self._logs.follow([self._job])


def create_with_job(
    api: Api, namespace: str, malleable_job: Json, job: Json, helpers: Sequence[Json] = ()
) -> None:
    create_bundles(api, namespace, [Bundle(job, malleable_job, helpers)])
