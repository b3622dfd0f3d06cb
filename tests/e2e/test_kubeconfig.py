"""A kubeconfig means to us what it means to kubectl. The API server is the judge."""

import json
import os
import subprocess
import time

import pytest
import yaml

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.credentials import Credentials
from hesrpt.model.errors import ClusterError
from tests.e2e.rig.shell import Shell

VERSION = "client.authentication.k8s.io/v1"
IN_FULL = {"as-uid": "7", "as-groups": ["a", "b,c"], "as-user-extra": {"x.io/y": ["1", "2"]}}


def who(credentials):
    answer = Api(credentials).create("/apis/authentication.k8s.io/v1/selfsubjectreviews", {})
    return answer["status"]["userInfo"]


def kubectl_whoami(plane, *files):
    return subprocess.run(
        [plane.bin / "kubectl", "auth", "whoami", "-o", "json"],
        env={"KUBECONFIG": os.pathsep.join(map(str, files)), "HOME": str(files[0].parent)},
        stdin=subprocess.DEVNULL,
        capture_output=True,
    )


def plugin(folder, script=None, **status):
    answer = json.dumps({"apiVersion": VERSION, "kind": "ExecCredential", "status": status})
    (folder / "plugin").write_text(f"#!/bin/sh\n{script or ''}\necho '{answer}'\n")
    (folder / "plugin").chmod(0o700)
    return {"exec": {"apiVersion": VERSION, "command": "./plugin", "interactiveMode": "Never"}}


@pytest.fixture
def token(cluster):
    return cluster.kubectl("create", "token", "default").stdout.strip()


@pytest.mark.parametrize(
    ("user", "name"),
    [
        (lambda admin, token, folder: {"token": admin, "as": "ann"} | IN_FULL, "ann"),
        (lambda admin, token, folder: plugin(folder, token=admin) | {"as": "ann"}, "ann"),
        (lambda admin, token, folder: plugin(folder, token=token), "default"),
        (lambda admin, token, folder: plugin(folder, token=admin) | {"token": token}, "default"),
    ],
    ids=["impersonation", "plugin and impersonation", "plugin", "token before plugin"],
)
def test_it_is_the_user_that_kubectl_is(plane, token, tmp_path, user, name):
    file = plane.write_kubeconfig(tmp_path / "config", user=user(plane.token, token, tmp_path))

    ours = who(Credentials(file))

    assert ours == json.loads(kubectl_whoami(plane, file).stdout)["status"]["userInfo"]
    assert ours["username"].endswith(name)


@pytest.mark.parametrize(
    ("user", "cause"),
    [
        (lambda folder: plugin(folder, "exit 3"), "plugin exited with code 3"),
        (lambda folder: plugin(folder, "echo Welcome"), "printed no ExecCredential"),
        (lambda folder: plugin(folder), "gave no token or certificate"),
        (
            lambda folder: {
                "exec": plugin(folder)["exec"] | {"command": "x", "installHint": "Ask"}
            },
            "x cannot be run: No such file or directory. Ask",
        ),
        (lambda folder: {"auth-provider": {"name": "gcp"}}, "auth-provider 'gcp'"),
        (lambda folder: {"auth-provider": {"name": "oidc"}}, "no valid id-token"),
        (lambda folder: {"tokenFile": "absent"}, "absent"),
        (lambda folder: {"token": "t", "as-groups": ["a"]}, "need a user in `as`"),
        (lambda folder: {"token": "t", "username": "u"}, "both token and username"),
    ],
)
def test_what_kubectl_refuses_is_refused_by_name(plane, tmp_path, user, cause):
    file = plane.write_kubeconfig(tmp_path / "config", user=user(tmp_path))

    with pytest.raises(ClusterError, match=cause):
        Credentials(file)
    assert kubectl_whoami(plane, file).returncode


def renamed(file, name):
    file.write_text(file.read_text().replace(": test\n", f": {name}\n"))
    return file


def test_the_first_file_chooses_the_context(plane, token, tmp_path, monkeypatch):
    (tmp_path / "empty").touch()
    first = renamed(plane.write_kubeconfig(tmp_path / "first", token), "limited")
    files = (tmp_path / "absent", tmp_path / "empty", first, plane.kubeconfig)
    monkeypatch.setenv("KUBECONFIG", os.pathsep.join(map(str, files)))

    ours = who(Credentials())

    assert ours == json.loads(kubectl_whoami(plane, *files).stdout)["status"]["userInfo"]
    assert ours["username"].endswith(":default")


def test_a_plugin_runs_again_at_expiry_and_in_the_same_context(plane, token, tmp_path):
    soon = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + 4))
    user = plugin(tmp_path, f"echo >> {tmp_path}/runs", token=token, expirationTimestamp=soon)
    file = plane.write_kubeconfig(tmp_path / "config", user=user)
    credentials = Credentials(file)
    before = who(credentials)
    assert (tmp_path / "runs").read_text() == "\n"
    config = yaml.safe_load(file.read_text()) | {"current-context": "admin"}
    config["users"].append({"name": "admin", "user": {"token": plane.token}})
    config["contexts"].append({"name": "admin", "context": {"cluster": "test", "user": "admin"}})
    file.write_text(yaml.safe_dump(config))
    time.sleep(4)

    assert who(credentials) == before
    assert (tmp_path / "runs").read_text() == "\n\n"


def test_an_administrator_who_acts_as_nobody_can_submit_nothing(cluster, tmp_path):
    user = {"token": cluster.plane.token, "as": "nobody"}
    file = cluster.plane.write_kubeconfig(tmp_path / "c", namespace=cluster.namespace, user=user)

    refusal = Shell(cluster.plane, file)("submit", "a", "--image", "i", code=1)

    assert "nobody" in refusal
    assert cluster.widths() == {}
