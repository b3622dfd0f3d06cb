"""One context of a kubeconfig, read as kubectl reads it.

The official client's reader differs in ways that change who acts, and where: it ignores
impersonation, goes on as anonymous when a plugin fails, and lets the last file choose the context.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import yaml

from hesrpt.backends.kube.client.resources import Json
from hesrpt.model.errors import InputError, quoted

_PATHS = ("certificate-authority", "client-certificate", "client-key", "tokenFile")
_PROXY_SCHEMES = ("http://", "https://", "socks5://", "socks5h://", "socks4://", "socks4a://")


class Context(NamedTuple):
    """Paths in `cluster` and `user` are absolute."""

    name: str
    namespace: str
    cluster: Json
    user: Json


def read_context(files: Sequence[Path], name: str | None) -> Context:
    """If two files set the same thing, the first file wins."""
    configs = [(file, yaml.safe_load(file.read_bytes()) or {}) for file in files]
    name = name or next(filter(None, (each.get("current-context") for _, each in configs)), None)
    if not name:
        raise InputError("it has no current-context")
    context = _entry(configs, "context", name)
    cluster = _entry(configs, "cluster", context.get("cluster") or "")
    is_secure = cluster.get("server", "").startswith("https://")
    user: Json = {}
    if context.get("user"):
        user = _entry(configs, "user", context["user"], required=is_secure)
    _check(cluster, user)
    if not is_secure:
        # kubectl sends no credential in the clear.
        user = {key: value for key, value in user.items() if key.startswith("as")}
    return Context(name, context.get("namespace") or "default", cluster, user)


def impersonation_headers(user: Json) -> list[tuple[str, str]]:
    headers = [("Impersonate-User", user.get("as")), ("Impersonate-Uid", user.get("as-uid"))]
    headers += [("Impersonate-Group", group) for group in user.get("as-groups") or ()]
    for key, values in (user.get("as-user-extra") or {}).items():
        headers += [(f"Impersonate-Extra-{quote(key, safe='')}", value) for value in values]
    return [(header, str(value)) for header, value in headers if value]


def _entry(
    configs: Sequence[tuple[Path, Json]], kind: str, name: str, *, required: bool = True
) -> Json:
    for file, config in configs:
        found = [each for each in config.get(f"{kind}s") or () if each.get("name") == name]
        if len(found) > 1:
            raise InputError(f"it has two {kind}s named {quoted(name)}")
        if found:
            fields = {key: value for key, value in (found[0].get(kind) or {}).items() if value}
            return _with_absolute_paths(fields, file.absolute().parent)
    if required:
        raise InputError(f"it has no {kind} named {quoted(name)}")
    return {}


def _with_absolute_paths(fields: Json, folder: Path) -> Json:
    fields = fields | {key: str(folder / fields[key]) for key in _PATHS if key in fields}
    # A bare command is looked for on the PATH.
    if "/" in (command := fields.get("exec", {}).get("command") or ""):
        fields["exec"] = fields["exec"] | {"command": str(folder / command)}
    return fields


def _check(cluster: Json, user: Json) -> None:
    if "server" not in cluster:
        raise InputError("its cluster has no server")
    if not str(cluster.get("proxy-url", "http://")).lower().startswith(_PROXY_SCHEMES):
        raise InputError("its proxy-url must be a URL whose scheme is http, https or socks5")
    if "as" not in user and impersonation_headers(user):
        raise InputError("as-uid, as-groups and as-user-extra need a user in `as`")
    if not isinstance(user.get("as-groups", []), list):
        raise InputError("as-groups must be a list")
    _check_exclusive(cluster, "insecure-skip-tls-verify", "certificate-authority")
    _check_exclusive(cluster, "insecure-skip-tls-verify", "certificate-authority-data")
    _check_exclusive(user, "token", "username")
    _check_exclusive(user, "token", "password")
    _check_exclusive(user, "exec", "auth-provider")
    for file in ("certificate-authority", "client-certificate", "client-key"):
        _check_exclusive(cluster | user, file, f"{file}-data")


def _check_exclusive(fields: Json, one: str, other: str) -> None:
    if one in fields and other in fields:
        raise InputError(f"it sets both {one} and {other}")
