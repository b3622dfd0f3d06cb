"""Carries out submissions whose options have been checked: asks the server, then creates.

The jobs of a sweep differ only in their names, commands, variables and sizes. So the first job's
pods are tried against the namespace and the pool, and what that changes is done to every job.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import NamedTuple

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.manifests.bundle import Bundle, bundle_of
from hesrpt.backends.kube.manifests.metadata import SUBMITTED_LABEL, filled
from hesrpt.backends.kube.manifests.program import Program
from hesrpt.backends.kube.manifests.workdir import workdir_secrets
from hesrpt.backends.kube.records.routes import placement_in
from hesrpt.backends.kube.user import submit_checks as checks
from hesrpt.backends.kube.user import submitting
from hesrpt.backends.kube.user.lookups import find_pool, find_pool_status, find_quotas
from hesrpt.backends.kube.user.room_checks import room_findings, team_findings
from hesrpt.backends.kube.user.shared_reporter import how_to_let_report, reporting_without_a_role
from hesrpt.backends.kube.user.submit_checks import Finding
from hesrpt.backends.kube.user.user_rights import user_name
from hesrpt.client.connection import Connection
from hesrpt.client.pool_flags import common_to
from hesrpt.client.request import JobRequest
from hesrpt.model.errors import ClusterError, InputError, quoted
from hesrpt.model.job import DEFAULT_POOL
from hesrpt.model.manifest import CONSENT_ANNOTATION, FAMILY_LABEL, SUBMITTED_BY_ANNOTATION
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Reason

_NO_ROLE = (
    "You may not grant the Role that lets this job report its progress, so it goes on without one."
)
_COPIES = (
    "It gets as many replicas as its share of the pool holds, and each runs the same command. For "
    "an exact number, pass --replicas N. If they share the work through a queue, pass --work-queue."
)


class Submitted(NamedTuple):
    bundles: Sequence[Bundle]
    shared: Sequence[Json]
    """The Secrets of the workdir, which all the jobs mount."""

    def manifests(self) -> list[Json]:
        return [*(each for bundle in self.bundles for each in bundle.manifests()), *self.shared]


@dataclass(frozen=True)
class Submitter:
    connection: Connection
    notify: Callable[[str], None]
    dry_run: bool = False
    force: bool = False

    def create(self, requests: Sequence[JobRequest]) -> Submitted:
        """Makes a new Job for each request: all of them, or none."""
        first = requests[0]
        pools = list(map(self._pool, first.pools))
        pool = common_to(pools)
        made = self._assemble(requests, pool, first.program)
        warnings = [Finding(_COPIES)] if _runs_copies(first) else []
        for each in pools:
            warnings += checks.weight_findings(first.spec.get("weight"), each)
        if self.dry_run:
            # It needs no cluster, but prints what would be admitted by one that it can reach.
            with suppress(ClusterError), self.connection.api() as api:
                namespace = self.connection.namespace
                secrets = submitting.default_pull_secrets(api, namespace)
                assemble = partial(self._assemble, pool=pool, pull_secrets=secrets)
                made = assemble(requests, program=first.program)
                with suppress(InputError):
                    job_of = partial(_first_job, assemble, first)
                    program, findings = _fitted(
                        api, namespace, pools, first.program, job_of, _least(first)
                    )
                    made = assemble(requests, program=program)
                    self._tell(findings)
            self._tell(warnings)
            return made
        with self.connection.api() as api:
            made, findings = self._prepare(api, _signed(api, requests), pools)
            findings = list(dict.fromkeys([*findings, *warnings]))
            self._stop_at_obstacles(findings)
            submitting.create_bundles(api, self.connection.namespace, made.bundles, made.shared)
        self._tell(findings)
        return made

    def adopt(self, request: JobRequest, target: str) -> Json:
        """Makes a MalleableJob for a workload that exists, and returns its manifest."""
        kind, _, target_name = target.partition("/")
        if not target_name:
            raise InputError(f"--target: {quoted(target)} is not KIND/NAME, such as job/train")
        resource = submitting.built_in_resource(kind)
        if resource is None:
            with self.connection.api() as api:
                resource = submitting.discovered_resource(api, kind)
        if self.dry_run:
            self.notify(f"{target} would get the annotation {CONSENT_ANNOTATION}: {request.name}")
            return self._malleable_job(request, resource, target_name)
        with self.connection.api() as api:
            namespace = self.connection.namespace
            malleable_job = self._malleable_job(_signed(api, [request])[0], resource, target_name)
            findings = list(checks.manifest_findings(api, namespace, malleable_job))
            for name in request.pools if (weight := request.spec.get("weight")) else ():
                findings += checks.weight_findings(weight, find_pool(api, name))
            self._stop_at_obstacles(findings)
            submitting.create_for_target(api, namespace, malleable_job, resource)
        self._tell(findings)
        return malleable_job

    def _prepare(
        self, api: Api, requests: Sequence[JobRequest], pools: Sequence[PoolSpec]
    ) -> tuple[Submitted, list[Finding]]:
        """The objects as the namespace will take them, and what to tell the user."""
        namespace, first = self.connection.namespace, requests[0]
        program, pool = first.program, common_to(pools)
        findings = list(map(Finding, submitting.check_references(api, namespace, program)))
        may_report = submitting.may_grant_reporting(
            api, namespace, first.name, new_account=not program.service_account
        )
        if not may_report:
            if reporting := reporting_without_a_role(api, namespace, first.name, program):
                program = reporting
            else:
                findings.append(Finding(f"{_NO_ROLE} {how_to_let_report(namespace)}"))
        secrets = submitting.default_pull_secrets(api, namespace)
        assemble = partial(self._assemble, pool=pool, may_report=may_report, pull_secrets=secrets)
        for each in requests:
            malleable_job = self._malleable_job(each, BatchJob.resource, each.name)
            findings += checks.manifest_findings(api, namespace, malleable_job)
        job_of = partial(_first_job, assemble, first)
        program, about_pods = _fitted(api, namespace, pools, program, job_of, _least(first))
        made = assemble(requests, program=program)
        findings += checks.manifest_findings(api, namespace, made.bundles[0].job)
        return made, findings + about_pods

    def _assemble(
        self,
        requests: Sequence[JobRequest],
        pool: PoolSpec,
        program: Program,
        may_report: bool = True,
        pull_secrets: Sequence[Json] = (),
    ) -> Submitted:
        """`program` is the first request's, as fitted. The others get the same changes."""
        first, names = requests[0], [field.name for field in fields(Program)]
        changed = (name for name in names if getattr(program, name) != getattr(first.program, name))
        changes = {name: getattr(program, name) for name in changed}
        bundles = [
            bundle_of(
                self._malleable_job(each, BatchJob.resource, each.name),
                replace(each.program, **changes),
                pool,
                may_report=may_report,
                default_pull_secrets=pull_secrets,
            )
            for each in requests
        ]
        if program.workdir is None:
            return Submitted(bundles, [])
        # `cancel` deletes what has a job's label, so Secrets that several jobs share lack it.
        is_shared = len(requests) > 1
        labels = (
            {FAMILY_LABEL: first.labels[FAMILY_LABEL]}
            if is_shared
            else {SUBMITTED_LABEL: first.name}
        )
        namespace = self.connection.chosen_namespace
        shared = workdir_secrets(program.workdir, namespace, labels, is_shared=is_shared)
        return Submitted(bundles, shared)

    def _pool(self, name: str) -> PoolSpec:
        try:
            with self.connection.api() as api:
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
            self.notify("Pool default could not be read, so it is taken to be one replica a node.")
        return pool or PoolSpec()

    def _stop_at_obstacles(self, findings: list[Finding]) -> None:
        obstacles = [each.text for each in findings if each.is_obstacle]
        if obstacles and not self.force:
            raise InputError(f"{' '.join(obstacles)} Nothing was created; --force overrides this.")

    def _malleable_job(self, request: JobRequest, resource: Resource, target: str) -> Json:
        reference = {"apiVersion": resource.api_version, "kind": resource.kind, "name": target}
        spec, namespace = {"targetRef": reference} | request.spec, self.connection.chosen_namespace
        manifest = submitting.malleable_job_manifest(request.name, namespace, spec)
        manifest["metadata"]["labels"] |= request.labels
        manifest["metadata"] |= filled({"annotations": dict(request.annotations)})
        return manifest

    def _tell(self, findings: list[Finding]) -> None:
        for each in findings:
            self.notify(each.text)


def _signed(api: Api, requests: Sequence[JobRequest]) -> list[JobRequest]:
    """Not for a dry run, whose YAML somebody else may apply."""
    signature = filled({SUBMITTED_BY_ANNOTATION: user_name(api)})
    return [replace(each, annotations={**each.annotations, **signature}) for each in requests]


def _runs_copies(request: JobRequest) -> bool:
    """Whether the command may be copied to many replicas that nothing tells apart."""
    program, spec = request.program, request.spec
    shares_work = program.torchrun or program.completions or request.work_queue
    return not shares_work and spec.get("maxReplicas") != spec.get("minReplicas", 1)


def _least(request: JobRequest) -> int:
    """The fewest replicas with which the job can start."""
    minimum: int = request.spec.get("minReplicas", 1)
    return min(minimum, request.program.completions or minimum)


def _first_job(assemble: Callable[..., Submitted], first: JobRequest, program: Program) -> Json:
    return assemble([first], program=program).bundles[0].job


def _fitted(
    api: Api,
    namespace: str,
    pools: Sequence[PoolSpec],
    program: Program,
    job_of: Callable[[Program], Json],
    least: int,
) -> tuple[Program, list[Finding]]:
    """The program, with pods fitted to the pool and the namespace, and what to tell the user."""
    statuses = [(pool, find_pool_status(api, pool.name)) for pool in pools]
    quotas = find_quotas(api, namespace)
    is_mixed = any(checks.problem_of(status, Reason.MIXED_GPUS) for _, status in statuses)
    program = replace(checks.within_quotas(program, quotas), prefers_one_gpu_type=is_mixed)
    fitted, review = checks.fit_to_namespace(api, namespace, program, job_of)
    findings = _in_any_pool([list(checks.pool_findings(api, *each)) for each in statuses])
    findings += checks.pod_findings(review, namespace)
    if fitted.run_as_user != program.run_as_user:
        text = (
            f"Namespace {namespace} demands restricted pods, so they run as uid "
            f"{fitted.run_as_user}, whichever user the image names. --run-as-user picks another."
        )
        findings.append(Finding(text))
    job = job_of(fitted)
    about_room = [
        list(room_findings(api, pool, status, quotas or (), fitted, _routed_to(pool, job)))
        for pool, status in statuses
    ]
    for pool in pools:
        findings += team_findings(api, namespace, pool, job, least)
    return fitted, findings + _in_any_pool(about_room)


def _routed_to(pool: PoolSpec, job: Json) -> Json:
    job = deepcopy(job)
    pod = job["spec"]["template"]["spec"]
    pod |= placement_in(pool, pod, None)[0]
    return job


def _in_any_pool(by_pool: list[list[Finding]]) -> list[Finding]:
    """A job needs only one of its pools, so an obstacle stops it only if every pool has one."""
    is_stopped = all(any(each.is_obstacle for each in found) for found in by_pool)
    return [Finding(it.text, it.is_obstacle and is_stopped) for found in by_pool for it in found]
