"""Counts the crashes of submitted Jobs, so that no fault of a node uses up their retries.

The Job controller counts every failed pod that its podFailurePolicy cannot describe, such as one
that a kubelet has rejected. So when a submitted Job is first given pods, the operator moves
its backoffLimit into an annotation. Once the program itself has crashed more often than that
allows, the operator puts the limit back, and the Job controller fails the Job.
"""

import re
from typing import NamedTuple

from hesrpt.backends.kube.client.api import NETWORK, Api, ApiError, WriteDeniedError
from hesrpt.backends.kube.client.informer import Informer
from hesrpt.backends.kube.client.resources import PODS, Json
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.manifests.failure_policy import WORKER, counts_only_the_worker
from hesrpt.backends.kube.manifests.metadata import SUBMITTED_LABEL
from hesrpt.backends.kube.manifests.program import DEFAULT_RETRIES
from hesrpt.backends.kube.outbox import Outbox
from hesrpt.backends.kube.records.metadata import annotation, true_conditions
from hesrpt.backends.kube.records.pod_failures import node_fault
from hesrpt.launcher import TERMINATED
from hesrpt.model.manifest import GROUP
from hesrpt.model.selectors import Selector

RETRIES_ANNOTATION = f"{GROUP}/retries"
CRASHES_ANNOTATION = f"{GROUP}/crashed-pods"
"""The names of the pods that crashed. The Job keeps them, since a failed pod goes with its node."""
NO_LIMIT = 2**31 - 1

_MOST_RETRIES = 1000
_NOT_WATCHED = (403, 404)


class _Budget(NamedTuple):
    """A Job's retries and failures. A change in any field has its crashes counted again."""

    namespace: str
    name: str
    uid: str
    retries: int
    failed_pods: int
    backoff_limit: int


class RetryKeeper:
    def __init__(self, api: Api, namespace: str | None) -> None:
        self._api = api
        self.outbox: Outbox[str, _Budget] = Outbox("retries", self._recount, workers=1)
        submitted = {"labelSelector": SUBMITTED_LABEL}
        self._jobs = Informer(
            api, BatchJob.resource, _budget_of, self._changed, namespace, submitted, _NOT_WATCHED
        )
        self._jobs.start()

    def stop(self) -> None:
        self._jobs.stop()

    def _changed(self, _old: _Budget | None, new: _Budget | None) -> None:
        if new and (new.failed_pods or new.backoff_limit != NO_LIMIT):
            self.outbox.put(new.uid, new)

    def _recount(self, uid: str, seen: _Budget) -> None:
        path = BatchJob.resource.path(seen.namespace, seen.name)
        job = self._api.find(path)
        budget = _budget_of(job) if job else None
        if job is None or budget is None or budget.uid != uid:
            return
        known = set((annotation(job, CRASHES_ANNOTATION) or "").split())
        crashed = known | self._crashed_pods(job) if budget.failed_pods else known
        limit = budget.retries if len(crashed) > budget.retries else NO_LIMIT
        if (crashed, limit) == (known, budget.backoff_limit):
            return
        names = " ".join(sorted(crashed)[: _MOST_RETRIES + 1]) or None
        annotations = {RETRIES_ANNOTATION: str(budget.retries), CRASHES_ANNOTATION: names}
        # With the uid, the server refuses the patch if another Job has taken the name.
        metadata = {"uid": uid, "annotations": annotations}
        try:
            self._api.patch(path, {"metadata": metadata, "spec": {"backoffLimit": limit}})
        except WriteDeniedError:
            # The outbox would drop this write, and nothing else would ask for it again.
            raise ApiError(NETWORK, "the lease is overdue for renewal") from None

    def _crashed_pods(self, job: Json) -> set[str]:
        selector = Selector.from_manifest(job["spec"]["selector"]).to_string()
        query = {"labelSelector": selector, "fieldSelector": "status.phase=Failed"}
        pages = self._api.pages(PODS.path(job["metadata"]["namespace"]), query)
        return {pod["metadata"]["name"] for page in pages for pod in page["items"] if _crashed(pod)}


def hand_back_retries(api: Api, namespace: str, name: str, *, dry_run: bool) -> int | None:
    """Puts a Job's backoffLimit back, for when no operator will count its crashes any more.

    Returns the retries that the Job has left, or None if the operator was not counting them.
    """
    path = BatchJob.resource.path(namespace, name)
    job = api.find(path)
    if job is None or job["spec"]["backoffLimit"] != NO_LIMIT or _is_ending(job):
        return None
    if (retries := _retries_in_annotation(job)) is None:
        return None
    left = max(0, retries - len((annotation(job, CRASHES_ANNOTATION) or "").split()))
    # The Job controller compares its limit with every pod that it has counted, for whatever fault.
    limit = min(left + job["status"].get("failed", 0), NO_LIMIT - 1)
    if not dry_run:
        metadata = {"uid": job["metadata"]["uid"]}
        api.patch(path, {"metadata": metadata, "spec": {"backoffLimit": limit}})
    return left


def _retries_in_annotation(job: Json) -> int | None:
    """Users may edit the annotation. An unreadable value gives the default, not endless retries."""
    if (text := annotation(job, RETRIES_ANNOTATION)) is None:
        return None
    is_a_count = re.fullmatch(r"\s*\d{1,9}\s*", text, re.ASCII)
    return min(int(text), _MOST_RETRIES) if is_a_count else DEFAULT_RETRIES


def _is_ending(job: Json) -> bool:
    return bool(true_conditions(job).keys() & {"Complete", "Failed", "FailureTarget"})


def _budget_of(job: Json, _previous: object = None) -> _Budget | None:
    """None for a Job that is left to the Job controller, is ending, or has never had a pod."""
    metadata, spec, status = job["metadata"], job["spec"], job.get("status") or {}
    limit, failed = spec["backoffLimit"], status.get("failed", 0)
    retries = _retries_in_annotation(job) if limit == NO_LIMIT else limit
    if not counts_only_the_worker(job) or retries is None or retries > _MOST_RETRIES:
        return None
    if _is_ending(job) or not (spec["parallelism"] or failed):
        return None
    identity = (metadata["namespace"], metadata["name"], metadata["uid"])
    return _Budget(*identity, retries, failed, limit)


def _crashed(pod: Json) -> bool:
    """A pod that was deleted, and then killed for being slow to stop, has not crashed."""
    statuses = {each["name"]: each for each in pod["status"].get("containerStatuses") or ()}
    ending = (statuses.get(WORKER, {}).get("state") or {}).get("terminated") or {}
    has_failed = ending.get("exitCode", 0) not in (0, TERMINATED)
    return has_failed and "deletionTimestamp" not in pod["metadata"] and not node_fault(pod)
