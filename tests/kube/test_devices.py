"""Which of DRA's devices are counted."""

import pytest

from hesrpt.backends.kube.records.devices import read_claim_template, read_device_class, read_slice
from hesrpt.backends.kube.room.device_table import DeviceTable
from tests.e2e.rig import devices
from tests.e2e.rig.devices import DRIVER
from tests.e2e.rig.objects import GPU


def table(*slices, **options):
    item = devices.device_class(**options)
    item["metadata"]["creationTimestamp"] = "2026-01-01T00:00:00Z"
    return DeviceTable(map(read_slice, slices), {"gpu": read_device_class(item)})


def nodes(*slices, **options):
    return sorted(table(*slices, **options).selection(GPU).nodes.values())


@pytest.mark.parametrize(
    ("selector", "expected"),
    [
        (devices.at_least("41Gi"), ["large"]),
        (f'device.capacity["{DRIVER}"].memory.isLessThan(quantity("50G"))', ["small"]),
        (f'device.attributes["{DRIVER}"].model.lowerAscii() == "a"', ["large", "small"]),
        ('"model" in device.attributes["other.example.com"]', []),
    ],
)
def test_a_selector_picks_devices(selector, expected):
    slices = devices.resource_slice("small", 1), devices.resource_slice("large", 1, "80Gi")

    assert nodes(*slices, selector=selector) == expected
    assert table(*slices, selector=selector).selection(GPU).error == ""


@pytest.mark.parametrize(
    "selector", ["nonsense(", "unknown(1)", "true && " * 5000 + "true", "(" * 999 + "1" + ")" * 999]
)
def test_a_class_that_cannot_be_evaluated_has_no_devices_and_says_why(selector):
    selection = table(devices.resource_slice("a", 1), selector=selector).selection(GPU)

    assert (selection.nodes, "cannot be evaluated" in selection.error) == ({}, True)


@pytest.mark.parametrize(
    "selector", ["1+" * 995 + "1 > 0", "!" * 1990 + "true", "true" + ".a" * 990]
)
def test_the_longest_chains_do_not_overflow_the_stack(selector):
    selection = table(devices.resource_slice("a", 1), selector=selector).selection(GPU)

    assert bool(selection.nodes) != bool(selection.error)


def test_only_the_newest_generation_counts_once_it_is_whole():
    old = devices.resource_slice("a", 4)
    new = devices.resource_slice("a", 1, generation=2)
    partial = devices.resource_slice("a", 1, generation=2, resourceSliceCount=2)

    assert (nodes(old, new), nodes(old, partial), nodes(partial)) == (["a"], ["a"] * 4, [])


def test_a_tainted_device_is_left_out():
    item = devices.resource_slice("a", 2)
    item["spec"]["devices"][0] |= {"taints": [{"key": "broken", "effect": "NoSchedule"}]}

    assert nodes(item) == ["a"]


def test_a_claim_for_all_takes_a_nodes_worth():
    item = devices.claim_template("all")
    item["spec"]["spec"]["devices"]["requests"][0]["exactly"]["allocationMode"] = "All"

    assert table(devices.resource_slice("a", 3)).amounts(read_claim_template(item))[GPU] == 3
