"""Carries out a `hesrpt submit` whose flags have been checked."""

import sys
from dataclasses import dataclass
from pathlib import Path

import yaml

from hesrpt.backends.kube import submitting
from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.lookups import find_pool
from hesrpt.cli.cluster.options import connected
from hesrpt.cli.options import Format, print_data
from hesrpt.model.errors import ClusterError, InputError, quoted
from hesrpt.model.job import DEFAULT_POOL
from hesrpt.model.manifest import CONSENT_ANNOTATION
from hesrpt.model.pool import PoolSpec


@dataclass(frozen=True)
class Submission:
    name: str
    spec: Json
    namespace: str | None
    kubeconfig: Path | None
    context: str | None
    dry_run: bool
    output: Format | None

    def create(self, program: submitting.Program, pool: str) -> None:
        job = submitting.job_manifest(self.name, self.namespace, program, self._pool(pool))
        malleable_job = self._malleable_job(BatchJob.resource, self.name)
        if not self.dry_run:
            with connected(self.kubeconfig, self.context) as api:
                namespace = self.namespace or api.credentials.namespace
                submitting.create_with_job(api, namespace, malleable_job, job)
        self._print([job, malleable_job])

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

    def _malleable_job(self, resource: Resource, target: str) -> Json:
        reference = {"apiVersion": resource.api_version, "kind": resource.kind, "name": target}
        spec = {"targetRef": reference} | self.spec
        return submitting.malleable_job_manifest(self.name, self.namespace, spec)

    def _print(self, manifests: list[Json]) -> None:
        if self.output is Format.JSON:
            print_data({"apiVersion": "v1", "kind": "List", "items": manifests}, Format.JSON)
        elif self.output is Format.YAML or self.dry_run:
            print(yaml.safe_dump_all(manifests, sort_keys=False), end="")
        else:
            for each in manifests:
                group = each["apiVersion"].partition("/")[0]
                print(f"{each['kind'].lower()}.{group}/{self.name} created")


def _note(text: str) -> None:
    print(text, file=sys.stderr)
