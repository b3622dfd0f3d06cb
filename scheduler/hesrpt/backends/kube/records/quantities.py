"""Resource quantities, and what a pod effectively asks of its node."""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import TypeAlias

from kubernetes.utils import parse_quantity

from hesrpt.backends.kube.client.resources import Json
from hesrpt.model.errors import InputError, quoted

Amounts: TypeAlias = tuple[tuple[str, float], ...]
"""Resources by name, in their base units. Hashable, and shared between pods that are alike."""

_LARGEST = 1e30


@lru_cache(maxsize=4096)
def quantity(text: str | float) -> float:
    try:
        amount = float(parse_quantity(text))
    except (ValueError, ArithmeticError):
        amount = -1
    if not 0 <= amount < _LARGEST:
        raise InputError(f"{quoted(text)} is not a quantity")
    return amount


def read_amounts(resources: Mapping[str, str] | None) -> dict[str, float]:
    return {name: quantity(text) for name, text in (resources or {}).items()}


def frozen(amounts: Mapping[str, float]) -> Amounts:
    return _shared(tuple(sorted(item for item in amounts.items() if item[1])))


@lru_cache(maxsize=1024)
def _shared(amounts: Amounts) -> Amounts:
    return amounts


def effective_requests(spec: Json, status: Json | None = None) -> Amounts:
    """What the scheduler reserves for a pod, or would for a template."""
    status = status or {}
    reported = {
        each["name"]: each
        for key in ("containerStatuses", "initContainerStatuses")
        for each in status.get(key) or ()
    }
    infeasible = any(each.get("reason") == "Infeasible" for each in status.get("conditions") or ())

    def asks(container: Json) -> dict[str, float]:
        wanted = _requests_in(container.get("resources"))
        actual = reported.get(container.get("name"), {})
        if "resources" not in actual:
            return wanted
        # During an in-place resize a container holds the larger of its old and new requests.
        held = [_requests_in(actual["resources"]), read_amounts(actual.get("allocatedResources"))]
        return _largest(held if infeasible else [*held, wanted])

    sidecars: dict[str, float] = {}
    phases = []
    for container in spec.get("initContainers") or ():
        with_sidecars = _total([sidecars, asks(container)])
        if container.get("restartPolicy") == "Always":
            sidecars = with_sidecars
        else:
            phases.append(with_sidecars)
    requests = _total([sidecars, *map(asks, spec.get("containers") or ())])
    if phases:
        requests = _largest([requests, *phases])
    if pod_level := spec.get("resources"):
        requests = read_amounts(pod_level.get("limits")) | requests
        requests |= read_amounts(pod_level.get("requests"))
    if overhead := spec.get("overhead"):
        requests = _total([requests, read_amounts(overhead)])
    return frozen(requests)


def _requests_in(resources: Json | None) -> dict[str, float]:
    """Requests default to limits, but only once a template has become a pod."""
    resources = resources or {}
    return read_amounts((resources.get("limits") or {}) | (resources.get("requests") or {}))


def _total(parts: Iterable[Mapping[str, float]]) -> dict[str, float]:
    total: dict[str, float] = {}
    for part in parts:
        for name, amount in part.items():
            total[name] = total.get(name, 0.0) + amount
    return total


def _largest(parts: Iterable[Mapping[str, float]]) -> dict[str, float]:
    largest: dict[str, float] = {}
    for part in parts:
        for name, amount in part.items():
            largest[name] = max(largest.get(name, 0.0), amount)
    return largest


def format_quantity(amount: float) -> str:
    if amount != int(amount):
        return f"{math.ceil(round(amount * 1000, 6))}m"
    for suffix, unit in (("Ti", 2**40), ("Gi", 2**30), ("Mi", 2**20)):
        if amount % unit == 0:
            return f"{int(amount) // unit}{suffix}"
    return str(int(amount))
