"""Who holds the Lease, and when a dry-run says that a live operator is at work."""

import pytest

from hesrpt import __version__
from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.observe.lease_holder import read_holder, with_version
from hesrpt.backends.kube.observe.live_operators import LiveOperators
from tests.kube.virtual_time import stamp
from tests.kube.world import malleable_job

LEASES = "/apis/coordination.k8s.io/v1/leases"
AT_WORK = "a live operator is at work: it really resizes jobs, while this dry-run only pretends"
HOLDS = ("WARNING", AT_WORK, {"lease": "system/hesrpt", "holder": "pod-0"})
WROTE = ("WARNING", AT_WORK, {"wrote_status_of": "ns/j"})
STOPPED = ("INFO", "the live operator has stopped renewing its Lease", {"lease": "system/hesrpt"})


@pytest.mark.parametrize(
    ("identity", "version"),
    [
        (with_version("pod-0_5d1f"), __version__),
        ("pod-0_5d1f_v12.3.4rc1+local", "12.3.4rc1+local"),
        ("pod-0_5d1f", "0.1.0"),
    ],
)
def test_a_holders_name_tells_its_pod_and_its_version(identity, version):
    assert read_holder(identity) == ("pod-0", version)


def lease(renewed=0, holder="pod-0"):
    spec = {"holderIdentity": holder} | ({} if renewed is None else {"renewTime": stamp(renewed)})
    return {"metadata": {"namespace": "system", "name": "hesrpt"}, "spec": spec}


@pytest.fixture
def start(clock, world):
    def started(*leases):
        for each in leases:
            world.api.put(LEASES, each)
        operators = LiveOperators(world.api, world.caches.jobs)
        operators.start()
        clock.sleep(0.5)
        return operators

    return started


@pytest.mark.parametrize(
    ("item", "lines"),
    [
        (lease(-15), [HOLDS]),
        (lease(-16), []),
        (lease(16), []),
        (lease(None), []),
        (lease(holder=None), []),
        ({"metadata": lease()["metadata"]}, []),
    ],
)
def test_a_lease_counts_at_first_sight_only_if_it_was_just_renewed(start, logged, item, lines):
    start(item)

    assert logged() == lines


def test_a_renewal_counts_whatever_the_holders_clock_says(clock, world, start, logged):
    start(lease(-999))

    world.api.publish(LEASES, lease(-997))
    clock.sleep(1)

    assert logged() == [HOLDS]


def test_it_is_said_once_when_an_operator_comes_and_once_when_it_goes(clock, world, start, logged):
    start(lease())
    clock.sleep(9)
    world.api.publish(LEASES, lease(10))
    clock.sleep(16)
    assert logged() == [HOLDS]

    clock.sleep(1)
    assert logged() == [HOLDS, STOPPED]

    world.api.retract(LEASES, "hesrpt")
    clock.sleep(5)
    assert logged() == [HOLDS, STOPPED]


def test_an_operator_has_not_stopped_because_its_renewals_cannot_be_seen(
    clock, world, start, logged
):
    start(lease())

    world.api.events += [ApiError(503, "down")] * 999
    clock.sleep(30)

    assert STOPPED not in logged()


def test_without_the_right_to_read_leases_a_written_status_gives_it_away_once(
    clock, world, start, logged
):
    world.api.failures[LEASES] = 403
    world.put(malleable_job({"replicas": 1}))
    start()
    clock.sleep(2)
    assert logged() == []

    for replicas in (2, 3):
        world.put(malleable_job({"replicas": replicas}))
        clock.sleep(1)

    assert logged() == [WROTE]


@pytest.mark.parametrize(
    ("leases", "status", "lines"),
    [([], None, []), ([], {"replicas": 1}, [WROTE]), ([lease()], {"replicas": 1}, [HOLDS])],
)
def test_so_does_a_new_jobs_status_unless_the_lease_has(
    clock, world, start, logged, leases, status, lines
):
    start(*leases)

    world.put(malleable_job(status))
    clock.sleep(1)

    assert logged() == lines


def test_it_reads_only_the_operators_leases_and_can_be_stopped(clock, world, start):
    operators = start()
    assert clock.thread_names() == ["live operators", "watch leases.coordination.k8s.io"]

    operators.stop()
    clock.sleep(0)

    assert world.api.reads == [(LEASES, {"fieldSelector": "metadata.name=hesrpt"})]
    assert (world.api.writes, clock.thread_names()) == ([], [])
