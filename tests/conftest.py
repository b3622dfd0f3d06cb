import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
# For tests/mutants.py, which needs to know only whether a test fails.
settings.register_profile("no-shrinking", settings.get_profile("seeded"), phases=[Phase.generate])
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))

# The folders whose tests run only when the marker of the same name is asked for.
_MARKED_SUITES = ("e2e", "nodes", "versions", "kind", "controllers")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        for suite in _MARKED_SUITES:
            if item.path.is_relative_to(Path(__file__).parent / suite):
                item.add_marker(suite)


@pytest.fixture
def no_checks(monkeypatch):
    """For tests of a job that stays parked, which would otherwise get a turn to check its size."""
    monkeypatch.setattr("hesrpt.inference.patience._LEAST_TIME_LEFT", float("inf"))


@pytest.fixture(scope="session", autouse=True)
def _no_ambient_cluster():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KUBECONFIG", os.devnull)
        patch.delenv("KUBERNETES_SERVICE_HOST", raising=False)
        yield


@pytest.fixture(scope="session")
def public_data():
    """The folder of public traces and workloads, which is not part of the repository."""
    folder = os.environ.get("HESRPT_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public data: set HESRPT_DATA to its folder")
    return Path(folder)
