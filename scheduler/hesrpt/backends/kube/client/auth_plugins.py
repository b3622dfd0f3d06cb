"""The credentials that a kubeconfig's user gets from a plugin.

An `exec` plugin is run as kubectl runs it, and prints a token or a client certificate. Of the older
`auth-provider` plugins only `oidc` is read. As in kubectl, a user who has credentials of their own
in the kubeconfig needs no plugin.
"""

import base64
import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path

from hesrpt.backends.kube.client.kubeconfig import Context
from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.client.times import parse_time
from hesrpt.model.errors import InputError, quoted

_OWN_CREDENTIALS = {
    "token",
    "tokenFile",
    "username",
    "client-certificate",
    "client-certificate-data",
}
_FOR_PLUGINS = ("server", "tls-server-name", "insecure-skip-tls-verify", "proxy-url")
_EXTENSION = "client.authentication.k8s.io/exec"
# Long enough to log in through a browser.
_PLUGIN_TIMEOUT = 300


def resolved_user(context: Context) -> tuple[Json, float]:
    """The user's entry with its plugin replaced by credentials, and the time when those expire."""
    user = dict(context.user)
    plugin, provider = user.pop("exec", None), user.pop("auth-provider", None)
    if user.keys() & _OWN_CREDENTIALS or not (plugin or provider):
        return user, math.inf
    if provider:
        token, expiry = _oidc_token(provider)
        return user | {"token": token}, expiry
    status = _run(plugin, context.cluster)
    if status.get("token"):
        user["token"] = status["token"]
    if status.get("clientCertificateData") and status.get("clientKeyData"):
        user["client-certificate-data"] = _encoded(status["clientCertificateData"].encode())
        user["client-key-data"] = _encoded(status["clientKeyData"].encode())
    if not user.keys() & _OWN_CREDENTIALS:
        raise InputError(f"its exec plugin {plugin['command']} gave no token or certificate")
    stamp = status.get("expirationTimestamp")
    return user, parse_time(stamp) if stamp else math.inf


def _oidc_token(provider: Json) -> tuple[str, float]:
    """The token and its expiry. Refreshing it could use up a refresh token that kubectl needs."""
    if provider.get("name") != "oidc":
        name = quoted(provider.get("name"))
        raise InputError(f"auth-provider {name} is no longer in kubectl; use an exec plugin")
    token, expiry = (provider.get("config") or {}).get("id-token") or "", 0.0
    if token.count(".") == 2:
        expiry = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "==")).get("exp", 0)
    if expiry <= time.time():
        raise InputError("auth-provider oidc has no valid id-token; any kubectl command renews it")
    return token, expiry


def _run(plugin: Json, cluster: Json) -> Json:
    command, version = plugin.get("command"), plugin.get("apiVersion")
    if not (command and version):
        raise InputError("exec needs a command and an apiVersion")
    mode = plugin.get("interactiveMode")
    interactive = mode != "Never" and sys.stdin is not None and sys.stdin.isatty()
    if mode == "Always" and not interactive:
        raise InputError(f"its exec plugin {command} needs a terminal")
    spec: Json = {"interactive": interactive}
    if plugin.get("provideClusterInfo"):
        spec["cluster"] = _cluster_info(cluster)
    request = json.dumps({"apiVersion": version, "kind": "ExecCredential", "spec": spec})
    variables = {each["name"]: each["value"] for each in plugin.get("env") or ()}
    try:
        # The plugin shares this process's stderr, which is where it asks the user to log in.
        done = subprocess.run(
            [command, *(plugin.get("args") or ())],
            env=os.environ | variables | {"KUBERNETES_EXEC_INFO": request},
            stdin=None if interactive else subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            timeout=_PLUGIN_TIMEOUT,
        )
    except OSError as error:
        cause = f"its exec plugin {command} cannot be run: {error.strerror}"
        raise InputError(f"{cause}. {plugin.get('installHint') or ''}".rstrip(". \n")) from None
    except subprocess.TimeoutExpired:
        raise InputError(f"its exec plugin {command} took over {_PLUGIN_TIMEOUT} s") from None
    if done.returncode:
        raise InputError(f"its exec plugin {command} exited with code {done.returncode}")
    try:
        answer = json.loads(done.stdout)
        if answer["apiVersion"] == version:
            return dict(answer["status"])
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"its exec plugin {command} printed no ExecCredential of {version}")


def _cluster_info(cluster: Json) -> Json:
    info = {
        key: cluster[key] for key in (*_FOR_PLUGINS, "certificate-authority-data") if key in cluster
    }
    if file := cluster.get("certificate-authority"):
        info["certificate-authority-data"] = _encoded(Path(file).read_bytes())
    for each in cluster.get("extensions") or ():
        if each.get("name") == _EXTENSION:
            info["config"] = each.get("extension")
    return info


def _encoded(data: bytes) -> str:
    return base64.b64encode(data).decode()
