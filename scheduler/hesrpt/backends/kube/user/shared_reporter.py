"""How a job reports progress when its user may not create a Role for it, as with the role `edit`.

An administrator gives the namespace one ServiceAccount that may patch its MalleableJobs, and the
job's pods run as that account. The namespace's users gain no right by this, since they could
already patch those MalleableJobs.
"""

from copy import copy
from dataclasses import replace
from http import HTTPStatus

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS, SERVICE_ACCOUNTS
from hesrpt.backends.kube.manifests.program import Program
from hesrpt.backends.kube.user.user_rights import Right, may

SHARED_ACCOUNT = "malleablejob-reporter"


def how_to_let_report(namespace: str) -> str:
    return (
        f"An administrator can add {namespace} to the chart's value reporterNamespaces, which "
        f"gives it the ServiceAccount {SHARED_ACCOUNT}; see docs/progress.md."
    )


def reporting_without_a_role(
    api: Api, namespace: str, job: str, program: Program
) -> Program | None:
    """The program, with a ServiceAccount that may report already. None if there is no such account.

    An account that the user chose is never replaced.
    """
    if program.service_account:
        return program if account_may_report(api, namespace, program.service_account, job) else None
    try:
        if not api.find(SERVICE_ACCOUNTS.path(namespace, SHARED_ACCOUNT)):
            return None
        default = api.find(SERVICE_ACCOUNTS.path(namespace, "default")) or {}
    except ApiError as error:
        if error.status != HTTPStatus.FORBIDDEN:
            raise
        return None
    if account_may_report(api, namespace, SHARED_ACCOUNT, job) is False:
        return None
    # The shared account stands in for `default`, whose pull secrets the pods would have had.
    inherited = [each["name"] for each in default.get("imagePullSecrets", ()) if each.get("name")]
    secrets = program.pull_secrets or inherited
    return replace(program, service_account=SHARED_ACCOUNT, pull_secrets=secrets)


def account_may_report(api: Api, namespace: str, account: str, job: str) -> bool | None:
    """Whether the ServiceAccount may patch the job. None if the user may not find out.

    A user with the role `edit` can neither read RoleBindings nor ask about others' rights, but can
    impersonate the namespace's ServiceAccounts. So this asks as `kubectl auth can-i --as` does.
    """
    credentials = copy(api.credentials)
    user = f"system:serviceaccount:{namespace}:{account}"
    credentials.impersonation = [("Impersonate-User", user)]
    try:
        return may(Api(credentials), Right("patch", MALLEABLE_JOBS, name=job), namespace)
    except ApiError as error:
        if error.status != HTTPStatus.FORBIDDEN:
            raise
        return None
