"""Evaluates DRA's CEL selectors, with the commonest of the functions that Kubernetes adds.

Users write these selectors, so one that cannot be evaluated gives a reason and never raises. Each
result is cached in the ResourceSlice's record, and so lasts until the slice changes.

Such a selector, or one that is too long, gives the job the condition DevicesUnknown. A class then
counts as having no devices, and a request's own selector as matching all.
"""

import json
import re
from collections.abc import Callable
from typing import Any

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.records.devices import ResourceSlice
from hesrpt.model.quantities import quantity

_INDEXED_DOMAIN = re.compile(r"""\[\s*['"]([^'"]+)['"]\s*\]""")
_MOST_VERDICTS = 64
# The library recurses once for each operator in a chain, and does not guard its own stack.
_LONGEST_SELECTOR = 2000


def matching(selector: str, devices: ResourceSlice) -> tuple[frozenset[str], str]:
    """The names of the matching devices. If the selector fails: no names, and the reason."""
    if selector not in devices.verdicts:
        if len(devices.verdicts) >= _MOST_VERDICTS:
            devices.verdicts.clear()
        try:
            devices.verdicts[selector] = (_evaluate(selector, devices), "")
        # The library raises whichever of Python's errors is nearest to CEL's.
        except Exception as error:
            devices.verdicts[selector] = (frozenset(), f"{type(error).__name__}: {error}"[:200])
    return devices.verdicts[selector]


def _evaluate(selector: str, devices: ResourceSlice) -> frozenset[str]:
    if len(selector) > _LONGEST_SELECTOR:
        raise ValueError(f"it has over {_LONGEST_SELECTOR:,} characters")
    # Imported here, so that a cluster without DRA does not pay for it.
    import cel

    program, matches = cel.compile(selector), set()
    # To Kubernetes, a domain that a device does not have is an empty map.
    domains = _INDEXED_DOMAIN.findall(selector)
    for name, _, properties in devices.devices:
        attributes, capacity = json.loads(properties)
        device = {
            "driver": devices.driver,
            "attributes": _by_domain(attributes, _attribute, devices.driver, domains),
            "capacity": _by_domain(capacity, _capacity, devices.driver, domains),
        }
        if program.execute(cel.Context({"device": device}, _FUNCTIONS)) is True:
            matches.add(name)
    return frozenset(matches)


def _by_domain(
    properties: Json, read: Callable[[Json], object], driver: str, domains: list[str]
) -> Json:
    grouped: Json = {domain: {} for domain in domains}
    for qualified, value in properties.items():
        domain, _, name = qualified.rpartition("/")
        grouped.setdefault(domain or driver, {})[name] = read(value)
    return grouped


def _attribute(value: Json) -> object:
    return _semver(value["version"]) if "version" in value else next(iter(value.values()), None)


def _capacity(value: Json) -> float:
    return quantity(value["value"])


def _semver(text: str) -> list[int]:
    """A pre-release comes before its release, but pre-releases are not told apart."""
    numbers, dash, _ = text.partition("+")[0].partition("-")
    return [*map(int, numbers.split(".")), int(not dash)]


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "quantity": lambda text: quantity(text),
    "semver": _semver,
    "compareTo": lambda a, b: (a > b) - (a < b),
    "isGreaterThan": lambda a, b: a > b,
    "isLessThan": lambda a, b: a < b,
    "asInteger": lambda amount: int(amount),
    "major": lambda version: version[0],
    "minor": lambda version: version[1],
    "patch": lambda version: version[2],
    "lowerAscii": lambda text: text.lower(),
    "upperAscii": lambda text: text.upper(),
}
