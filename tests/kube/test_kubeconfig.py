"""What needs no server. tests/e2e/test_kubeconfig.py holds the rest against kubectl."""

import base64
import json

import pytest
import yaml

from hesrpt.backends.kube.client.auth_plugins import resolved_user
from hesrpt.backends.kube.client.kubeconfig import read_context
from hesrpt.model.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(server="https://127.0.0.1:1", user=None, names="me"):
        config = {
            "clusters": [{"name": "c", "cluster": {"server": server}}],
            "users": [{"name": "me", "user": user}],
            "contexts": [{"name": "c", "context": {"cluster": "c", "user": names}}],
        }
        (tmp_path / "config").write_text(yaml.safe_dump(config), encoding="utf-16")
        return read_context([tmp_path / "config"], "c")

    return read


def test_no_credential_is_sent_in_the_clear(read):
    user = {"token": "secret", "as": "ann"}

    assert read(user=user).user == user
    assert read("http://127.0.0.1:1", user).user == {"as": "ann"}


def test_a_user_that_is_missing_matters_only_where_it_would_be_used(read):
    assert read("127.0.0.1:1", names="you").user == {}
    with pytest.raises(InputError, match="no user named 'you'"):
        read(names="you")


def test_an_oidc_token_is_used_until_it_expires(read):
    def user_with(expiry):
        claims = base64.urlsafe_b64encode(json.dumps({"exp": expiry}).encode()).rstrip(b"=")
        config = {"id-token": f"header.{claims.decode()}.signature"}
        return resolved_user(read(user={"auth-provider": {"name": "oidc", "config": config}}))

    user, expiry = user_with(2**40)
    assert (user["token"][:7], expiry) == ("header.", 2**40)
    with pytest.raises(InputError, match="any kubectl command renews it"):
        user_with(1)
