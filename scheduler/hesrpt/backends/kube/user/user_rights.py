"""Who a command's user is and what that user may do, as the API server answers in reviews."""

from collections.abc import Iterable
from typing import NamedTuple

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.resources import (
    MALLEABLE_JOBS,
    MALLEABLE_POOLS,
    NODES,
    OWN_ACCESS_REVIEWS,
    OWN_REVIEWS,
    PODS,
    USAGE_RECORDS,
    Resource,
)
from hesrpt.model.errors import ClusterError


class Right(NamedTuple):
    verb: str
    resource: Resource
    subresource: str = ""
    name: str = ""

    def __str__(self) -> str:
        return f"{self.verb} {self.resource.plural}/{self.subresource}".rstrip("/")


TO_PLAN = tuple(Right("list", each) for each in (NODES, PODS, MALLEABLE_JOBS, MALLEABLE_POOLS))
"""The rights that `hesrpt plan` needs, in all namespaces."""
TO_READ_USAGE = (Right("list", MALLEABLE_JOBS), Right("list", USAGE_RECORDS))
HOW_TO_LET_PLAN = (
    "An administrator can add you to the chart's value planners, or bind you to the ClusterRole "
    "whose name ends in hesrpt-planner; see docs/security.md"
)


def user_name(api: Api) -> str:
    """The name that RBAC knows the user by. Empty if the server will not say."""
    try:
        review = api.create(OWN_REVIEWS.path(), {})
    except ApiError:
        return ""
    return str(review.get("status", {}).get("userInfo", {}).get("username", ""))


def may(api: Api, right: Right, namespace: str | None = None) -> bool:
    """Whether the user has the right in that namespace, or with None in all namespaces."""
    attributes = {
        "verb": right.verb,
        "group": right.resource.group,
        "resource": right.resource.plural,
        "subresource": right.subresource,
        "name": right.name,
        "namespace": namespace or "",
    }
    review = api.create(OWN_ACCESS_REVIEWS.path(), {"spec": {"resourceAttributes": attributes}})
    return bool(review["status"].get("allowed"))


def lacking(api: Api, rights: Iterable[Right], namespace: str | None = None) -> str:
    """The rights that the user lacks, in words. Empty if the user has them all."""
    return ", ".join(str(right) for right in rights if not may(api, right, namespace))


def check_may_plan(api: Api) -> None:
    if missing := lacking(api, TO_PLAN):
        raise ClusterError(
            f"plan reads the whole cluster, where you may not {missing}. {HOW_TO_LET_PLAN}"
        )
