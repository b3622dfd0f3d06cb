"""Label selectors, taints and tolerations, with Kubernetes' meaning."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from hesrpt.model.errors import InputError, quoted


class Requirement(NamedTuple):
    key: str
    operator: str
    values: tuple[str, ...] = ()

    def matches(self, labels: Mapping[str, str]) -> bool:
        value = labels.get(self.key)
        match self.operator:
            case "In":
                return value in self.values
            case "NotIn":
                return value not in self.values
            case "Exists":
                return value is not None
            case "DoesNotExist":
                return value is None
            case "Gt" | "Lt":
                try:
                    excess = int(value or "") - int(self.values[0])
                except (ValueError, IndexError):
                    return False
                return excess > 0 if self.operator == "Gt" else excess < 0
        return False

    def to_string(self) -> str:
        if self.operator in ("Exists", "DoesNotExist"):
            return self.key if self.operator == "Exists" else f"!{self.key}"
        return f"{self.key} {self.operator.lower()} ({','.join(self.values)})"


_TERM_SEPARATOR = re.compile(r",(?![^(]*\))")
_TERM = re.compile(
    r"\s*(?P<absent>!)?(?P<key>[\w./-]+)\s*"
    r"(?:(?P<sign>==?|!=)\s*(?P<value>[\w.-]*)|\s(?P<set>in|notin)\s*\((?P<values>[^)]*)\))?\s*"
)


@dataclass(frozen=True, slots=True)
class Selector:
    """All of its requirements must hold, so the empty selector matches everything."""

    requirements: tuple[Requirement, ...] = ()

    @classmethod
    def of_labels(cls, labels: Mapping[str, str]) -> "Selector":
        return cls(tuple(Requirement(key, "In", (value,)) for key, value in labels.items()))

    @classmethod
    def from_manifest(cls, selector: Mapping[str, Any]) -> "Selector":
        """Read `matchLabels` and `matchExpressions`."""
        expressions = tuple(
            Requirement(entry["key"], entry["operator"], tuple(entry.get("values") or ()))
            for entry in selector.get("matchExpressions") or ()
        )
        return cls(cls.of_labels(selector.get("matchLabels") or {}).requirements + expressions)

    @classmethod
    def from_string(cls, text: str) -> "Selector":
        """Read the form that /scale reports: `app=web,tier in (a,b),!canary`."""
        return cls(tuple(_read_term(term) for term in _TERM_SEPARATOR.split(text) if term.strip()))

    def to_string(self) -> str:
        """The form that a list's `labelSelector` takes."""
        return ",".join(requirement.to_string() for requirement in self.requirements)

    def matches(self, labels: Mapping[str, str]) -> bool:
        return all(requirement.matches(labels) for requirement in self.requirements)


def _read_term(term: str) -> Requirement:
    found = _TERM.fullmatch(term)
    if not found:
        raise InputError(f"{quoted(term)} is not part of a label selector")
    if found["sign"]:
        operator = "NotIn" if found["sign"] == "!=" else "In"
        return Requirement(found["key"], operator, (found["value"],))
    if found["set"]:
        values = tuple(value.strip() for value in found["values"].split(","))
        return Requirement(found["key"], "In" if found["set"] == "in" else "NotIn", values)
    return Requirement(found["key"], "DoesNotExist" if found["absent"] else "Exists")


class Taint(NamedTuple):
    key: str
    value: str = ""
    effect: str = "NoSchedule"


class Toleration(NamedTuple):
    key: str = ""
    operator: str = "Equal"
    value: str = ""
    effect: str = ""

    @classmethod
    def from_manifest(cls, entry: Mapping[str, Any]) -> "Toleration":
        return cls(**{name: entry[name] for name in cls._fields if entry.get(name)})

    def to_manifest(self) -> dict[str, str]:
        return {name: value for name, value in self._asdict().items() if value}

    def tolerates(self, taint: Taint) -> bool:
        if self.effect not in ("", taint.effect):
            return False
        if self.operator == "Exists":
            return self.key in ("", taint.key)
        return self.operator == "Equal" and (self.key, self.value) == (taint.key, taint.value)


def tolerates_all(tolerations: tuple[Toleration, ...], taints: Iterable[Taint]) -> bool:
    """Whether a new pod with these tolerations may land on a node with these taints."""
    return all(
        taint.effect == "PreferNoSchedule" or any(each.tolerates(taint) for each in tolerations)
        for taint in taints
    )
