import logging

import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.objects import GPU
from tests.kube.fake_api import FakeApi
from tests.kube.virtual_time import Clock
from tests.kube.world import World

_STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime"}


@pytest.fixture
def clock(monkeypatch):
    own = Clock()
    own.install(monkeypatch)
    yield own
    own.end_threads()


@pytest.fixture
def api():
    return FakeApi()


@pytest.fixture
def world(clock):
    return World()


@pytest.fixture
def gpus(world):
    """Nodes a and b, of 8 GPUs each, in a pool whose slot is one GPU."""
    world.put(objects.pool("default", slot={GPU: 1}))
    world.put(*(objects.node(name, **{GPU: "8"}) for name in "ab"))
    return world


@pytest.fixture
def logged(caplog):
    """Call it for each line of the log so far, as its level, its message and its fields."""
    caplog.set_level(logging.DEBUG, "hesrpt")

    def fields_of(record):
        return {name: value for name, value in vars(record).items() if name not in _STANDARD_FIELDS}

    return lambda: [(each.levelname, each.getMessage(), fields_of(each)) for each in caplog.records]
