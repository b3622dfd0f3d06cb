"""Reads a ResourceQuota into how much of each thing a namespace's pods may have, and have."""

from collections.abc import Mapping
from typing import NamedTuple

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.records.quantities import ROUNDING, Amounts, read_amounts

CROSS_NAMESPACE_AFFINITY = "CrossNamespacePodAffinity"


class Quota(NamedTuple):
    name: str
    hard: Mapping[str, float]
    used: Mapping[str, float]
    scopes: frozenset[str]

    def charges(self, requests: Amounts) -> dict[str, float]:
        """The least that one pod with these requests is charged, by the quota's own keys.

        A pod's limit is at least its request. A quota with scopes may not apply to the pod at all.
        """
        amounts = {"pods": 1.0, "count/pods": 1.0}
        for name, amount in requests:
            amounts[f"requests.{name}"] = amount
            # Kubernetes counts a device only under the key for requests.
            if "/" not in name:
                amounts |= {name: amount, f"limits.{name}": amount}
        return {} if self.scopes else {key: amounts[key] for key in self.hard if key in amounts}

    def seats(self, requests: Amounts, used: Mapping[str, float]) -> tuple[int, str] | None:
        """The most such pods that fit beside `used`, and the key that runs out first."""
        fitting = (
            (max(0, int((self.hard[key] - used.get(key, 0)) / amount + ROUNDING)), key)
            for key, amount in self.charges(requests).items()
        )
        return min(fitting, default=None)

    def shortage(self, pods: int, requests: Amounts, used: Mapping[str, float]) -> str | None:
        """What to tell a job that must start whole, if not all of its pods fit beside `used`."""
        if (seats := self.seats(requests, used)) is None or seats[0] >= pods:
            return None
        return too_little_for_all(self.name, seats[1], pods)


def too_little_for_all(quota: str, key: str, pods: int) -> str:
    return (
        f"ResourceQuota {quota} has too little left of {key} for all {pods} "
        "of its pods, so none is started. It is tried again later."
    )


def read_quota(item: Json) -> Quota:
    spec, status = item.get("spec") or {}, item.get("status") or {}
    selected = (spec.get("scopeSelector") or {}).get("matchExpressions") or ()
    return Quota(
        item["metadata"]["name"],
        read_amounts(spec.get("hard")),
        read_amounts(status.get("used")),
        frozenset([*(spec.get("scopes") or ()), *(each["scopeName"] for each in selected)]),
    )
