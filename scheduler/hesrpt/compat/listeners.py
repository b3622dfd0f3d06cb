"""A listener need not be a subclass of Listener, nor have the methods that were added since."""

from hesrpt.control.cache.listener import Listener

_METHODS = [name for name in vars(Listener) if not name.startswith("_")]


def full_listener(listener: object) -> Listener:
    if isinstance(listener, Listener):
        return listener
    full = Listener()
    vars(full).update(
        {name: getattr(listener, name) for name in _METHODS if hasattr(listener, name)}
    )
    return full
