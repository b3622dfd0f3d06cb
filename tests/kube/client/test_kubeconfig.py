"""Which cluster is reached, and as whom. tests/e2e/test_kubeconfig.py holds it against kubectl."""

import base64
import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.auth_plugins import resolved_user
from hesrpt.backends.kube.client.credentials import Credentials
from hesrpt.backends.kube.client.kubeconfig import read_context
from hesrpt.model.errors import ClusterError
from tests.cli.rig.clock import START
from tests.cli.rig.fixtures import HOST
from tests.cli.rig.objects import merged, stamp
from tests.kube.servers import AUTHORITY, certificate

V1 = "client.authentication.k8s.io/v1"


@pytest.fixture
def write(tmp_path, server):
    def write(user=None, cluster=None, context=None, file="config", **top):
        cluster = merged({"server": HOST, "insecure-skip-tls-verify": True}, cluster or {})
        context = merged({"cluster": "c", "user": "me"}, context or {})
        config = {
            "clusters": [{"name": "c", "cluster": cluster}],
            "users": [{"name": "me", "user": user}],
            "contexts": [{"name": "here", "context": context}],
            "current-context": "here",
        }
        path = tmp_path / file
        path.parent.mkdir(exist_ok=True)
        # As PowerShell writes it.
        path.write_text(yaml.safe_dump(merged(config, top)), encoding="utf-16")
        return path

    return write


@pytest.fixture
def headers(server):
    """Those of a request with these credentials."""

    def headers(credentials):
        Api(credentials).get("/version")
        return server.requests[-1].headers

    return headers


@pytest.fixture
def token(headers):
    return lambda credentials: headers(credentials).get("Authorization", "").partition(" ")[2]


def why_unusable(file, context=None):
    with pytest.raises(ClusterError) as refusal:
        Credentials(file, context)
    start, end = f"cannot use the kubeconfig {file}: ", ". Check --kubeconfig and --context"
    message = str(refusal.value)
    assert message.startswith(start)
    assert message.endswith(end)
    return message.removeprefix(start).removesuffix(end)


def test_the_flag_comes_before_the_variable_and_that_before_the_home(
    write, token, monkeypatch, tmp_path
):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("KUBECONFIG", "~/named")
    write({"token": "home"}, file=".kube/config")
    write({"token": "variable"}, file="named")

    assert token(Credentials(write({"token": "flag"}))) == "flag"
    assert token(Credentials()) == "variable"
    monkeypatch.delenv("KUBECONFIG")
    assert (token(Credentials()), Credentials().namespace) == ("home", "default")


def test_of_several_files_the_first_to_set_a_thing_wins(write, token, monkeypatch, tmp_path):
    (tmp_path / "empty").touch()
    first = write(
        {"token": "first"}, file="a", clusters=None, contexts=None, **{"current-context": ""}
    )
    second = write({"token": "second"}, context={"namespace": "cv"}, file="b")
    third = write(cluster={"server": "https://other.invalid"}, file="c", **{"current-context": "x"})
    files = (tmp_path / "missing", tmp_path / "empty", first, second, third)
    monkeypatch.setenv("KUBECONFIG", os.pathsep.join(map(str, files)))

    credentials = Credentials()

    assert (token(credentials), credentials.namespace, credentials.host) == ("first", "cv", HOST)


def test_a_kubeconfig_that_is_named_but_missing_is_an_error_even_in_a_pod(monkeypatch, tmp_path):
    monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "cluster.invalid")

    with pytest.raises(ClusterError) as refusal:
        Credentials(tmp_path / "missing")

    assert str(refusal.value) == (
        f"no cluster is configured: there is no kubeconfig at {tmp_path}/missing. Pass "
        "--kubeconfig, or run `hesrpt demo`, which needs no cluster"
    )


@pytest.mark.parametrize("is_moved", [False, True])
def test_in_a_pod_the_service_account_is_used_with_its_newest_token(
    token, monkeypatch, tmp_path, is_moved
):
    usual = tmp_path / ("usual/token" if is_moved else "token")
    monkeypatch.setattr("hesrpt.backends.kube.client.credentials.SERVICE_TOKEN_FILENAME", usual)
    monkeypatch.setenv("HESRPT_SERVICE_ACCOUNT_DIR", str(tmp_path) if is_moved else "")
    monkeypatch.delenv("KUBECONFIG")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "cluster.invalid")
    monkeypatch.setenv("KUBERNETES_SERVICE_PORT", "6443")
    with pytest.raises(ClusterError, match="cannot use the pod's ServiceAccount: "):
        Credentials()
    certificate(tmp_path, "ca", AUTHORITY)
    (tmp_path / "token").write_text("old")
    assert Credentials().namespace == "default"
    (tmp_path / "namespace").write_text("ops\n")

    credentials = Credentials()
    (tmp_path / "token").write_text("new\n")

    assert (token(credentials), credentials.namespace) == ("new", "ops")
    assert (credentials.host, credentials.impersonation) == (f"{HOST}:6443", [])


def test_a_token_file_is_read_anew_but_one_that_is_being_replaced_is_not(write, token, tmp_path):
    file, config = tmp_path / "token", write({"tokenFile": "token"})
    file.write_text(" \n")
    assert why_unusable(config) == f"its tokenFile {file} is empty"
    assert token(Credentials(write({"tokenFile": "token", "token": "t"}, file="both"))) == "t"
    file.write_text("old")
    credentials = Credentials(config)

    for change in (lambda: file.write_text("new"), lambda: file.write_text(""), file.unlink):
        change()
        assert token(credentials) == "new"


def test_a_refusal_has_the_kubeconfig_read_again_but_never_moves_to_another_context(
    write, token, server, clock
):
    credentials = Credentials(write({"token": "old"}))
    write({"token": "new"}, **{"current-context": "elsewhere"})
    clock.sleep(1)
    credentials.refresh()
    assert token(credentials) == "old"

    clock.sleep(1)
    server.refuse("*", 401, times=1)
    assert token(credentials) == "new"


def test_credentials_that_cannot_be_read_again_are_kept(write, token, clock, caplog):
    config = write({"token": "old"})
    credentials = Credentials(config)
    config.unlink()
    clock.sleep(2)

    credentials.refresh()
    credentials.refresh()

    assert token(credentials) == "old"
    assert [each[:24] for each in caplog.messages] == ["no cluster is configured"]


def test_impersonation_is_sent_with_every_request(write, headers):
    user = {"as": "ann", "as-uid": 7, "as-groups": ["a", "b"], "as-user-extra": {"x.io/y": ["1"]}}

    sent = headers(Credentials(write(user)))

    assert [each for each in sent.items() if each[0].lower().startswith("imp")] == [
        ("Impersonate-User", "ann"),
        ("Impersonate-Uid", "7"),
        ("Impersonate-Group", "a"),
        ("Impersonate-Group", "b"),
        ("Impersonate-Extra-x.io%2Fy", "1"),
    ]


def test_no_credential_is_sent_in_the_clear(write, headers):
    config = write({"token": "secret", "as": "ann"}, {"server": "http://cluster.invalid"})

    sent = headers(Credentials(config))

    assert ("Authorization" in sent, sent["Impersonate-User"]) == (False, "ann")


def test_a_user_that_is_missing_matters_only_where_it_would_be_used(write, token):
    assert token(Credentials(write(context={"user": None}))) == ""
    in_the_clear = write(cluster={"server": "cluster.invalid"}, context={"user": "you"})
    assert read_context([in_the_clear], None).user == {}
    assert why_unusable(write(context={"user": "you"})) == "it has no user named 'you'"


def oidc(claims):
    encoded = base64.urlsafe_b64encode(json.dumps(claims).encode()).decode().rstrip("=")
    return {"auth-provider": {"name": "oidc", "config": {"id-token": f"head.{encoded}.sign"}}}


EXPIRED = "auth-provider oidc has no valid id-token; any kubectl command renews it"


def both(one, other):
    return f"it sets both {one} and {other}"


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"current-context": None}, "it has no current-context"),
        ({"current-context": "there"}, "it has no context named 'there'"),
        ({"context": {"cluster": None}}, "it has no cluster named ''"),
        ({"users": [{"name": "me"}] * 2}, "it has two users named 'me'"),
        ({"cluster": {"server": ""}}, "its cluster has no server"),
        (
            {"cluster": {"proxy-url": "ftp://proxy.invalid"}},
            "its proxy-url must be a URL whose scheme is http, https or socks5",
        ),
        ({"cluster": {"proxy-url": "HTTP://a:b"}}, "the address of its proxy is not a valid URL"),
        ({"user": {"as-uid": "7"}}, "as-uid, as-groups and as-user-extra need a user in `as`"),
        ({"user": {"as": "ann", "as-groups": "a"}}, "as-groups must be a list"),
        *(
            ({"cluster": {name: "x"}}, both("insecure-skip-tls-verify", name))
            for name in ("certificate-authority", "certificate-authority-data")
        ),
        *(
            ({"user": {one: {"a": 1} if one == "exec" else "x", other: "x"}}, both(one, other))
            for one, other in (
                *(("token", "username"), ("token", "password"), ("exec", "auth-provider")),
                *((name, f"{name}-data") for name in ("client-certificate", "client-key")),
            )
        ),
        (
            {"user": {"auth-provider": {"name": "gcp"}}},
            "auth-provider 'gcp' is no longer in kubectl; use an exec plugin",
        ),
        ({"user": {"auth-provider": {"name": "oidc"}}}, EXPIRED),
        ({"user": oidc({"exp": START})}, EXPIRED),
        ({"user": oidc({})}, EXPIRED),
        ({"user": {"exec": {"command": "login"}}}, "exec needs a command and an apiVersion"),
        ({"user": {"exec": {"apiVersion": V1}}}, "exec needs a command and an apiVersion"),
    ],
)
def test_what_is_wrong_with_a_kubeconfig_is_named(write, given, cause):
    assert why_unusable(write(**given)) == cause


def test_a_file_that_is_not_yaml_is_named_in_one_line(tmp_path):
    (tmp_path / "config").write_text("a: [")

    assert why_unusable(tmp_path / "config").startswith("while parsing a flow node expected the")


def test_an_oidc_token_is_used_until_it_expires(write, token, clock):
    first, second = (oidc({"exp": START + seconds}) for seconds in (60, 600))
    credentials = Credentials(write(first))
    write(second)

    for user in (first, second):
        clock.sleep(30)
        assert token(credentials) == user["auth-provider"]["config"]["id-token"]


@pytest.fixture
def plugin(tmp_path):
    """Writes the script `login` beside the kubeconfig, and returns a user that runs it."""

    def plugin(status=None, script="", version=V1, **fields):
        answer = json.dumps({"apiVersion": version, "status": status})
        (tmp_path / "login").write_text(f"#!/bin/sh\n{script}\necho '{answer}'\n")
        (tmp_path / "login").chmod(0o755)
        return {"exec": {"command": "./login", "apiVersion": V1} | fields}

    return plugin


def test_a_plugins_token_is_used_until_just_before_it_expires(write, plugin, token, clock):
    credentials = Credentials(write(plugin({"token": "old", "expirationTimestamp": stamp(60)})))
    plugin({"token": "new"})

    clock.sleep(58.5)
    assert token(credentials) == "old"
    clock.sleep(0.5)
    assert token(credentials) == "new"
    plugin({"token": "newer"})
    clock.sleep(600)
    assert token(credentials) == "new"


def test_a_plugin_is_not_run_for_a_user_who_has_credentials(write, plugin, token):
    assert token(Credentials(write(plugin(script="exit 1") | {"token": "own"}))) == "own"


def test_a_plugin_may_give_a_certificate(write, plugin):
    config = write(plugin({"clientCertificateData": "cert", "clientKeyData": "key"}))

    user, _ = resolved_user(read_context([config], None))

    assert user == {"client-certificate-data": "Y2VydA==", "client-key-data": "a2V5"}


@pytest.fixture
def request_to(write, plugin, tmp_path):
    """The ExecCredential that a plugin with these fields is given."""

    def request_to(cluster=None, **fields):
        user = plugin({"token": "t"}, f'echo "$KUBERNETES_EXEC_INFO" > {tmp_path}/asked', **fields)
        resolved_user(read_context([write(user, cluster)], None))
        return json.loads((tmp_path / "asked").read_text())

    return request_to


@pytest.mark.parametrize(
    ("mode", "is_terminal", "interactive"),
    [("Never", True, False), (None, False, False), (None, True, True), ("Always", True, True)],
)
def test_a_plugin_is_told_whether_it_may_ask_the_user(
    request_to, monkeypatch, mode, is_terminal, interactive
):
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(isatty=lambda: is_terminal))

    assert request_to(interactiveMode=mode) == {
        "apiVersion": V1,
        "kind": "ExecCredential",
        "spec": {"interactive": interactive},
    }


@pytest.mark.parametrize(
    "authority", [{"certificate-authority": "ca"}, {"certificate-authority-data": "Y2VydA=="}]
)
def test_a_plugin_that_asks_is_told_of_the_cluster(request_to, tmp_path, authority):
    (tmp_path / "ca").write_text("cert")
    extensions = [
        {"name": "client.authentication.k8s.io/exec", "extension": {"audience": "a"}},
        {"name": "another", "extension": {}},
    ]
    cluster = authority | {"insecure-skip-tls-verify": None, "extensions": extensions}

    assert request_to(cluster, provideClusterInfo=True)["spec"]["cluster"] == {
        "server": HOST,
        "certificate-authority-data": "Y2VydA==",
        "config": {"audience": "a"},
    }


def test_a_plugin_on_the_path_gets_its_arguments_and_variables(
    write, plugin, token, monkeypatch, tmp_path
):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("OURS", "b")
    variables = [{"name": "THEIRS", "value": "c"}]
    check = 'test "$1,$OURS,$THEIRS" = a,b,c || exit 1'
    user = plugin({"token": "t"}, check, command="login", args=["a"], env=variables)

    assert token(Credentials(write(user, file="elsewhere/config"))) == "t"


NOT_THERE = "cannot be run: No such file or directory"


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"script": "exit 3"}, "exited with code 3"),
        ({"script": "echo Welcome"}, f"printed no ExecCredential of {V1}"),
        ({"status": {"token": "t"}, "version": f"{V1}beta1"}, f"printed no ExecCredential of {V1}"),
        ({"status": None}, f"printed no ExecCredential of {V1}"),
        ({"status": {"clientCertificateData": "cert"}}, "gave no token or certificate"),
        ({"interactiveMode": "Always"}, "needs a terminal"),
        ({"command": "./gone"}, NOT_THERE),
        ({"command": "./gone", "installHint": "Get it for X.\n"}, f"{NOT_THERE}. Get it for X"),
    ],
)
def test_a_plugin_that_fails_is_an_error_and_not_an_anonymous_user(
    write, plugin, monkeypatch, tmp_path, given, cause
):
    monkeypatch.setattr(sys, "stdin", None)
    command = tmp_path / Path(given.get("command", "login"))

    assert why_unusable(write(plugin(**given))) == f"its exec plugin {command} {cause}"


def test_a_plugin_that_hangs_is_given_up_and_gets_none_of_a_pipes_input(write, plugin, monkeypatch):
    def hang(command, timeout, stdin, **_):
        assert (timeout, stdin) == (300, subprocess.DEVNULL)
        raise subprocess.TimeoutExpired(command, timeout)

    monkeypatch.setattr(subprocess, "run", hang)

    config = write(plugin(command="login", interactiveMode="Never"))
    assert why_unusable(config) == "its exec plugin login took over 300 s"
