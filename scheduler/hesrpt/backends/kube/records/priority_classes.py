"""Reads a PriorityClass, which tells whether a job's pods would preempt other pods."""

from typing import NamedTuple

from hesrpt.backends.kube.client.resources import Json


class PriorityClass(NamedTuple):
    value: int = 0
    preempts: bool = True
    is_default: bool = False


def read_priority_class(item: Json, _previous: object = None) -> PriorityClass:
    preempts = item.get("preemptionPolicy") != "Never"
    return PriorityClass(item.get("value", 0), preempts, bool(item.get("globalDefault")))
