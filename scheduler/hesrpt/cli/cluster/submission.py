"""Carries out a `hesrpt submit` whose flags have been checked."""

import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import yaml

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.manifests.bundle import Bundle, bundle_of
from hesrpt.backends.kube.user import submit_checks as checks
from hesrpt.backends.kube.user import submitting
from hesrpt.backends.kube.user.lookups import find_pool
from hesrpt.backends.kube.user.shared_reporter import how_to_let_report, reporting_without_a_role
from hesrpt.backends.kube.user.submit_checks import Finding
from hesrpt.cli.cluster.options import connected
from hesrpt.cli.options import Format, print_data
from hesrpt.model.errors import ClusterError, InputError, quoted
from hesrpt.model.job import DEFAULT_POOL
from hesrpt.model.manifest import CONSENT_ANNOTATION, FAMILY_LABEL
from hesrpt.model.pool import PoolSpec

_NO_ROLE = (
    "You may not grant the Role that lets this job report its progress, so it goes on without one."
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
    force: bool = False

    def create(self, program: submitting.Program, pool: str) -> None:
        malleable_job = self._malleable_job(BatchJob.resource, self.name)
        pool_spec = self._pool(pool)
        bundle = partial(bundle_of, malleable_job, pool=pool_spec)
        made = bundle(program)
        if self.dry_run:
            # It needs no cluster, but prints what would be admitted by one that it can reach.
            with suppress(ClusterError), connected(self.kubeconfig, self.context) as api:
                namespace = self.namespace or api.credentials.namespace
                secrets = submitting.default_pull_secrets(api, namespace)
                bundle = partial(bundle, default_pull_secrets=secrets)
                made = bundle(program)
                with suppress(InputError):
                    made, findings = _fitted(api, namespace, program, bundle)
                    _tell(findings)
            self._print(made.manifests())
            return
        with connected(self.kubeconfig, self.context) as api:
            namespace = self.namespace or api.credentials.namespace
            findings = list(map(Finding, submitting.check_references(api, namespace, program)))
            may_report = submitting.may_grant_reporting(
                api, namespace, self.name, new_account=not program.service_account
            )
            if not may_report:
                reporting = reporting_without_a_role(api, namespace, self.name, program)
                program = reporting or program
                if reporting is None:
                    findings.append(Finding(f"{_NO_ROLE} {how_to_let_report(namespace)}"))
            secrets = submitting.default_pull_secrets(api, namespace)
            bundle = partial(bundle, may_report=may_report, default_pull_secrets=secrets)
            findings += checks.manifest_findings(api, namespace, malleable_job)
            made, about_pods = _fitted(api, namespace, program, bundle)
            findings += checks.manifest_findings(api, namespace, made.job)
            findings += [*checks.pool_findings(api, pool_spec), *about_pods]
            self._stop_at_obstacles(findings)
            submitting.create_with_job(api, namespace, malleable_job, made.job, made.helpers)
        _tell(findings)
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
                findings = list(checks.manifest_findings(api, namespace, malleable_job))
                self._stop_at_obstacles(findings)
                submitting.create_for_target(api, namespace, malleable_job, resource)
            _tell(findings)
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

    def _stop_at_obstacles(self, findings: list[Finding]) -> None:
        obstacles = [each.text for each in findings if each.is_obstacle]
        if obstacles and not self.force:
            raise InputError(f"{' '.join(obstacles)} Nothing was created; --force overrides this.")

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


def _fitted(
    api: Api, namespace: str, program: submitting.Program, bundle: Callable[..., Bundle]
) -> tuple[Bundle, list[Finding]]:
    """The objects, with their pods fitted to the namespace, and what to tell the user of that."""
    fitted, review = checks.fit_to_namespace(api, namespace, program, lambda it: bundle(it).job)
    findings = list(checks.pod_findings(review, namespace))
    if fitted != program:
        text = (
            f"Namespace {namespace} demands restricted pods, so they run as uid "
            f"{fitted.run_as_user}, whichever user the image names. --run-as-user picks another."
        )
        findings.append(Finding(text))
    return bundle(fitted), findings


def _tell(findings: list[Finding]) -> None:
    for each in findings:
        _note(each.text)


def _note(text: str) -> None:
    print(text, file=sys.stderr)
