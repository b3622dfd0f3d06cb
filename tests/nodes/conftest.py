import pytest

from tests.nodes.rig import cgroups
from tests.nodes.rig.cluster import RealCluster
from tests.nodes.team import Team


def pytest_terminal_summary(terminalreporter, config):
    if config.option.markexpr == "nodes":
        terminalreporter.write_line(f"The kubelets ran on cgroup v{cgroups.version()}.")


@pytest.fixture(scope="session")
def real_cluster(tmp_path_factory):
    with RealCluster(tmp_path_factory.mktemp("nodes")) as running:
        yield running


@pytest.fixture
def team(real_cluster):
    own = Team(real_cluster)
    yield own
    print(own.diagnostics())
    own.clean_up()
