"""Whether the user may submit, read logs, have jobs report progress, and plan.

Each check asks the server about the rights that one of these tasks needs, and names those that are
lacking. Only being unable to submit counts as broken.
"""

from collections.abc import Iterator

from hesrpt.backends.kube.client import resources
from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS, PODS, SERVICE_ACCOUNTS
from hesrpt.backends.kube.doctor.findings import Finding, Status
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.user import user_rights
from hesrpt.backends.kube.user.shared_reporter import (
    SHARED_ACCOUNT,
    account_may_report,
    how_to_let_report,
)
from hesrpt.backends.kube.user.submitting import may_grant_reporting
from hesrpt.backends.kube.user.user_rights import Right, lacking, may

CHECK = "rights"

_JOBS = BatchJob.resource
_TO_SUBMIT = (Right("create", MALLEABLE_JOBS), Right("create", _JOBS), Right("patch", _JOBS))
_FOR_TORCHRUN = (Right("create", resources.SERVICES), Right("create", resources.CONFIG_MAPS))
_TO_READ_LOGS = (
    *(Right("get", MALLEABLE_JOBS), Right("get", _JOBS)),
    *(Right("list", PODS), Right("get", PODS, "log")),
)


def check_submit(api: Api, namespace: str) -> Iterator[Finding]:
    remedy = _ask_for("edit", namespace)
    if missing := lacking(api, _TO_SUBMIT, namespace):
        yield Finding(CHECK, Status.BROKEN, f"In {namespace} you may not {missing}.", remedy)
    elif missing := lacking(api, _FOR_TORCHRUN, namespace):
        message = f"In {namespace} you may not {missing}, which --torchrun needs."
        yield Finding(CHECK, Status.WARNING, message, remedy)
    else:
        yield Finding(CHECK, Status.OK, f"You may submit jobs in {namespace}.")


def check_logs(api: Api, namespace: str) -> Iterator[Finding]:
    if missing := lacking(api, _TO_READ_LOGS, namespace):
        message = f"In {namespace} you may not {missing}."
        yield Finding(CHECK, Status.WARNING, message, _ask_for("view", namespace))
    else:
        yield Finding(CHECK, Status.OK, f"You may read the logs of jobs in {namespace}.")


def check_progress(api: Api, namespace: str) -> Iterator[Finding]:
    if may_grant_reporting(api, namespace, "", new_account=True):
        yield Finding(CHECK, Status.OK, "Each job that you submit gets a Role to report with.")
        return
    works: bool | None = None
    if may(api, Right("get", SERVICE_ACCOUNTS, name=SHARED_ACCOUNT), namespace):
        exists = api.find(SERVICE_ACCOUNTS.path(namespace, SHARED_ACCOUNT)) is not None
        works = exists and account_may_report(api, namespace, SHARED_ACCOUNT, "")
    if works:
        yield Finding(CHECK, Status.OK, f"Jobs can report as the ServiceAccount {SHARED_ACCOUNT}.")
    elif works is None:
        message = f"You may not create Roles, nor see whether {SHARED_ACCOUNT} may report."
        yield Finding(CHECK, Status.UNCHECKED, message, how_to_let_report(namespace))
    else:
        message = "You may not create Roles, so your jobs will run but cannot report progress."
        yield Finding(CHECK, Status.WARNING, message, how_to_let_report(namespace))


def check_plan(api: Api) -> Iterator[Finding]:
    if missing := lacking(api, (*user_rights.TO_PLAN, Right("list", _JOBS))):
        message = f"Across the cluster you may not {missing}."
        yield Finding(CHECK, Status.WARNING, message, f"{user_rights.HOW_TO_LET_PLAN}.")
    else:
        yield Finding(CHECK, Status.OK, "You may run `hesrpt plan` on the live cluster.")


def _ask_for(role: str, namespace: str) -> str:
    return (
        f"Choose another namespace with -n, or ask for the role {role} in {namespace}. That role "
        "covers MalleableJobs if the chart is installed with aggregateRoles."
    )
