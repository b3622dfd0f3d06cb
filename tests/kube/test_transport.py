"""Which servers are trusted, and how a proxy is used. Under `make e2e`, kubectl must agree."""

import json
import os
import socket
import subprocess
import sys
import warnings
from types import SimpleNamespace

import pytest
import urllib3.util.ssl_
import yaml

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.client.credentials import Credentials
from hesrpt.model.errors import ClusterError
from tests.e2e.rig.binaries import binaries
from tests.kube.servers import (
    AUTHORITY,
    NAMES,
    PRIVATE_NAME,
    HttpProxy,
    SocksProxy,
    WhoAmI,
    certificate,
    serving,
)


@pytest.fixture(autouse=True)
def _surroundings(monkeypatch):
    """No proxy of the machine's, no look-up of names, and the strict defaults of Python 3.13."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    resolve = socket.getaddrinfo

    def only_loopback(host, *arguments, **options):
        if host != "127.0.0.1":
            raise socket.gaierror(f"{host} was looked up here")
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)
    newer = SimpleNamespace(**vars(sys) | {"version_info": max(sys.version_info[:3], (3, 13, 0))})
    monkeypatch.setattr(urllib3.util.ssl_, "sys", newer)


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pki")
    root = certificate(folder, "root", AUTHORITY)
    middle = certificate(folder, "middle", AUTHORITY, root)
    return SimpleNamespace(
        root=root,
        middle=middle,
        stranger=certificate(folder, "stranger", AUTHORITY),
        server=certificate(folder, "server", NAMES, root),
        below_middle=certificate(folder, "below", NAMES, middle),
        misnamed=certificate(folder, "misnamed", "subjectAltName=DNS:other.invalid", root),
        ann=certificate(folder, "ann", "extendedKeyUsage=clientAuth", root),
    )


@pytest.fixture
def kubeconfig(tmp_path):
    def write(server, authority, host="127.0.0.1", user=None, **fields):
        cluster = {name.replace("_", "-"): value for name, value in fields.items()}
        cluster |= {"server": f"https://{host}:{server.port}"}
        cluster |= {"certificate-authority": str(authority)} if authority else {}
        config = {
            "clusters": [{"name": "c", "cluster": cluster}],
            "users": [{"name": "u", "user": user or {"token": "t"}}],
            "contexts": [{"name": "c", "context": {"cluster": "c", "user": "u"}}],
            "current-context": "c",
        }
        (tmp_path / "config").write_text(yaml.safe_dump(config))
        return tmp_path / "config"

    return write


def ask_hesrpt(file):
    return Api(Credentials(file)).attempt("GET", "/who")["user"]


def ask_kubectl(file):
    command = [binaries() / "kubectl", f"--kubeconfig={file}", "get", "--raw=/who"]
    done = subprocess.run(command, env={"HOME": file.parent}, capture_output=True, text=True)
    if done.returncode:
        raise ApiError(0, done.stderr)
    return json.loads(done.stdout)["user"]


each_client = pytest.mark.parametrize(
    "ask", [ask_hesrpt, pytest.param(ask_kubectl, marks=pytest.mark.e2e)]
)


@each_client
def test_an_older_authority_is_trusted(ask, pki, kubeconfig):
    with serving(WhoAmI, pki.server) as server:
        assert ask(kubeconfig(server, pki.root)) == "anonymous"

        # urllib3 alone refuses it, so these certificates do show the difference.
        with pytest.raises(urllib3.exceptions.SSLError, match="Authority Key Identifier"):
            urllib3.PoolManager(ca_certs=str(pki.root), retries=False).request(
                "GET", f"https://127.0.0.1:{server.port}"
            )


@each_client
def test_the_authority_need_not_be_a_root(ask, pki, kubeconfig, monkeypatch):
    monkeypatch.setattr(urllib3.util.ssl_, "sys", sys)
    with serving(WhoAmI, pki.below_middle) as server:
        assert ask(kubeconfig(server, pki.middle)) == "anonymous"


@each_client
@pytest.mark.parametrize(
    ("own", "trusted"), [("server", "stranger"), ("server", None), ("misnamed", "root")]
)
def test_another_authority_or_name_is_refused_unless_told_not_to_verify(
    ask, pki, kubeconfig, own, trusted
):
    with serving(WhoAmI, getattr(pki, own)) as server:
        with pytest.raises(ApiError, match="certificate"):
            ask(kubeconfig(server, trusted and getattr(pki, trusted)))
        with warnings.catch_warnings(action="ignore"):
            assert ask(kubeconfig(server, None, insecure_skip_tls_verify=True)) == "anonymous"


def test_without_an_authority_the_systems_are_trusted(pki, kubeconfig, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(pki.root))
    with serving(WhoAmI, pki.server) as server:
        assert ask_hesrpt(kubeconfig(server, None)) == "anonymous"


@each_client
def test_a_client_certificate_and_a_servers_other_name_are_used(ask, pki, kubeconfig):
    user = {"client-certificate": str(pki.ann), "client-key": str(pki.ann.with_suffix(".key"))}
    with serving(WhoAmI, pki.misnamed, client_authority=pki.root) as server:
        file = kubeconfig(server, pki.root, user=user, tls_server_name="other.invalid")

        assert ask(file) == "ann"


@each_client
@pytest.mark.parametrize(("in_url", "login"), [("", ""), ("ann:p%40ss@", "ann:p@ss")])
@pytest.mark.parametrize("scheme", ["socks5", "http", "https"])
def test_the_proxy_gets_the_login_and_resolves_the_servers_name(
    ask, pki, kubeconfig, scheme, in_url, login
):
    handler = SocksProxy if scheme == "socks5" else HttpProxy
    with (
        serving(WhoAmI, pki.server) as server,
        serving(handler, pki.server if scheme == "https" else None) as proxy,
    ):
        url = f"{scheme}://{in_url}127.0.0.1:{proxy.port}"

        assert ask(kubeconfig(server, pki.root, PRIVATE_NAME, proxy_url=url)) == "anonymous"
        assert set(proxy.asked) == {(PRIVATE_NAME, login)}


@pytest.mark.parametrize(("prefix", "handler"), [("socks5://", SocksProxy), ("", HttpProxy)])
def test_the_environment_may_name_the_proxy(pki, kubeconfig, monkeypatch, prefix, handler):
    with serving(WhoAmI, pki.server) as server, serving(handler) as proxy:
        monkeypatch.setenv("HTTPS_PROXY", f"{prefix}127.0.0.1:{proxy.port}")

        assert ask_hesrpt(kubeconfig(server, pki.root, PRIVATE_NAME)) == "anonymous"


def test_what_cannot_be_used_is_named_without_a_password(pki, kubeconfig, tmp_path):
    (tmp_path / "junk").write_text("junk")
    mismatched = {"client-certificate": str(pki.ann), "client-key": str(tmp_path / "junk")}
    with serving(WhoAmI, pki.server) as server:
        for authority, options, cause in (
            (pki.root, {"proxy_url": "ftp://ann:secret@127.0.0.1"}, "http, https or socks5"),
            (pki.root, {"proxy_url": "socks5://ann:secret@127.0.0.1:x"}, "not a valid URL"),
            (tmp_path / "junk", {}, "certificate authority cannot be read"),
            (pki.root, {"user": mismatched}, "client certificate and key cannot be used"),
        ):
            with pytest.raises(ClusterError, match=cause) as refusal:
                Credentials(kubeconfig(server, authority, **options))
            assert "secret" not in str(refusal.value)
