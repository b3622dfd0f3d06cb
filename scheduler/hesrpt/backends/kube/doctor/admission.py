"""Whether the server would admit the pod that `hesrpt submit` makes for a pool.

The check builds a sample job as `submit` would, and sends its pod as a dry run. For a refusal, the
remedy is chosen by the words of the server's answer.
"""

import re
from collections.abc import Iterator
from functools import partial

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.resources import NAMESPACES, Json
from hesrpt.backends.kube.doctor.findings import Finding, Status
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.manifests.bundle import bundle_of
from hesrpt.backends.kube.manifests.job import malleable_job_manifest
from hesrpt.backends.kube.manifests.program import Program
from hesrpt.backends.kube.records.metadata import labels_of
from hesrpt.backends.kube.user import submitting
from hesrpt.backends.kube.user.pod_admission import Outcome
from hesrpt.backends.kube.user.shared_reporter import reporting_without_a_role
from hesrpt.backends.kube.user.submit_checks import fit_to_namespace
from hesrpt.model.pool import PoolSpec

CHECK = "admission"

_NAME = "hesrpt-doctor"
_MEANINGS = {
    Outcome.ADMITTED: (Status.OK, "A submitted pod would be admitted in {namespace}.", ""),
    Outcome.REFUSED: (
        Status.BROKEN,
        "A submitted pod would be refused in {namespace}: {words}",
        "Ask an administrator, with those words.",
    ),
    Outcome.QUOTA_FULL: (
        Status.WARNING,
        "A submitted pod would have to wait, since the quota of {namespace} is used up: {words}",
        "Wait for other pods to end, or ask for more quota.",
    ),
    Outcome.UNCHECKED: (
        Status.UNCHECKED,
        "The server gave no verdict on a sample pod: {words}",
        "The check is a dry run, which needs the right to create pods in {namespace}.",
    ),
}
# The remedy for a refusal is that of the first pattern that matches the server's words.
_REMEDIES = {
    r'namespaces "[^"]*" not found': "Create the namespace, or name another with -n.",
    r"nodeSelector|tolerations": "Correct the pool's nodeSelector or tolerations.",
    r"\b(cpu|memory)\b": "Pass --cpu and --memory to submit, or put them in the pool's slot.",
    r"(?i)image|registr": "The sample's image may be the cause. Try your own, with --image.",
}


def check_admission(api: Api, namespace: str, pool: PoolSpec, image: str) -> Iterator[Finding]:
    if pool.namespace_selector.requirements:
        labels = labels_of(api.get(NAMESPACES.path(name=namespace)))
        if not pool.namespace_selector.matches(labels):
            message = f"The pool's namespaceSelector leaves out {namespace}."
            remedy = "Choose another pool or namespace, or ask the pool's administrator."
            yield Finding(CHECK, Status.WARNING, message, remedy)
            return
    program = Program(image)
    may_report = submitting.may_grant_reporting(api, namespace, _NAME, new_account=True)
    if not may_report:
        program = reporting_without_a_role(api, namespace, _NAME, program) or program
    bundle = partial(bundle_of, _malleable_job(namespace), pool=pool, may_report=may_report)
    fitted, review = fit_to_namespace(api, namespace, program, lambda each: bundle(each).job)
    status, *texts = _MEANINGS[review.outcome]
    message, remedy = (text.format(namespace=namespace, words=review.words) for text in texts)
    if review.outcome is Outcome.REFUSED:
        fitting = (text for words, text in _REMEDIES.items() if re.search(words, review.words))
        remedy = next(fitting, remedy)
    if status is Status.OK and fitted.run_as_user:
        message += (
            f" It would run as uid {fitted.run_as_user}, since pods must be restricted there."
        )
    yield Finding(CHECK, status, message, remedy)


def _malleable_job(namespace: str) -> Json:
    kind = BatchJob.resource
    target = {"apiVersion": kind.api_version, "kind": kind.kind, "name": _NAME}
    return malleable_job_manifest(_NAME, namespace, {"targetRef": target})
