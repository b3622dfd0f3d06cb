"""The kinds that this operator may resize, by their API group and kind.

These are the built-in adapters, and any kinds with /scale that an administrator lists with
--scale-kind. For a target of any other kind, `unsupported` says what to do instead.
"""

import re
from collections.abc import Sequence
from typing import TypeAlias

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.resources import Resource
from hesrpt.backends.kube.kinds.base import Kind
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.kinds.dask import DaskWorkerGroup
from hesrpt.backends.kube.kinds.job_set import TRAIN_JOB, JobSet
from hesrpt.backends.kube.kinds.kubeflow import MpiJob, PyTorchJob
from hesrpt.backends.kube.kinds.leader_worker_set import LeaderWorkerSet
from hesrpt.backends.kube.kinds.ray import RayCluster
from hesrpt.backends.kube.kinds.scalable import Listed, Scalable
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.job import TargetRef
from hesrpt.model.reasons import Problem, Reason

GroupKind: TypeAlias = tuple[str, str]

BUILT_IN: tuple[Kind, ...] = (
    BatchJob(),
    Scalable(Resource("apps/v1", "deployments", "Deployment")),
    Scalable(Resource("apps/v1", "statefulsets", "StatefulSet")),
    PyTorchJob(),
    MpiJob(),
    RayCluster(),
    LeaderWorkerSet(),
    DaskWorkerGroup(),
    JobSet(),
)
# These kinds could be listed before they had adapters, so listing them is still allowed.
_ONCE_LISTED = (LeaderWorkerSet, DaskWorkerGroup, JobSet)

_NEVER = {
    TRAIN_JOB: (
        "its spec.trainer, and so its numNodes, is immutable; run the training as a JobSet of its "
        "own, or with `hesrpt submit --torchrun`"
    ),
    ("ray.io", "RayJob"): "it ignores edits; target its RayCluster, in status.rayClusterName",
    ("batch", "CronJob"): "target one of the Jobs that it makes",
}
_LISTING = re.compile(
    r"(?P<api_version>[a-z0-9.-]+/[a-z0-9]+)/(?P<plural>[a-z0-9-]+)/(?P<kind>[A-Za-z0-9]+)"
    r"(?P<parkable>:parkable)?"
)


def catalogue(api: Api, listed: Sequence[str] = ()) -> dict[GroupKind, Kind]:
    """`listed` has the values of --scale-kind."""
    kinds = {(kind.resource.group, kind.resource.kind): kind for kind in BUILT_IN}
    for listing in listed:
        found = _LISTING.fullmatch(listing)
        if not found:
            raise InputError(
                f"--scale-kind: {quoted(listing, 80)} is not GROUP/VERSION/PLURAL/KIND[:parkable], "
                "as in apps/v1/replicasets/ReplicaSet:parkable"
            )
        resource = Resource(found["api_version"], found["plural"], found["kind"])
        if isinstance(kinds.get((resource.group, resource.kind)), _ONCE_LISTED):
            continue
        if (resource.group, resource.kind) in kinds:
            raise InputError(f"--scale-kind: {resource.kind} is supported already")
        zero_is_safe = bool(found["parkable"])
        kinds[resource.group, resource.kind] = Listed(resource, api, zero_is_safe=zero_is_safe)
    return kinds


def unsupported(target: TargetRef) -> Problem:
    if why := _NEVER.get((target.group, target.kind)):
        return Problem(Reason.NOT_RESIZABLE, f"A {target.kind} cannot be resized: {why}.")
    return Problem(
        Reason.UNSUPPORTED_KIND,
        f"{target.kind} in {target.api_version} is not a kind that this operator resizes. Check "
        "targetRef; if the kind has /scale, an administrator can list it with --scale-kind.",
    )
