"""MalleablePools."""

import math
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.records.quantities import quantity
from hesrpt.model.errors import InputError
from hesrpt.model.job import MAX_WEIGHT, MIN_WEIGHT
from hesrpt.model.manifest import Fields, read_duration, validated
from hesrpt.model.pool import (
    DEFAULT_MAX_WAIT,
    DEFAULT_POLICY,
    DEFAULT_TURN_SHARE,
    Objective,
    PoolSpec,
)
from hesrpt.model.selectors import Selector, Toleration
from hesrpt.policy.registry import policy_named


class Pool(NamedTuple):
    """It has a `spec`, or else an `error`."""

    name: str
    created: str
    spec: PoolSpec | None
    error: str = ""


def _read_max_wait(value: object) -> float | None:
    # YAML 1.1 reads a bare `off` as false.
    return None if value == "off" or value is False else read_duration(value)


class _Expression(Fields):
    key: str
    operator: Literal["In", "NotIn", "Exists", "DoesNotExist"]
    values: list[str] = Field(default_factory=list)


class _LabelSelector(Fields):
    match_labels: dict[str, str] = Field(default_factory=dict)
    match_expressions: list[_Expression] = Field(default_factory=list)


class _Spec(Fields):
    node_selector: dict[str, str] = Field(default_factory=dict)
    tolerations: list[dict[str, Any]] = Field(default_factory=list)
    slot: dict[str, str | float] = Field(default_factory=dict)
    namespace_selector: _LabelSelector = Field(default_factory=_LabelSelector)
    objective: Objective = Field(Objective.SLOWDOWN, strict=False)
    policy: str = DEFAULT_POLICY
    max_wait: Annotated[Annotated[float, Field(gt=0)] | None, BeforeValidator(_read_max_wait)] = (
        DEFAULT_MAX_WAIT
    )
    max_weight: float = Field(1.0, ge=MIN_WEIGHT, le=MAX_WEIGHT)
    dry_run: bool = False
    turn_share: float = Field(DEFAULT_TURN_SHARE, gt=0, le=1)


def read_pool(item: Json, _previous: Pool | None = None) -> Pool:
    name, created = item["metadata"]["name"], item["metadata"]["creationTimestamp"]
    try:
        return Pool(name, created, _read_spec(name, item.get("spec") or {}))
    except InputError as error:
        return Pool(name, created, None, str(error))


def _read_spec(name: str, spec: Json) -> PoolSpec:
    fields = validated(_Spec, spec, "spec")
    policy_named(fields.policy)
    slot = {resource: quantity(amount) for resource, amount in fields.slot.items()}
    if not all(slot.values()):
        raise InputError("spec.slot: every amount must be above 0")
    return PoolSpec(
        name,
        fields.node_selector,
        tuple(map(Toleration.from_manifest, fields.tolerations)),
        slot,
        Selector.from_manifest(fields.namespace_selector.model_dump(by_alias=True)),
        fields.objective,
        fields.policy,
        math.inf if fields.max_wait is None else fields.max_wait,
        fields.max_weight,
        fields.dry_run,
        fields.turn_share,
    )
