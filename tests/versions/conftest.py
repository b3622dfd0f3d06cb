"""Each test here runs on each minor version of Kubernetes that HESRPT_VERSIONS names."""

import os

import pytest

from tests.e2e import conftest as e2e
from tests.e2e.rig.control_plane import ControlPlane
from tests.e2e.rig.operator import Release
from tests.e2e.rig.servers import oldest_supported, servers
from tests.e2e.rig.shell import shell_with_role

VERSIONS = os.environ.get("HESRPT_VERSIONS", "").split() or [oldest_supported()]

cluster = e2e.cluster


@pytest.fixture(scope="session", params=VERSIONS)
def plane(request, tmp_path_factory):
    with ControlPlane(tmp_path_factory.mktemp("plane"), servers(request.param)) as running:
        assert running.client().get("/version")["gitVersion"].startswith(f"v{request.param}.")
        yield running


@pytest.fixture
def minor(plane):
    """29 on Kubernetes 1.29."""
    return int(plane.client().get("/version")["gitVersion"].split(".")[1])


@pytest.fixture
def release(plane):
    installed = Release(plane, "hesrpt", {})
    yield installed
    installed.uninstall()


@pytest.fixture
def operator(cluster, release, tmp_path):
    """Fails the test if it logged an exception."""
    started = release.start(tmp_path / "operator")
    try:
        yield started.await_ready()
    finally:
        started.kill()
        print(started.log()[-20_000:])
    cluster.api.delete(release.lease_path)
    assert "Traceback" not in started.log()


@pytest.fixture
def owner(cluster, tmp_path):
    return shell_with_role(cluster, tmp_path, "admin")
