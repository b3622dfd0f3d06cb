"""Kinds that are resized through /scale, which needs no right to edit anything else in them."""

from http import HTTPStatus

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.backends.kube.kinds.base import Kind, Scaling, refused
from hesrpt.backends.kube.records.templates import read_template
from hesrpt.control.snapshot import Limits
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.selectors import Selector

_REPLICAS = "/spec/replicas"


class Scalable(Kind):
    """A Deployment or a StatefulSet."""

    ends_itself = False
    count_field = ("spec", "replicas")
    subresource = "scale"

    def __init__(self, resource: Resource) -> None:
        self.resource = resource

    def scaling_of(self, item: Json) -> Scaling:
        spec = item["spec"]
        refusal = None
        if (spec.get("persistentVolumeClaimRetentionPolicy") or {}).get("whenScaled") == "Delete":
            why = "a shrink would delete its volumes; set its whenScaled retention policy to Retain"
            refusal = Problem(Reason.NOT_RESIZABLE, why)
        return Scaling(
            spec["replicas"],
            Selector.from_manifest(spec["selector"]),
            read_template(spec["template"]),
            _fields(spec["replicas"]),
            refusal=refusal,
        )

    def changes(self, scaling: Scaling, replicas: int) -> dict[str, object]:
        return {_REPLICAS: replicas}

    def after_write(self, scaling: Scaling, answer: Json) -> Scaling:
        replicas = _replicas_in(answer)
        return scaling._replace(replicas=replicas, fields=_fields(replicas))


class Listed(Scalable):
    """A kind that an administrator has listed. Only its /scale tells of its count and pods."""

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
        template = (item.get("spec") or {}).get("template")
        return Scaling(
            replicas,
            Selector.from_string(status["selector"]) if status.get("selector") else None,
            read_template(template) if isinstance(template, dict) else None,
            _fields(replicas),
            self._limits,
            self_counted=status.get("replicas", 0),
        )


def _replicas_in(scale: Json) -> int:
    return int((scale.get("spec") or {}).get("replicas", 0))


def _fields(replicas: int) -> dict[str, object]:
    """A Scale leaves its count out when it is 0."""
    return {_REPLICAS: replicas or None}
