"""Resource quantities, and what a pod effectively asks of its node.

The scheduler reserves more for a pod than the sum of its containers' requests. Init containers,
native sidecars, pod-level resources, overhead and an in-place resize all count.
`effective_requests` follows the scheduler's rules, so that both agree on how much room is left.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, partial
from typing import TypeAlias

from hesrpt.backends.kube.client.resources import Json
from hesrpt.model.quantities import capped_quantity

Amounts: TypeAlias = tuple[tuple[str, float], ...]
"""Resources by name, in their base units. Hashable, and shared between pods that are alike."""

# Quantities are floats here, and 0.3 / 0.1 must come to 3.
ROUNDING = 1e-9
_POD_LEVEL = ("cpu", "memory", "hugepages-")
# The scheduler counts in 64 bits, and CPUs in thousandths. Beyond this amount its numbers overflow,
# and it may give the pod a node as if the pod had asked for nothing.
_MOST_COUNTABLE = 2**63 / 1000


def read_amounts(resources: Mapping[str, str] | None) -> dict[str, float]:
    return {name: capped_quantity(text) for name, text in (resources or {}).items()}


def is_absurd(requests: Amounts) -> bool:
    return any(amount > _MOST_COUNTABLE for _, amount in requests)


def frozen(amounts: Mapping[str, float]) -> Amounts:
    return _shared(tuple(sorted(item for item in amounts.items() if item[1])))


@lru_cache(maxsize=1024)
def _shared(amounts: Amounts) -> Amounts:
    return amounts


def effective_requests(spec: Json, status: Json | None = None) -> Amounts:
    """What the scheduler reserves for a pod, or would for a template: upstream's PodRequests."""
    status = status or {}
    infeasible = any(
        (each.get("type"), each.get("reason")) == ("PodResizePending", "Infeasible")
        for each in status.get("conditions") or ()
    )
    # During an in-place resize a pod holds the larger of its old and new totals.
    wanted = {} if infeasible else _of_containers(spec, lambda c: _requests_in(c.get("resources")))
    requests = _largest([wanted, *_held_by(spec, status, infeasible=infeasible)])
    pod_level = spec.get("resources") or {}
    if own := read_amounts(pod_level.get("requests")):
        if "resources" in status:
            held = (status["resources"].get("requests"), status.get("allocatedResources"))
            own = _largest([{} if infeasible else own, *map(read_amounts, held)])
        requests |= {name: each for name, each in own.items() if name.startswith(_POD_LEVEL)}
    # In a template, the pod's limits have not yet become requests.
    requests = read_amounts(pod_level.get("limits")) | requests
    return frozen(_total([requests, read_amounts(spec.get("overhead"))]))


def _held_by(spec: Json, status: Json, *, infeasible: bool) -> list[dict[str, float]]:
    """What the kubelet has allocated to the pod, and what the pod's containers are running with."""
    if (totals := _allocated_and_actual(status))[0] and totals[1]:
        return [read_amounts(each) for each in totals]
    reported = {
        each["name"]: _allocated_and_actual(each)
        for key in ("containerStatuses", "initContainerStatuses")
        for each in status.get(key) or ()
    }

    def holds(container: Json, *, running: bool) -> dict[str, float]:
        allocated, actual = reported.get(container.get("name"), (None, None))
        if known := (running and actual) or allocated:
            return read_amounts(known)
        return {} if infeasible else _requests_in(container.get("resources"))

    if not any(map(any, reported.values())):
        return []
    return [_of_containers(spec, partial(holds, running=running)) for running in (False, True)]


def _allocated_and_actual(status: Json) -> tuple[Json | None, Json | None]:
    return status.get("allocatedResources"), (status.get("resources") or {}).get("requests")


def _of_containers(spec: Json, asks: Callable[[Json], dict[str, float]]) -> dict[str, float]:
    """The most that the pod's containers need at any one time, during or after initialisation."""
    sidecars: dict[str, float] = {}
    phases = []
    for container in spec.get("initContainers") or ():
        with_sidecars = _total([sidecars, asks(container)])
        if container.get("restartPolicy") == "Always":
            sidecars = with_sidecars
        else:
            phases.append(with_sidecars)
    running = _total([sidecars, *map(asks, spec.get("containers") or ())])
    return _largest([running, *phases]) if phases else running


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
