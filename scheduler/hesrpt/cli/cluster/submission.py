"""Carries out a `hesrpt submit` whose flags have been checked."""

import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.manifests.bundle import Bundle, bundle_of
from hesrpt.backends.kube.user import submit_checks as checks
from hesrpt.backends.kube.user import submitting
from hesrpt.backends.kube.user.lookups import find_pool, find_pool_status, find_quotas
from hesrpt.backends.kube.user.room_checks import room_findings
from hesrpt.backends.kube.user.shared_reporter import how_to_let_report, reporting_without_a_role
from hesrpt.backends.kube.user.submit_checks import Finding
from hesrpt.cli.cluster.manifest_yaml import manifests_as_yaml
from hesrpt.cli.cluster.options import connected
from hesrpt.cli.options import Format, print_data
from hesrpt.model.errors import ClusterError, InputError, quoted
from hesrpt.model.job import DEFAULT_POOL
from hesrpt.model.manifest import CONSENT_ANNOTATION, FAMILY_LABEL, START_WHOLE_ANNOTATION
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Reason

_NO_ROLE = (
    "You may not grant the Role that lets this job report its progress, so it goes on without one."
)
_COPIES = (
    "It gets as many replicas as its share of the pool holds, and each runs the same command. For "
    "an exact number, pass --replicas N. If they share the work through a queue, pass --work-queue."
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
    work_queue: bool = False
    starts_whole: bool = False

    def create(self, program: submitting.Program, pool: str) -> None:
        malleable_job = self._malleable_job(BatchJob.resource, self.name)
        pool_spec = self._pool(pool)
        bundle = partial(bundle_of, malleable_job, pool=pool_spec)
        made = bundle(program)
        warnings = [Finding(_COPIES)] if self._runs_copies(program) else []
        if self.dry_run:
            # It needs no cluster, but prints what would be admitted by one that it can reach.
            with suppress(ClusterError), connected(self.kubeconfig, self.context) as api:
                namespace = self.namespace or api.credentials.namespace
                secrets = submitting.default_pull_secrets(api, namespace)
                bundle = partial(bundle, default_pull_secrets=secrets)
                made = bundle(program)
                with suppress(InputError):
                    made, findings = _fitted(api, namespace, pool_spec, program, bundle)
                    _tell(findings)
            _tell(warnings)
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
            made, about_pods = _fitted(api, namespace, pool_spec, program, bundle)
            findings += checks.manifest_findings(api, namespace, made.job)
            findings += [*about_pods, *warnings]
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

    def _runs_copies(self, program: submitting.Program) -> bool:
        """Whether the command may be copied to many replicas that nothing tells apart."""
        shares_work = program.torchrun or program.completions or self.work_queue
        return not shares_work and self.spec.get("maxReplicas") != self.spec.get("minReplicas", 1)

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
        if self.starts_whole:
            manifest["metadata"]["annotations"] = {START_WHOLE_ANNOTATION: "true"}
        return manifest

    def _print(self, manifests: list[Json]) -> None:
        if self.output is Format.JSON:
            print_data({"apiVersion": "v1", "kind": "List", "items": manifests}, Format.JSON)
        elif self.output is Format.YAML or self.dry_run:
            print(manifests_as_yaml(manifests), end="")
        else:
            for each in manifests:
                print(submitting.resource_of(each).reference(each["metadata"]["name"]), "created")


def _fitted(
    api: Api,
    namespace: str,
    pool: PoolSpec,
    program: submitting.Program,
    bundle: Callable[..., Bundle],
) -> tuple[Bundle, list[Finding]]:
    """The objects, with pods fitted to the pool and the namespace, and what to tell the user."""
    status, quotas = find_pool_status(api, pool.name), find_quotas(api, namespace)
    is_mixed = checks.problem_of(status, Reason.MIXED_GPUS) is not None
    program = replace(checks.within_quotas(program, quotas), prefers_one_gpu_type=is_mixed)
    fitted, review = checks.fit_to_namespace(api, namespace, program, lambda it: bundle(it).job)
    findings = [*checks.pool_findings(api, pool, status), *checks.pod_findings(review, namespace)]
    if fitted.run_as_user != program.run_as_user:
        text = (
            f"Namespace {namespace} demands restricted pods, so they run as uid "
            f"{fitted.run_as_user}, whichever user the image names. --run-as-user picks another."
        )
        findings.append(Finding(text))
    made = bundle(fitted)
    return made, [*findings, *room_findings(api, pool, status, quotas or (), fitted, made.job)]


def _tell(findings: list[Finding]) -> None:
    for each in findings:
        _note(each.text)


def _note(text: str) -> None:
    print(text, file=sys.stderr)
