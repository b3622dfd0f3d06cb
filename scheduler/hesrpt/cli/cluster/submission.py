"""Carries out a `hesrpt submit` whose flags have been checked."""

import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import yaml

from hesrpt.backends.kube import submitting
from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.lookups import find_pool
from hesrpt.backends.kube.manifests.bundle import bundle_of
from hesrpt.cli.cluster.options import connected
from hesrpt.cli.options import Format, print_data
from hesrpt.model.errors import ClusterError, InputError, quoted
from hesrpt.model.job import DEFAULT_POOL
from hesrpt.model.manifest import CONSENT_ANNOTATION, FAMILY_LABEL
from hesrpt.model.pool import PoolSpec

_NO_ROLE = (
    "You may not grant the Role that lets this job report its progress, so it goes on without one. "
    "See docs/progress.md."
)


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

    def create(self, program: submitting.Program, pool: str) -> None:
        malleable_job = self._malleable_job(BatchJob.resource, self.name)
        bundle = partial(bundle_of, malleable_job, program, self._pool(pool))
        if self.dry_run:
            self._print(bundle(default_pull_secrets=self._default_pull_secrets()).manifests())
            return
        with connected(self.kubeconfig, self.context) as api:
            namespace = self.namespace or api.credentials.namespace
            notes = list(submitting.check_references(api, namespace, program))
            may_report = submitting.may_grant_reporting(
                api, namespace, self.name, new_account=not program.service_account
            )
            if not may_report:
                notes.append(_NO_ROLE)
            secrets = submitting.default_pull_secrets(api, namespace)
            made = bundle(may_report=may_report, default_pull_secrets=secrets)
            submitting.create_with_job(api, namespace, malleable_job, made.job, made.helpers)
        for note in notes:
            _note(note)
        self._print(made.manifests())

    def adopt(self, target: str) -> None:
        kind, _, target_name = target.partition("/")
        if not target_name:
            raise InputError(f"--target: {quoted(target)} is not KIND/NAME, such as job/train")
        resource = submitting.built_in_resource(kind)
        if resource is None:
            with connected(self.kubeconfig, self.context) as api:
                resource = submitting.discovered_resource(api, kind)
        malleable_job = self._malleable_job(resource, target_name)
        if self.dry_run:
            _note(f"{target} would get the annotation {CONSENT_ANNOTATION}: {self.name}")
        else:
            with connected(self.kubeconfig, self.context) as api:
                namespace = self.namespace or api.credentials.namespace
                submitting.create_for_target(api, namespace, malleable_job, resource)
        self._print([malleable_job])

    def _pool(self, name: str) -> PoolSpec:
        try:
            with connected(self.kubeconfig, self.context) as api:
                pool = find_pool(api, name)
        except ClusterError:
            if not self.dry_run or name != DEFAULT_POOL:
                raise
            pool = None
        if pool is None and name != DEFAULT_POOL:
            raise InputError(
                f"--pool: there is no valid MalleablePool {quoted(name)} that you may read"
            )
        if pool is None:
            _note("Pool default could not be read, so it is taken to be one replica a node.")
        return pool or PoolSpec()

    def _default_pull_secrets(self) -> list[Json]:
        """For a dry-run, which needs no cluster."""
        with suppress(ClusterError), connected(self.kubeconfig, self.context) as api:
            return submitting.default_pull_secrets(api, self.namespace or api.credentials.namespace)
        return []

    def _malleable_job(self, resource: Resource, target: str) -> Json:
        reference = {"apiVersion": resource.api_version, "kind": resource.kind, "name": target}
        spec = {"targetRef": reference} | self.spec
        manifest = submitting.malleable_job_manifest(self.name, self.namespace, spec)
        if self.family:
            manifest["metadata"].setdefault("labels", {})[FAMILY_LABEL] = self.family
        return manifest

    def _print(self, manifests: list[Json]) -> None:
        if self.output is Format.JSON:
            print_data({"apiVersion": "v1", "kind": "List", "items": manifests}, Format.JSON)
        elif self.output is Format.YAML or self.dry_run:
            print(yaml.safe_dump_all(manifests, sort_keys=False), end="")
        else:
            for each in manifests:
                print(submitting.resource_of(each).reference(each["metadata"]["name"]), "created")


def _note(text: str) -> None:
    print(text, file=sys.stderr)
