import os

import pytest

import hesrpt
from tests.cli.rig.fixtures import *  # noqa: F403


@pytest.fixture
def said():
    """The client's warnings."""
    return []


@pytest.fixture
def client(server, kubeconfig, said):
    return hesrpt.Client(kubeconfig, "test", on_warning=said.append)


@pytest.fixture
def folder(tmp_path):
    """Makes a folder of code from names and contents. A name that ends in / is a folder."""

    def make(files):
        root = tmp_path / "code"
        root.mkdir(exist_ok=True)
        for name, content in files.items():
            path = root / name
            (path if name.endswith("/") else path.parent).mkdir(parents=True, exist_ok=True)
            if not name.endswith("/"):
                path.write_bytes(os.fsencode(content))
        return root

    return make
