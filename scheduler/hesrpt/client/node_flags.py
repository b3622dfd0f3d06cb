"""Reads the flags by which `hesrpt submit` chooses nodes, in the forms that kubectl takes."""

from collections.abc import Sequence

from hesrpt.client.labels import check_label, requirements_in
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.selectors import Selector, Toleration

_EFFECTS = ("NoSchedule", "PreferNoSchedule", "NoExecute")


def node_selector(texts: Sequence[str]) -> Selector:
    """Each text is as for `kubectl get nodes -l`, and a node must match them all."""
    read = (each for text in texts for each in requirements_in("--node-selector", text))
    requirements = tuple(dict.fromkeys(read))
    for key in dict.fromkeys(each.key for each in requirements):
        own = Selector(tuple(each for each in requirements if each.key == key))
        # No label has the value "?", which stands for any that the selector does not name.
        values = ["?", *(value for each in own.requirements for value in each.values)]
        if not (own.matches({}) or any(own.matches({key: value}) for value in values)):
            raise InputError(f"--node-selector: no node can match all of {own.to_string()}")
    return Selector(requirements)


def toleration(text: str) -> Toleration:
    """The text is a taint as `kubectl taint` takes it. A part that is left out matches any."""
    rest, has_effect, effect = text.partition(":")
    key, has_value, value = rest.partition("=")
    check_label("--toleration", key, value)
    if has_effect and effect not in _EFFECTS:
        raise InputError(
            f"--toleration: {quoted(effect)} is not one of the effects {', '.join(_EFFECTS)}"
        )
    return Toleration(key, "Equal" if has_value else "Exists", value, effect)
