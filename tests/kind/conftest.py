import pytest

from tests.kind.terminal import CLUSTER, Terminal


@pytest.fixture(scope="session")
def session_terminal(tmp_path_factory):
    own = Terminal(tmp_path_factory.mktemp("kind"))
    if CLUSTER in own.run("kind get clusters").splitlines():
        pytest.exit(
            f"These tests would stop and delete your kind cluster {CLUSTER}. "
            "If you can spare it, run `make kind-delete` first.",
            returncode=1,
        )
    yield own
    own.run("make kind-delete")


@pytest.fixture
def terminal(session_terminal):
    """The cluster stays from one test to the next, so each target meets what the others left."""
    yield session_terminal
    print(session_terminal.diagnostics())
    assert session_terminal.own_kubeconfig_is_untouched()
