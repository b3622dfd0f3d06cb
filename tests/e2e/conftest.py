from itertools import count

import pytest

from tests.e2e.rig import custom_kinds
from tests.e2e.rig.cluster import Cluster
from tests.e2e.rig.control_plane import ControlPlane
from tests.e2e.rig.operator import Release
from tests.e2e.rig.proxy import FaultProxy
from tests.e2e.rig.shell import shell_with_role

EVERY_KIND = {
    "kinds": dict.fromkeys(
        ("pytorchJob", "mpiJob", "rayCluster", "leaderWorkerSet", "daskWorkerGroup", "jobSet"), True
    ),
    "scaleKinds": [
        {"apiVersion": "apps/v1", "plural": "replicasets", "kind": "ReplicaSet", "parkable": True},
        {"apiVersion": "example.com/v1", "plural": "swarms", "kind": "Swarm"},
    ],
}


@pytest.fixture(scope="session")
def plane(tmp_path_factory):
    with ControlPlane(tmp_path_factory.mktemp("plane")) as running:
        yield running


@pytest.fixture(scope="session")
def release(plane):
    installed = Release(plane, "hesrpt", EVERY_KIND)
    custom_kinds.install(plane)
    return installed


@pytest.fixture(scope="session")
def dry_release(plane, release):
    values = {"dryRun": {"enabled": True}, "crds": {"install": False}, "aggregateRoles": False}
    return Release(plane, "hesrpt-dry-run", values)


@pytest.fixture
def bare_plane(tmp_path):
    """A control plane of the test's own, with nothing installed."""
    folder = tmp_path / "plane"
    folder.mkdir()
    with ControlPlane(folder) as running:
        yield running


@pytest.fixture
def cluster(plane, release):
    own = Cluster(plane)
    yield own
    own.clean_up()


@pytest.fixture
def start_operator(cluster, release, tmp_path):
    """Starts operators, and fails the test if one of them logged an exception."""
    started, numbers = [], count()

    def start(*arguments, of=release, wait=True, **options):
        started.append(of.start(tmp_path / f"operator-{next(numbers)}", *arguments, **options))
        return started[-1].await_ready() if wait else started[-1]

    yield start
    for operator in started:
        operator.kill()
        print(operator.log()[-20_000:])
    cluster.api.delete(release.lease_path)
    cluster.api.delete(release.history_path)
    assert not any("Traceback" in operator.log() for operator in started)


@pytest.fixture
def operator(start_operator):
    return start_operator()


@pytest.fixture
def user(cluster, tmp_path):
    return shell_with_role(cluster, tmp_path, "edit")


@pytest.fixture
def new_proxy(plane):
    proxies = []

    def new():
        proxies.append(FaultProxy(plane))
        return proxies[-1]

    yield new
    for each in proxies:
        each.close()


@pytest.fixture
def proxy(new_proxy):
    return new_proxy()
