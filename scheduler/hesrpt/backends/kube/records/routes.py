"""The annotations of a workload that may run in several pools.

The operator sends a workload's pods to a pool by adding that pool's nodeSelector and tolerations to
the pod template. In the same patch it notes the pool and the additions in an annotation. So the
workload itself says where it is, to any later operator, and the additions can be taken out again.

A labelled workload has no MalleableJob of its own to name its pools in, so it has annotations.
"""

import json
from typing import Any, NamedTuple

from pydantic import Field

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.records.metadata import annotation
from hesrpt.backends.kube.records.templates import Constraints
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.manifest import (
    POOL_LABEL,
    POOLS_ANNOTATION,
    ROUTE_ANNOTATION,
    SPEEDS_ANNOTATION,
    Fields,
    Name,
    validated,
)
from hesrpt.model.pool import PoolSpec
from hesrpt.model.pool_choice import Speeds, check_pools, parse_pools, parse_speeds
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.selectors import Selector, Toleration


class _Route(Fields):
    """This is a stored format: a field may be added, but none may be removed."""

    pool: Name
    node_selector: dict[str, str] = Field(default_factory=dict)
    tolerations: list[dict[str, str]] = Field(default_factory=list)
    suspended: bool = False


class StoredRoute(NamedTuple):
    """`labels` and `tolerations` are only those that the workload did not have already."""

    pool: str
    labels: tuple[tuple[str, str], ...] = ()
    tolerations: tuple[Toleration, ...] = ()
    is_suspended: bool = False
    """It was the operator that suspended the Job, so as to move it."""
    text: str = ""
    """The annotation as it was read, for a patch to test."""

    def to_annotation(self) -> str:
        fields: dict[str, Any] = {
            "pool": self.pool,
            "nodeSelector": dict(self.labels),
            "tolerations": [each.to_manifest() for each in self.tolerations],
            "suspended": self.is_suspended,
        }
        return json.dumps({name: value for name, value in fields.items() if value})


class NamedPools(NamedTuple):
    pools: tuple[str, ...]
    speeds: Speeds = ()


def read_route(item: Json) -> StoredRoute | Problem | None:
    if (text := annotation(item, ROUTE_ANNOTATION)) is None:
        return None
    try:
        route = validated(_Route, json.loads(text), ROUTE_ANNOTATION)
    except (ValueError, RecursionError):
        why = (
            f"its annotation {ROUTE_ANNOTATION}, which is the operator's, cannot be read; create "
            "it again without that"
        )
        return Problem(Reason.INVALID_ANNOTATION, why)
    labels, tolerations = route.node_selector, map(Toleration.from_manifest, route.tolerations)
    return StoredRoute(route.pool, tuple(labels.items()), tuple(tolerations), route.suspended, text)


def read_named_pools(item: Json, label: str) -> NamedPools | Problem | None:
    """`label` is the value of the workload's pool label."""
    pools, speeds = annotation(item, POOLS_ANNOTATION), annotation(item, SPEEDS_ANNOTATION)
    if pools is None and speeds is None:
        return None
    key = POOLS_ANNOTATION
    try:
        if label not in (names := parse_pools(pools or "")):
            raise InputError(f"it must include {quoted(label)}, the pool of its label {POOL_LABEL}")
        key = SPEEDS_ANNOTATION
        named = NamedPools(names, () if speeds is None else tuple(sorted(parse_speeds(speeds))))
        check_pools(*named)
    except InputError as error:
        return Problem(Reason.INVALID_ANNOTATION, f"its annotation {key} is wrong: {error}")
    return named


def constraints_in(pool: PoolSpec, now: Constraints, route: StoredRoute | None) -> Constraints:
    """Where the workload's pods could land once routed to that pool. A label that the workload
    itself asks for is kept even if the pool's contradicts it, so that no node matches."""
    route = route or StoredRoute("")
    added = Selector.of_labels(dict(route.labels)).requirements
    own = [each for each in now.selector.requirements if each not in added]
    tolerations = [each for each in now.tolerations if each not in route.tolerations]
    selector = Selector((*own, *Selector.of_labels(pool.node_selector).requirements))
    return now._replace(selector=selector, tolerations=(*tolerations, *pool.tolerations))


def placement_in(pool: PoolSpec, pod: Json, route: StoredRoute | None) -> tuple[Json, StoredRoute]:
    """The nodeSelector and tolerations that a pod's spec has in that pool, and what they add."""
    route = route or StoredRoute("")
    labels = dict(
        each for each in (pod.get("nodeSelector") or {}).items() if each not in route.labels
    )
    tolerations = [
        each
        for each in pod.get("tolerations") or ()
        if Toleration.from_manifest(each) not in route.tolerations
    ]
    own = list(map(Toleration.from_manifest, tolerations))
    new = StoredRoute(
        pool.name,
        tuple(each for each in pool.node_selector.items() if each[0] not in labels),
        tuple(each for each in pool.tolerations if each not in own),
    )
    tolerations += [each.to_manifest() for each in new.tolerations]
    return {"nodeSelector": labels | dict(new.labels), "tolerations": tolerations}, new
