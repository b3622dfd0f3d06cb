"""What `hesrpt submit` asks the server before it creates anything.

The server accepts many a Job that can never run: its pods may be refused, or an older server may
silently drop a field that it needs. These checks find such cases with reads and dry runs, and so
change nothing. Each Finding is a warning, or an obstacle that stops the submission.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from hesrpt.backends.kube import features
from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import NAMESPACES, Json
from hesrpt.backends.kube.kinds import kueue
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.manifests.program import Packing, Program
from hesrpt.backends.kube.manifests.restricted import USUAL_UID
from hesrpt.backends.kube.records.metadata import annotation, labels_of
from hesrpt.backends.kube.records.quotas import CROSS_NAMESPACE_AFFINITY, Quota
from hesrpt.backends.kube.room.device_table import CLASS_PREFIX
from hesrpt.backends.kube.user.pod_admission import Outcome, PodReview, review_pod
from hesrpt.backends.kube.user.submitting import dry_run
from hesrpt.control.pool_status import PoolStatus
from hesrpt.model.pool import PoolSpec
from hesrpt.model.reasons import Problem, Reason

_ENFORCED_LEVEL = "pod-security.kubernetes.io/enforce"
_OPENSHIFT_UIDS = "openshift.io/sa.scc.uid-range"


class Finding(NamedTuple):
    text: str
    is_obstacle: bool = False
    """The job would not run properly, so it is created only with --force."""


def fit_to_namespace(
    api: Api, namespace: str, program: Program, job_of: Callable[[Program], Json]
) -> tuple[Program, PodReview]:
    """The program as its pods would be admitted, and the server's verdict on those pods.

    Packing is only a preference, so as much of it is given up as the namespace objects to.
    """
    fitted, review = _fit_security(api, namespace, program, job_of)
    if review.outcome is Outcome.UNCHECKED:
        # The server's own settings, which users cannot read, may forbid the widest packing.
        return _with_less_packing(fitted, Packing.WITHIN_NAMESPACE, job_of) or fitted, review
    for packing in (Packing.WITHIN_NAMESPACE, Packing.OFF):
        plainer = _with_less_packing(program, packing, job_of)
        if plainer and review.outcome is Outcome.REFUSED:
            other, its_review = _fit_security(api, namespace, plainer, job_of)
            if not _is_the_same(its_review, review):
                fitted, review = other, its_review
    return fitted, review


def within_quotas(program: Program, quotas: Sequence[Quota] | None) -> Program:
    """A quota on affinity across namespaces could admit a job's first pods, and refuse the rest."""
    is_free = quotas is not None and all(CROSS_NAMESPACE_AFFINITY not in it.scopes for it in quotas)
    if is_free or program.packing is Packing.OFF:
        return program
    return replace(program, packing=Packing.WITHIN_NAMESPACE)


def _with_less_packing(
    program: Program, packing: Packing, job_of: Callable[[Program], Json]
) -> Program | None:
    """None if the program's pods ask for no more than that already."""
    plainer = replace(program, packing=packing)
    is_less = program.packing is not Packing.OFF and job_of(plainer) != job_of(program)
    return plainer if is_less else None


def _fit_security(
    api: Api, namespace: str, program: Program, job_of: Callable[[Program], Json]
) -> tuple[Program, PodReview]:
    """Pods get the `restricted` profile only where the namespace demands it, since most images
    expect to run as root."""
    review = review_pod(api, namespace, job_of(program))
    if program.run_as_user or review.outcome in (Outcome.ADMITTED, Outcome.QUOTA_FULL):
        return program, review
    found = None
    with suppress(ApiError):
        found = api.get(NAMESPACES.path(name=namespace))
    restricted = replace(program, run_as_user=_uid_for(found))
    if review.outcome is Outcome.UNCHECKED:
        is_demanded = _seems_restricted(api, namespace, found, job_of(program))
        return restricted if is_demanded else program, review
    # Restricted pods are tried after any refusal, since each policy engine has words of its own.
    second = review_pod(api, namespace, job_of(restricted))
    return (program, review) if _is_the_same(second, review) else (restricted, second)


def _is_the_same(*reviews: PodReview) -> bool:
    """Whether the server's words differ in nothing but the pod's name."""
    return len({re.sub(r'^pods "[^"]*"', "", each.words) for each in reviews}) == 1


def _uid_for(namespace: Json | None) -> int:
    """OpenShift allows each namespace a range, written as 1000680000/10000."""
    uids = annotation(namespace, _OPENSHIFT_UIDS) if namespace else None
    first = re.match(r"[1-9]\d{0,9}", uids or "")
    return int(first[0]) if first else USUAL_UID


def _seems_restricted(api: Api, namespace: str, found: Json | None, job: Json) -> bool:
    """Whether the namespace seems to demand restricted pods, for when no pod can be tried.

    Without a label to go by, the Job is sent as a dry run: Pod Security warns of a Job whose pods
    it would refuse.
    """
    if found and _ENFORCED_LEVEL in labels_of(found):
        return labels_of(found)[_ENFORCED_LEVEL] == "restricted"
    warnings: list[str] = []
    dry_run(api.telling(warnings.append), namespace, job)
    return any(re.search(r"PodSecurity \W*restricted", each) for each in warnings)


def pod_findings(review: PodReview, namespace: str) -> Iterator[Finding]:
    words = review.words.rstrip(".")
    if review.outcome is Outcome.REFUSED:
        text = f"Namespace {namespace} would refuse its pods: {words}.{_flags_for(words)}"
        yield Finding(text, is_obstacle=True)
    elif review.outcome is Outcome.QUOTA_FULL:
        yield Finding(f"A quota is full for now, so its pods will wait: {words}.")
    elif review.outcome is Outcome.UNCHECKED:
        yield Finding(f"Whether its pods will be admitted was not checked: {words}.")


def _flags_for(words: str) -> str:
    flags = [f"--{name}" for name in ("cpu", "memory") if re.search(rf"\b{name}\b", words)]
    if not flags:
        return ""
    verb = "Add" if "must specify" in words else "Change what a replica asks for with"
    return f" {verb} {' and '.join(flags)}."


def manifest_findings(api: Api, namespace: str, manifest: Json) -> Iterator[Finding]:
    """A server drops a field that it does not know, so its answer is compared with the manifest."""
    stored = dry_run(api, namespace, manifest)
    if stored is None:
        return
    is_job = manifest["kind"] == BatchJob.resource.kind
    for field in _dropped(manifest["spec"], stored.get("spec") or {}, "spec"):
        if field == "spec.successPolicy":
            text = (
                f"{features.TORCHRUN.requirement}. This server drops the Job's successPolicy, "
                "without which a training that has finished may never end."
            )
            yield Finding(text, is_obstacle=True)
        elif is_job:
            yield Finding(f"The server drops {field} from the Job, so that has no effect.")
        else:
            text = (
                f"The cluster's MalleableJob CRD is older than this command, and drops {field}. "
                "Have hesrpt upgraded, or leave out the flag that sets it."
            )
            yield Finding(text, is_obstacle=True)
    if is_job and kueue.QUEUE_LABEL in labels_of(manifest) and not kueue.uses_slices(stored):
        yield Finding(
            "--queue needs Kueue with its feature gate ElasticJobsViaWorkloadSlices. That has not "
            "taken this Job, so the operator will not resize it."
        )


def _dropped(sent: object, stored: object, path: str) -> Iterator[str]:
    """The fields that the server dropped. Lists are skipped, since webhooks rearrange them."""
    if isinstance(sent, dict) and isinstance(stored, dict):
        for key, value in sent.items():
            if key in stored:
                yield from _dropped(value, stored[key], f"{path}.{key}")
            else:
                yield f"{path}.{key}"


def pool_findings(api: Api, pool: PoolSpec, status: PoolStatus | None) -> Iterator[Finding]:
    needed = features.DEVICES_AS_RESOURCES
    classes = [name for name in pool.slot if name.startswith(CLASS_PREFIX)]
    if classes and (features.server_minor(api) or needed.minor) < needed.minor:
        text = (
            f"The slot of pool {pool.name} is a DeviceClass. {needed.requirement}. Until then, "
            "write a Job that has a ResourceClaimTemplate, and adopt it with --target."
        )
        yield Finding(text, is_obstacle=True)
    if problem := problem_of(status, Reason.DEVICES_UNKNOWN):
        yield Finding(f"Pool {pool.name} has no slots. {problem.message}")


def weight_findings(weight: float | None, pool: PoolSpec | None) -> Iterator[Finding]:
    if weight and pool and weight > pool.max_weight:
        yield Finding(
            f"Its weight of {weight:g} is capped at {pool.max_weight:g}, the maxWeight of pool "
            f"{pool.name}. An administrator can raise that."
        )


def problem_of(status: PoolStatus | None, reason: Reason) -> Problem | None:
    problems = status.problems if status else ()
    return next((each for each in problems if each.reason is reason), None)
