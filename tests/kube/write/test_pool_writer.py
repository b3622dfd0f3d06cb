import pytest

from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.write.pool_writer import PoolWriter
from hesrpt.control.pool_status import PoolStatus
from hesrpt.model.reasons import Problem, Reason
from tests.e2e.rig import objects
from tests.kube.virtual_time import stamp
from tests.kube.world import stored

POOL = objects.pool("gpu")
COUNTS = {"slots": 4, "usedSlots": 0, "jobs": 0}
OVERLAP, LACK = Problem(Reason.TEAMS_OVERLAP, "both"), Problem(Reason.DEVICES_UNKNOWN, "none")


@pytest.fixture
def writer(world):
    world.put(POOL)
    return PoolWriter(world.api, world.caches.pools)


def written(clock, world, seconds=10):
    clock.sleep(seconds)
    return [patch[1]["value"] for _, _, patch in world.api.writes]


def test_each_status_names_the_version_that_the_one_before_has_left(clock, world, writer):
    for slots in (4, 5):
        writer.store("gpu", PoolStatus(slots))
        clock.sleep(1)

    assert world.api.writes == [
        (
            "PATCH",
            "/apis/hesrpt.io/v1alpha1/malleablepools/gpu/status",
            [
                {"op": "replace", "path": "/metadata/resourceVersion", "value": version},
                {"op": "add", "path": "/status", "value": COUNTS | {"slots": slots}},
            ],
        )
        for version, slots in (("1", 4), ("2", 5))
    ]
    assert world.caches.pools.get(("", "gpu")).status == PoolStatus(5)


def test_a_busy_pool_is_written_four_times_a_second_at_most(clock, world, writer):
    for slots in range(8):
        writer.store("gpu", PoolStatus(slots))
        clock.sleep(0.125)

    assert [each["slots"] for each in written(clock, world)] == [0, 1, 3, 5, 7]


def test_nothing_is_written_that_is_there_already_or_has_no_object(clock, world, writer):
    world.put(POOL | {"status": COUNTS})

    writer.sync()
    writer.store("gpu", PoolStatus(4))
    writer.store("default", PoolStatus(4))

    assert written(clock, world) == []


def test_a_status_is_sent_once_however_often_the_pools_are_looked_at(clock, writer):
    writer.store("gpu", PoolStatus(4))
    clock.sleep(1)

    writer.sync()

    assert len(writer.outbox) == 0


@pytest.mark.parametrize("is_gap_seen", [True, False])
def test_a_pool_that_was_made_again_gets_its_status_again(clock, world, writer, is_gap_seen):
    writer.store("gpu", PoolStatus(4))
    clock.sleep(1)
    if is_gap_seen:
        world.delete(POOL)
        writer.sync()

    world.put(stored(POOL, creationTimestamp=stamp(0 if is_gap_seen else 1)))
    writer.sync()

    assert written(clock, world) == [COUNTS, COUNTS]


def test_a_pool_that_was_deleted_before_its_turn_is_not_written(clock, world, writer, logged):
    writer.store("gpu", PoolStatus(4))
    world.delete(POOL)

    assert (written(clock, world), logged()) == ([], [])


@pytest.mark.parametrize(("status", "attempts"), [(404, 1), (409, 2)])
def test_a_write_is_retried_unless_the_pool_has_gone(clock, world, writer, status, attempts):
    world.api.answers["PATCH"].append(ApiError(status, "no"))

    writer.store("gpu", PoolStatus(4))

    assert written(clock, world) == [COUNTS] * attempts


@pytest.mark.parametrize(("status", "slots"), [(None, 0), (COUNTS, 4)])
def test_a_pool_that_the_cycle_never_sees_is_told_its_error(clock, world, writer, status, slots):
    world.put(objects.pool("gpu", slot={"cpu": "0"}) | {"status": status})

    writer.sync()

    message = "spec.slot: every amount must be above 0. Correct it."
    problems = [{"reason": "PoolInvalid", "message": message}]
    assert written(clock, world) == [COUNTS | {"slots": slots, "problems": problems}]


@pytest.mark.parametrize(
    ("slots", "why", "messages"),
    [(0, LACK, ["both", "none"]), (1, LACK, ["both"]), (0, None, ["both"])],
)
def test_a_pool_without_slots_is_told_why_if_that_is_known(clock, world, slots, why, messages):
    world.put(POOL)
    writer = PoolWriter(world.api, world.caches.pools, lambda spec: {"gpu": why}[spec.name])

    writer.store("gpu", PoolStatus(slots, problems=(OVERLAP,)))

    [status] = written(clock, world)
    assert [each["message"] for each in status["problems"]] == messages
