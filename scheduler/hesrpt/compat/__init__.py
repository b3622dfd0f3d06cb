"""Keeps every released name working: table.py lists those that have changed, and this serves them.

Nothing else in the package uses an old name, and none is loaded until a program asks for it.
"""

import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

from hesrpt.compat.table import MEMBERS, MODULES, NAMES

_CHANGED = {path.partition(":")[0] for path in (*NAMES, *MEMBERS)}


def _resolve(path: str) -> Any:
    return resolve_name(f"hesrpt.{path}")


class _OldMember:
    """Stands on a class under an old name, for another attribute or for an adapter."""

    def __init__(self, new: str) -> None:
        self._new = new

    def __get__(self, instance: object, owner: type) -> Any:
        if ":" in self._new:
            return _resolve(self._new).__get__(instance, owner)
        if instance is None and not hasattr(owner, self._new):
            return self
        return attrgetter(self._new)(owner if instance is None else instance)

    def __set__(self, instance: object, value: object) -> None:
        if ":" in self._new:
            raise AttributeError(f"{type(instance).__name__} works this out, so it cannot be set")
        path, _, name = self._new.rpartition(".")
        setattr(attrgetter(path)(instance) if path else instance, name, value)


class _OldModule(ModuleType):
    """Passes a write to an old name on to where that name now lives, as mock.patch needs."""

    def __setattr__(self, name: str, value: object) -> None:
        home, new = _home_of(self, name)
        ModuleType.__setattr__(home, new, value)

    def __delattr__(self, name: str) -> None:
        ModuleType.__delattr__(*_home_of(self, name))


def _home_of(module: ModuleType, name: str) -> tuple[ModuleType, str]:
    here = module.__name__.removeprefix("hesrpt.")
    if f"{here}:{name}" in NAMES:
        home, _, name = NAMES[f"{here}:{name}"].partition(":")
        return _resolve(home), name
    is_moved = here in MODULES and not name.startswith("__")
    return _resolve(MODULES[here]) if is_moved else module, name


def _serve_old_names(module: ModuleType) -> None:
    here = module.__name__.removeprefix("hesrpt.")

    def old_name(name: str) -> Any:
        if here in MODULES and name == "__all__":
            renamed = (path.partition(":")[2] for path in NAMES if path.startswith(f"{here}:"))
            return [*(each for each in vars(_resolve(MODULES[here])) if each[0] != "_"), *renamed]
        home, new = _home_of(module, name)
        if home is not module or new != name:
            return getattr(home, new)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = old_name
    module.__class__ = _OldModule
    for path, members in MEMBERS.items():
        where, _, name = path.partition(":")
        for old, new in members.items() if where == here else ():
            setattr(getattr(module, name), old, _OldMember(new))


class _MovedModule(Loader):
    def exec_module(self, module: ModuleType) -> None:
        _serve_old_names(module)


class _ChangedModule(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _serve_old_names(module)


class _Finder(MetaPathFinder):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, here = fullname.partition(".")
        if package == "hesrpt" and here in MODULES:
            return ModuleSpec(fullname, _MovedModule())
        if package == "hesrpt" and here in _CHANGED:
            spec = PathFinder.find_spec(fullname, path)
            if spec and spec.origin:
                spec.loader = _ChangedModule(fullname, spec.origin)
            return spec
        return None


def install() -> None:
    sys.meta_path.insert(0, _Finder())
