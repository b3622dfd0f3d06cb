"""Assembles all the objects of one submitted job.

These are the Job, its MalleableJob, and helper objects: a ServiceAccount, Role and RoleBinding for
reporting progress, and with --torchrun a Service and a ConfigMap.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from hesrpt.backends.kube.client import resources
from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.manifests.job import job_manifest
from hesrpt.backends.kube.manifests.kept_logs import keep_logs
from hesrpt.backends.kube.manifests.metadata import helper_name
from hesrpt.backends.kube.manifests.program import Program
from hesrpt.backends.kube.manifests.reporting import role_manifests, service_account_manifest
from hesrpt.backends.kube.manifests.torchrun import torchrun_helpers, torchrun_job_manifest
from hesrpt.backends.kube.manifests.workdir import add_workdir
from hesrpt.model.manifest import parse_job_spec
from hesrpt.model.pool import PoolSpec

HELPER_RESOURCES = (
    resources.SERVICES,
    resources.CONFIG_MAPS,
    resources.SERVICE_ACCOUNTS,
    resources.ROLES,
    resources.ROLE_BINDINGS,
)


class Bundle(NamedTuple):
    """Once all are created, the MalleableJob owns the Job, and the Job owns the helpers."""

    job: Json
    malleable_job: Json
    helpers: Sequence[Json] = ()

    def manifests(self) -> list[Json]:
        return [self.job, self.malleable_job, *self.helpers]


def bundle_of(
    malleable_job: Json,
    program: Program,
    pool: PoolSpec,
    *,
    may_report: bool = True,
    default_pull_secrets: Sequence[Json] = (),
) -> Bundle:
    """`default_pull_secrets` come from the ServiceAccount `default`, which the job's replaces."""
    name, namespace = malleable_job["metadata"]["name"], malleable_job["metadata"].get("namespace")
    helpers = torchrun_helpers(name, namespace) if program.torchrun else []
    if may_report:
        account = program.service_account or helper_name(name)
        if not program.service_account:
            helpers.append(service_account_manifest(name, namespace, default_pull_secrets))
        helpers += role_manifests(name, namespace, account)
        program = replace(program, service_account=account)
    spec = parse_job_spec(malleable_job["spec"])
    if program.torchrun:
        job = torchrun_job_manifest(name, namespace, program, pool, spec)
    else:
        job = job_manifest(name, namespace, program, pool, spec.min_replicas)
    if spec.pools:
        # The operator can add a pool's nodeSelector only while the Job is suspended.
        job["spec"]["suspend"] = True
    if program.workdir:
        add_workdir(job, program.workdir)
    if program.keeps_logs:
        keep_logs(job)
    return Bundle(job, malleable_job, helpers)
