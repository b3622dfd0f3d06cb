"""docs/reference/crds.md, from the schemas that the API server enforces."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import yaml

from deploy.generate import markdown

Schema: TypeAlias = dict[str, Any]

_LIMITS = {
    "minimum": "at least {}",
    "maximum": "at most {}",
    "maxItems": "at most {} items",
    "maxProperties": "at most {} entries",
}


def render(definitions: Iterable[str]) -> str:
    blocks = [block for text in definitions for block in _kind(yaml.safe_load(text)["spec"])]
    intro = "`kubectl explain mjob.spec` shows the same text from a cluster."
    return markdown.page("Custom resources", "manifests/crds", [intro, *blocks])


def _kind(definition: Schema) -> Iterator[str]:
    names = definition["names"]
    for version in definition["versions"]:
        schema = version["schema"]["openAPIV3Schema"]
        yield f"## {names['kind']}"
        yield (
            f"`{definition['group']}/{version['name']}`, scope {definition['scope']}, "
            f"short names {markdown.code_list(names['shortNames'])}."
        )
        yield schema["description"]

        spec = schema["properties"]["spec"]
        yield f"### {names['kind']} spec"
        yield " ".join([spec["description"], *(f"{rule}." for rule in _messages(spec))])
        yield markdown.table(
            ("Field", "Type", "Default", "Meaning", "Rules"),
            (
                (f"`{path}`", _type(field), _default(field, needed), _text(field), _rules(field))
                for path, field, needed in _fields(spec)
            ),
        )

        if status := schema["properties"].get("status"):
            yield f"### {names['kind']} status"
            yield status["description"]
            yield markdown.table(
                ("Field", "Type", "Meaning"),
                ((f"`{path}`", _type(field), _text(field)) for path, field, _ in _fields(status)),
            )


def _fields(parent: Schema, prefix: str = "") -> Iterator[tuple[str, Schema, bool]]:
    """Each field's path, schema, and whether it is required.

    The parts of Kubernetes' own types, such as a toleration, have no description and are left out.
    """
    for name, field in parent.get("properties", {}).items():
        if prefix and "description" not in field:
            continue
        yield prefix + name, field, name in parent.get("required", ())
        yield from _fields(field, f"{prefix}{name}.")
        yield from _fields(field.get("items", {}), f"{prefix}{name}[].")


def _type(field: Schema) -> str:
    if field.get("x-kubernetes-int-or-string"):
        return "integer or string"
    if "additionalProperties" in field:
        return f"map of {_type(field['additionalProperties'])}"
    if "items" in field:
        return f"list of {_type(field['items'])}"
    return "time" if field.get("format") == "date-time" else str(field["type"])


def _text(field: Schema) -> str:
    return str(field.get("description", ""))


def _default(field: Schema, required: bool) -> str:
    if "default" not in field:
        return "required" if required else ""
    value = field["default"]
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def _rules(field: Schema) -> str:
    limits = _LIMITS | ({"minimum": "above {}"} if field.get("exclusiveMinimum") else {})
    rules = [text.format(_number(field[key])) for key, text in limits.items() if key in field]
    if "enum" in field:
        rules.append(f"one of {markdown.code_list(field['enum'])}")
    for schema in (field, field.get("items", {}), field.get("additionalProperties", {})):
        rules += _messages(schema)
    return "; ".join(rules)


def _messages(schema: Schema) -> list[str]:
    return [rule["message"] for rule in schema.get("x-kubernetes-validations", ())]


def _number(value: float) -> str:
    return f"{value:,f}".rstrip("0").rstrip(".")
