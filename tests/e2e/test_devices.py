"""GPUs that DRA serves, and that no node lists as allocatable."""

import pytest

from tests.e2e.rig import devices, objects
from tests.e2e.rig.objects import GPU
from tests.e2e.rig.waiting import becomes


@pytest.fixture
def gpus(cluster):
    """Four small ones on one node, two large on another, and devices of another kind."""
    cluster.add_nodes(2)
    cluster.create(
        devices.device_class(),
        devices.resource_slice("node-0", 4),
        devices.resource_slice("node-1", 2, "80Gi"),
        devices.resource_slice("node-1", 8, driver="nic.example.com"),
        objects.pool("default", slot={GPU: 1}),
    )


def state(cluster):
    return {name: (width, cluster.running(name)) for name, width in cluster.widths().items()}


def test_they_are_slots_for_a_job_that_asks_for_an_extended_resource(cluster, operator, gpus):
    cluster.create(devices.claim_template("one"), objects.pod("other", **devices.claiming("one")))
    becomes(cluster.running, 1)

    cluster.submit(objects.job("a", {"requests": {GPU: 1}}))

    becomes(lambda: state(cluster), {"a": (5, 5)})


def test_jobs_that_claim_them_get_only_those_that_match(cluster, operator, gpus):
    cluster.create(devices.claim_template("pair", count=2))
    cluster.create(devices.claim_template("large", devices.at_least("64Gi")))
    cluster.submit(objects.job("pairs", devices.claiming("pair")), "1000h")
    becomes(lambda: state(cluster), {"pairs": (3, 3)})

    cluster.submit(objects.job("large", devices.claiming("large")), "5m")

    becomes(lambda: state(cluster), {"pairs": (2, 2), "large": (2, 2)}, 60)


def test_a_selector_that_cannot_be_evaluated_is_named_and_its_job_still_runs(
    cluster, operator, gpus
):
    unknown = f'ip("10.0.0.1").family() == 4 && device.driver == "{devices.DRIVER}"'
    cluster.create(devices.claim_template("odd", unknown))

    cluster.submit(objects.job("a", devices.claiming("odd")))

    becomes(lambda: state(cluster), {"a": (6, 6)})
    assert cluster.reason("a", "Confined") == "DevicesUnknown"
    assert "10.0.0.1" in cluster.condition("a", "Confined")["message"]
