"""Asks the API server whether it would admit a Job's pods, by a dry run that creates nothing.

The server accepts a Job whatever its pods are like. Pod Security, quotas, LimitRanges and most
policies judge only the pods, which the Job controller makes later and out of the user's sight.
"""

import re
import uuid
from enum import Enum, auto
from http import HTTPStatus
from typing import NamedTuple

from hesrpt.backends.kube.client.api import NETWORK, Api, ApiError
from hesrpt.backends.kube.client.resources import PODS, Json
from hesrpt.backends.kube.manifests.metadata import helper_name
from hesrpt.model.errors import InputError
from hesrpt.model.quantities import quantity

_EXCEEDED_QUOTA = re.compile(r"exceeded quota: .*requested: (\S+), used: .*limited: (\S+)")
_SERVICE_ACCOUNT = re.compile(r"service.?account", re.IGNORECASE)
_NO_VERDICT = ('cannot create resource "pods"', "status unknown for quota")


class Outcome(Enum):
    ADMITTED = auto()
    REFUSED = auto()
    QUOTA_FULL = auto()
    """The pod would be admitted once other pods in the namespace have ended."""
    UNCHECKED = auto()
    """The server gave no verdict on the pod, as when the user may not create pods."""


class PodReview(NamedTuple):
    outcome: Outcome
    words: str = ""
    """The server's own explanation, made safe to print."""


def review_pod(api: Api, namespace: str, job: Json) -> PodReview:
    """`job` is a manifest, and need not exist. Raises ApiError if the server cannot be reached."""
    name, pod = job["metadata"]["name"], _pod_of(job)
    # The server looks up a pod's ServiceAccount, though not its volumes. The account that `submit`
    # makes for the job does not exist yet, so the namespace's `default` account stands in for it.
    has_stand_in = pod["spec"].get("serviceAccountName") == helper_name(name)
    if has_stand_in:
        del pod["spec"]["serviceAccountName"]
    error = _try_to_create(api, namespace, pod)
    if error and f'"{name}" not found' in error.words:
        # The pod names an owner because some policies demand one. But Kueue's webhook looks the
        # owner up and does not find it, so the pod is tried again without.
        del pod["metadata"]["ownerReferences"]
        error = _try_to_create(api, namespace, pod)
    if error is None:
        return PodReview(Outcome.ADMITTED)
    outcome = _outcome_of(error)
    if has_stand_in and outcome is Outcome.REFUSED and _SERVICE_ACCOUNT.search(error.words):
        outcome = Outcome.UNCHECKED
    return PodReview(outcome, error.words)


def _pod_of(job: Json) -> Json:
    """The pod as the Job controller would make it, with the labels and owner that policies read."""
    name, template, uid = job["metadata"]["name"], job["spec"]["template"], str(uuid.uuid4())
    metadata = template.get("metadata") or {}
    labels = {
        prefix + key: value
        for prefix in ("", "batch.kubernetes.io/")
        for key, value in (("job-name", name), ("controller-uid", uid))
    }
    owner = {"apiVersion": "batch/v1", "kind": "Job", "name": name, "uid": uid, "controller": True}
    added = {
        "generateName": f"{name}-",
        "labels": labels | (metadata.get("labels") or {}),
        "ownerReferences": [owner],
    }
    spec = dict(template["spec"])
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata | added, "spec": spec}


def _try_to_create(api: Api, namespace: str, pod: Json) -> ApiError | None:
    try:
        api.create(PODS.path(namespace), pod, {"dryRun": "All"})
    except ApiError as error:
        if error.status in (NETWORK, HTTPStatus.UNAUTHORIZED):
            raise
        return error
    return None


def _outcome_of(error: ApiError) -> Outcome:
    if error.is_transient or error.forbids_dry_run or any(x in error.words for x in _NO_VERDICT):
        return Outcome.UNCHECKED
    if (quota := _EXCEEDED_QUOTA.search(error.words)) and _fits(quota[1], within=quota[2]):
        return Outcome.QUOTA_FULL
    return Outcome.REFUSED


def _fits(requested: str, within: str) -> bool:
    """Whether the request fits an empty quota. Both are lists such as `limits.cpu=2,pods=1`."""
    try:
        limits = _amounts(within)
        return all(amount <= limits[name] for name, amount in _amounts(requested).items())
    except (InputError, KeyError):
        return False


def _amounts(listed: str) -> dict[str, float]:
    pairs = (each.partition("=") for each in listed.split(","))
    return {name: quantity(amount) for name, _, amount in pairs}
