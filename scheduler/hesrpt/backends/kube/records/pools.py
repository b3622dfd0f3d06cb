"""Reads a MalleablePool into a PoolSpec.

The CRD checks most of these rules too, but a stored pool can outlive the schema that admitted it.
An invalid spec never raises: the record then has an `error`, which the pool's status shows.
"""

import math
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.records.pool_status import read_pool_status
from hesrpt.control.pool_status import PoolStatus
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.job import MAX_WEIGHT, MIN_WEIGHT
from hesrpt.model.manifest import Duration, Fields, StartTimeout, read_duration, validated
from hesrpt.model.pool import (
    DEFAULT_MAX_WAIT,
    DEFAULT_MIN_RUN_TIME_LIMIT,
    DEFAULT_NODE_DELAY,
    DEFAULT_POLICY,
    DEFAULT_START_TIMEOUT,
    DEFAULT_TURN_SHARE,
    DEFAULT_WORTH,
    MAX_NODES,
    MAX_SLOTS,
    MAX_TEAMS,
    MAX_WORTH,
    Autoscale,
    Objective,
    OtherPodsPolicy,
    PoolSpec,
    Team,
)
from hesrpt.model.quantities import quantity
from hesrpt.model.selectors import Selector, Toleration
from hesrpt.policy.registry import policy_named


class Pool(NamedTuple):
    """A pool has either a `spec` or an `error`."""

    name: str
    created: str
    spec: PoolSpec | None
    error: str = ""
    resource_version: str = ""
    status: PoolStatus | None = None

    @property
    def declaration(self) -> tuple[object, ...]:
        """The part of the pool that administrators write. Only a change to it starts a cycle."""
        return self.name, self.created, self.spec, self.error


def _read_max_wait(value: object) -> float | None:
    # YAML 1.1 reads a bare `off` as false.
    return None if value == "off" or value is False else read_duration(value)


def _read_max_lag(value: object) -> float:
    seconds = _read_max_wait(value)
    return math.inf if seconds is None else seconds


class _Expression(Fields):
    key: str
    operator: Literal["In", "NotIn", "Exists", "DoesNotExist"]
    values: list[str] = Field(default_factory=list)


class _LabelSelector(Fields):
    match_labels: dict[str, str] = Field(default_factory=dict)
    match_expressions: list[_Expression] = Field(default_factory=list)

    def build(self) -> Selector:
        return Selector.from_manifest(self.model_dump(by_alias=True))


class _Team(Fields):
    name: str = Field(min_length=1, max_length=63)
    namespace_selector: _LabelSelector
    weight: float = Field(1.0, ge=MIN_WEIGHT, le=MAX_WEIGHT)
    guaranteed: int = Field(0, ge=0, le=MAX_SLOTS)
    limit: int | None = Field(None, ge=0)

    def build(self) -> Team:
        if self.limit is not None and self.limit < self.guaranteed:
            raise InputError(f"spec.teams: the limit of {quoted(self.name)} is below its guarantee")
        selector = self.namespace_selector.build()
        return Team(self.name, selector, self.weight, self.guaranteed, self.limit)


class _Autoscale(Fields):
    min_nodes: int = Field(0, ge=0)
    max_nodes: int = Field(ge=0, le=MAX_NODES)
    worth: float = Field(DEFAULT_WORTH, ge=0, le=MAX_WORTH)
    node_delay: Annotated[Duration, Field(gt=0)] = DEFAULT_NODE_DELAY
    node_allocatable: dict[str, str | float] = Field(default_factory=dict)

    def build(self) -> Autoscale:
        if self.min_nodes > self.max_nodes:
            raise InputError("spec.autoscale: minNodes is above maxNodes")
        has = {resource: quantity(amount) for resource, amount in self.node_allocatable.items()}
        return Autoscale(self.min_nodes, self.max_nodes, self.worth, self.node_delay, has)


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
    teams: list[_Team] = Field(default_factory=list, max_length=MAX_TEAMS)
    max_lag: Annotated[
        Annotated[float, Field(ge=0, allow_inf_nan=True)] | None, BeforeValidator(_read_max_lag)
    ] = None
    min_run_time_limit: Duration = DEFAULT_MIN_RUN_TIME_LIMIT
    start_timeout: StartTimeout = DEFAULT_START_TIMEOUT
    other_pods: OtherPodsPolicy = Field(OtherPodsPolicy.IGNORE, strict=False)
    autoscale: _Autoscale | None = None


def read_pool(item: Json, _previous: Pool | None = None) -> Pool:
    name, created = item["metadata"]["name"], item["metadata"]["creationTimestamp"]
    version, status = item["metadata"].get("resourceVersion", ""), read_pool_status(item)
    try:
        return Pool(name, created, _read_spec(name, item.get("spec") or {}), "", version, status)
    except InputError as error:
        return Pool(name, created, None, str(error), version, status)


def _read_spec(name: str, spec: Json) -> PoolSpec:
    fields = validated(_Spec, spec, "spec")
    policy_named(fields.policy)
    slot = {resource: quantity(amount) for resource, amount in fields.slot.items()}
    if not all(slot.values()):
        raise InputError("spec.slot: every amount must be above 0")
    if len({team.name for team in fields.teams}) < len(fields.teams):
        raise InputError("spec.teams: two teams have the same name")
    return PoolSpec(
        name,
        fields.node_selector,
        tuple(map(Toleration.from_manifest, fields.tolerations)),
        slot,
        fields.namespace_selector.build(),
        fields.objective,
        fields.policy,
        math.inf if fields.max_wait is None else fields.max_wait,
        fields.max_weight,
        fields.dry_run,
        fields.turn_share,
        tuple(team.build() for team in fields.teams),
        fields.max_lag,
        fields.min_run_time_limit,
        fields.start_timeout,
        fields.other_pods,
        fields.autoscale.build() if fields.autoscale else None,
    )
