import pytest

from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.records.history import config_map_of, name_of
from hesrpt.backends.kube.write.history_store import HistoryStore
from hesrpt.inference.history import Record, Run
from tests.kube.virtual_time import START
from tests.kube.world import World

RUN = Run("5d1f", START, "train", 8, 900.0)
RECORD = Record("gpu", "vision", (RUN,))
CONFIG_MAPS = "/api/v1/namespaces/system/configmaps"
PATH = f"{CONFIG_MAPS}/{name_of(RECORD)}"


@pytest.fixture
def world(clock):
    return World(history_namespace="system")


def opened(world, *config_maps):
    for each in config_maps:
        world.api.put(CONFIG_MAPS, each)
    world.caches.load()
    return HistoryStore(world.api, world.caches)


def writes_after_a_run(clock, world, store):
    store.history.add("gpu", "vision", RUN)
    clock.sleep(10)
    return world.api.writes


def test_what_was_stored_is_there_at_the_start_of_a_term(world):
    assert opened(world, config_map_of(RECORD)).history.of_pool("gpu") == {"vision": RECORD}


@pytest.mark.parametrize(
    ("errors", "requests"),
    [
        ([], [("PATCH", PATH)]),
        ([404], [("PATCH", PATH), ("POST", CONFIG_MAPS)]),
        ([503], [("PATCH", PATH), ("PATCH", PATH)]),
    ],
)
def test_a_record_is_patched_or_else_created(clock, world, errors, requests):
    world.api.answers["PATCH"] += [ApiError(status, "no") for status in errors]

    writes = writes_after_a_run(clock, world, opened(world))

    assert writes == [(*request, config_map_of(RECORD)) for request in requests]


def test_a_record_without_runs_is_deleted(clock, world):
    opened(world).outbox.put(name_of(RECORD), RECORD._replace(runs=()))
    clock.sleep(0)

    assert world.api.writes == [("DELETE", PATH, None)]


def test_a_damaged_record_is_named_and_its_text_is_kept_beside_the_new_one(clock, world, logged):
    store = opened(world, config_map_of(RECORD) | {"data": {"record.json": "[]"}})

    writes = writes_after_a_run(clock, world, store)

    assert writes == [("PATCH", PATH, config_map_of(RECORD, damaged="[]"))]
    fields = {"config_map": name_of(RECORD), "error": "record.json: must be a mapping"}
    assert logged() == [("WARNING", "a damaged history record is set aside", fields)]


def test_history_that_could_not_be_read_is_not_overwritten(clock, world, logged):
    world.api.failures[CONFIG_MAPS] = 403

    assert writes_after_a_run(clock, world, opened(world)) == []
    assert logged() == [("WARNING", "history is kept in memory only", {"error": "refused"})]


def test_without_a_namespace_for_it_history_lasts_one_term(clock):
    world = World()
    store = opened(world)

    assert writes_after_a_run(clock, world, store) == []
    assert store.history.of_pool("gpu") == {"vision": RECORD}
