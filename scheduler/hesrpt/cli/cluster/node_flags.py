"""Reads the flags by which `hesrpt submit` chooses nodes, in the forms that kubectl takes."""

import re
from collections.abc import Sequence

from hesrpt.model.errors import InputError, quoted
from hesrpt.model.selectors import Requirement, Selector, Toleration

LABEL_VALUE = re.compile(r"[A-Za-z0-9]([A-Za-z0-9_.-]{0,61}[A-Za-z0-9])?")

_DNS_LABEL = re.compile(r"[a-z0-9]([a-z0-9-]*[a-z0-9])?")
_LONGEST_PREFIX = 253
_EFFECTS = ("NoSchedule", "PreferNoSchedule", "NoExecute")


def node_selector(texts: Sequence[str]) -> Selector:
    """Each text is as for `kubectl get nodes -l`, and a node must match them all."""
    requirements = tuple(dict.fromkeys(each for text in texts for each in _requirements(text)))
    for key in dict.fromkeys(each.key for each in requirements):
        own = Selector(tuple(each for each in requirements if each.key == key))
        # No label has the value "?", which stands for any that the selector does not name.
        values = ["?", *(value for each in own.requirements for value in each.values)]
        if not (own.matches({}) or any(own.matches({key: value}) for value in values)):
            raise InputError(f"--node-selector: no node can match all of {own.to_string()}")
    return Selector(requirements)


def _requirements(text: str) -> tuple[Requirement, ...]:
    try:
        requirements = Selector.from_string(text).requirements
    except InputError:
        requirements = ()
    # The reader would take `!key=value` as `key=value`, and `key in ()` as one empty value.
    if not requirements or re.search(r"![^,=]+(=|\sin\b|\snotin\b)|\(\s*\)", text):
        raise InputError(
            f"--node-selector: {quoted(text)} is not like KEY=VALUE, KEY!=VALUE, 'KEY in (A,B)', "
            "'KEY notin (A,B)', KEY or '!KEY'"
        )
    for each in requirements:
        _check_label("--node-selector", each.key, *each.values)
    return requirements


def toleration(text: str) -> Toleration:
    """The text is a taint as `kubectl taint` takes it. A part that is left out matches any."""
    rest, has_effect, effect = text.partition(":")
    key, has_value, value = rest.partition("=")
    _check_label("--toleration", key, value)
    if has_effect and effect not in _EFFECTS:
        raise InputError(
            f"--toleration: {quoted(effect)} is not one of the effects {', '.join(_EFFECTS)}"
        )
    return Toleration(key, "Equal" if has_value else "Exists", value, effect)


def _check_label(flag: str, key: str, *values: str) -> None:
    prefix, has_prefix, name = key.rpartition("/")
    is_a_domain = len(prefix) <= _LONGEST_PREFIX and all(
        map(_DNS_LABEL.fullmatch, prefix.split("."))
    )
    if not LABEL_VALUE.fullmatch(name) or (has_prefix and not is_a_domain):
        raise InputError(f"{flag}: {quoted(key)} is not a key, such as nvidia.com/gpu.product")
    for value in values:
        if value and not LABEL_VALUE.fullmatch(value):
            raise InputError(
                f"{flag}: {quoted(value)} is not a value: use up to 63 letters, digits, -, _ and "
                "., with a letter or digit at each end"
            )
