"""Reads users' labels and label selectors, in the forms that kubectl takes.

Text is checked before it goes into a selector, so that it cannot add a term or widen one.
"""

import re
from collections.abc import Sequence

from hesrpt.model.errors import InputError, quoted
from hesrpt.model.manifest import GROUP
from hesrpt.model.selectors import Requirement, Selector

LABEL_VALUE = re.compile(r"[A-Za-z0-9]([A-Za-z0-9_.-]{0,61}[A-Za-z0-9])?")

_DNS_LABEL = re.compile(r"[a-z0-9]([a-z0-9-]*[a-z0-9])?")
_LONGEST_PREFIX = 253


def requirements_in(flag: str, text: str) -> tuple[Requirement, ...]:
    """An empty selector is refused: it would match everything, and is often an unset variable."""
    try:
        requirements = Selector.from_string(text).requirements
    except InputError:
        requirements = ()
    # The reader would take `!key=value` as `key=value`, and `key in ()` as one empty value.
    if not requirements or re.search(r"![^,=]+(=|\sin\b|\snotin\b)|\(\s*\)", text):
        raise InputError(
            f"{flag}: {quoted(text)} is not like KEY=VALUE, KEY!=VALUE, 'KEY in (A,B)', "
            "'KEY notin (A,B)', KEY or '!KEY'"
        )
    for each in requirements:
        check_label(flag, each.key, *each.values)
    return requirements


def own_labels(pairs: Sequence[str]) -> dict[str, str]:
    """The labels that `--label` puts on a MalleableJob."""
    labels = {}
    for pair in pairs:
        key, has_value, value = pair.partition("=")
        if not has_value:
            raise InputError(f"--label: {quoted(pair)} is not KEY=VALUE")
        check_label("--label", key, value)
        if f".{key.partition('/')[0]}".endswith(f".{GROUP}") and "/" in key:
            raise InputError(f"--label: {quoted(key)} is in hesrpt's own domain, {GROUP}")
        labels[key] = value
    return labels


def check_label(flag: str, key: str, *values: str) -> None:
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
