"""The adapters for kinds that are resized through their /scale subresource.

With /scale the operator needs no right to edit anything else in a workload. A Deployment or a
StatefulSet is read from the object itself. The shape of a kind that an administrator has listed is
unknown, so its count and selector are fetched from /scale whenever the object changes.
"""

from http import HTTPStatus

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.backends.kube.kinds.base import Indexing, Kind, Scaling, pods_refused, refused
from hesrpt.backends.kube.records.metadata import true_conditions
from hesrpt.backends.kube.records.templates import read_template
from hesrpt.control.snapshot import Limits
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.selectors import Selector

_REPLICAS = "/spec/replicas"


class Scalable(Kind):
    """A Deployment or a StatefulSet."""

    ends_itself = False
    count_field: tuple[str, ...] = ("spec", "replicas")
    subresource = "scale"

    def __init__(self, resource: Resource) -> None:
        self.resource = resource

    def scaling_of(self, item: Json) -> Scaling:
        spec = item["spec"]
        scaling = Scaling(
            spec["replicas"],
            Selector.from_manifest(spec["selector"]),
            read_template(spec["template"]),
            scale_fields(spec["replicas"]),
            refusal=volume_refusal(spec),
            trouble=_why_pods_were_refused(item),
            runs_copies=True,
        )
        if self.resource.kind != "StatefulSet":
            return scaling
        first = (spec.get("ordinals") or {}).get("start", 0)
        return scaling._replace(
            indexing=Indexing("apps.kubernetes.io/pod-index", first),
            starts_in_turn=spec.get("podManagementPolicy") != "Parallel",
        )

    def changes(self, scaling: Scaling, replicas: int) -> dict[str, object]:
        return {_REPLICAS: replicas}

    def after_write(self, scaling: Scaling, answer: Json) -> Scaling:
        replicas = _replicas_in(answer)
        return scaling._replace(replicas=replicas, fields=scale_fields(replicas))


class Listed(Scalable):
    """A kind that an administrator has listed with --scale-kind."""

    def __init__(self, resource: Resource, api: Api, *, zero_is_safe: bool) -> None:
        super().__init__(resource)
        self._api = api
        self._limits = Limits(zero_is_safe=zero_is_safe)

    def scaling_of(self, item: Json) -> Scaling:
        metadata = item["metadata"]
        try:
            scale = self._api.get(
                self.resource.path(metadata["namespace"], metadata["name"], "scale")
            )
        except ApiError as error:
            # A custom resource without its replicas field answers 500, and always will.
            if error.is_transient and error.status != HTTPStatus.INTERNAL_SERVER_ERROR:
                raise
            return refused(Reason.NOT_RESIZABLE, f"its /scale cannot be read ({error})")
        status, replicas = scale.get("status") or {}, _replicas_in(scale)
        if not status.get("selector"):
            return refused(Reason.NOT_RESIZABLE, "its /scale has no selector to find its pods by")
        template = (item.get("spec") or {}).get("template")
        return Scaling(
            replicas,
            Selector.from_string(status["selector"]),
            read_template(template) if isinstance(template, dict) else None,
            scale_fields(replicas),
            self._limits,
        )


def volume_refusal(spec: Json) -> Problem | None:
    if (spec.get("persistentVolumeClaimRetentionPolicy") or {}).get("whenScaled") != "Delete":
        return None
    why = "a shrink would delete its volumes; set its whenScaled retention policy to Retain"
    return Problem(Reason.NOT_RESIZABLE, why)


def _why_pods_were_refused(item: Json) -> Problem | None:
    failure = true_conditions(item).get("ReplicaFailure")
    return pods_refused(failure.get("message", "")) if failure else None


def _replicas_in(scale: Json) -> int:
    return int((scale.get("spec") or {}).get("replicas", 0))


def scale_fields(replicas: int) -> dict[str, object]:
    """The fields that a resize tests. A Scale object leaves its count out when the count is 0."""
    return {_REPLICAS: replicas or None}
