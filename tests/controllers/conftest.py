import pytest

from tests.controllers.rig.plane import PlaneWithControllers
from tests.e2e.conftest import EVERY_KIND, cluster, operator, start_operator  # noqa: F401
from tests.e2e.rig.operator import Release


@pytest.fixture(scope="session")
def plane(tmp_path_factory):
    with PlaneWithControllers(tmp_path_factory.mktemp("controllers")) as running:
        yield running


@pytest.fixture(scope="session")
def release(plane):
    return Release(plane, "hesrpt", {"kinds": EVERY_KIND["kinds"]})
