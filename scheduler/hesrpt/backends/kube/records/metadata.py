"""Readers for the parts that all kinds of object have: labels, annotations and conditions."""

from sys import intern

from hesrpt.backends.kube.client.resources import Json


def labels_of(item: Json, _previous: object = None) -> dict[str, str]:
    """The object's labels. The strings are interned, since thousands of objects repeat them."""
    labels = item["metadata"].get("labels") or {}
    return {intern(key): intern(value) for key, value in labels.items()}


def annotation(item: Json, key: str) -> str | None:
    value: str | None = (item["metadata"].get("annotations") or {}).get(key)
    return value


def true_conditions(item: Json) -> dict[str, Json]:
    conditions = (item.get("status") or {}).get("conditions") or ()
    return {each["type"]: each for each in conditions if each.get("status") == "True"}
