"""The ServiceAccount, Role and RoleBinding that let a job's pods report progress.

A program reports by patching an annotation on its MalleableJob. The Role allows that for the one
MalleableJob alone.
"""

from collections.abc import Sequence

from hesrpt.backends.kube.client.resources import (
    MALLEABLE_JOBS,
    ROLE_BINDINGS,
    ROLES,
    SERVICE_ACCOUNTS,
    Json,
)
from hesrpt.backends.kube.manifests.metadata import filled, helper_name, manifest


def service_account_manifest(job: str, namespace: str | None, pull_secrets: Sequence[Json]) -> Json:
    """The job's own account. A Role bound to `default` would reach every pod in the namespace."""
    account = manifest(SERVICE_ACCOUNTS, job, namespace)
    return account | filled({"imagePullSecrets": list(pull_secrets)})


def role_manifests(job: str, namespace: str | None, account: str) -> list[Json]:
    name = helper_name(job)
    rule = {
        "apiGroups": [MALLEABLE_JOBS.group],
        "resources": [MALLEABLE_JOBS.plural],
        "resourceNames": [job],
        "verbs": ["patch"],
    }
    binding = {
        "roleRef": {"apiGroup": ROLES.group, "kind": ROLES.kind, "name": name},
        "subjects": [{"kind": SERVICE_ACCOUNTS.kind, "name": account}],
    }
    return [
        manifest(ROLES, job, namespace) | {"rules": [rule]},
        manifest(ROLE_BINDINGS, job, namespace) | binding,
    ]
