"""Which of DRA's devices are counted."""

import json

import pytest

from hesrpt.backends.kube.records.devices import (
    DeviceClass,
    ResourceSlice,
    read_claim,
    read_claim_template,
    read_device_class,
    read_slice,
)
from hesrpt.backends.kube.room.device_selectors import matching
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
        ('!("memory" in device.capacity["other.example.com"])', ["large", "small"]),
        ("device.driver", []),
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


def with_attributes(node, **attributes):
    item = devices.resource_slice(node, 1)
    item["spec"]["devices"][0]["attributes"] = attributes
    return item


@pytest.mark.parametrize(
    ("comparison", "expected"),
    [
        ('isLessThan(semver("1.10.0"))', ["candidate", "old"]),
        ('compareTo(semver("1.10.0")) == 0', ["release"]),
        ("minor() == 9", ["old"]),
    ],
)
def test_versions_compare_by_number_and_a_release_follows_its_candidates(comparison, expected):
    versions = {"old": "1.9.3", "candidate": "1.10.0-rc-1", "release": "1.10.0+build-7+x"}
    slices = (with_attributes(node, driver={"version": text}) for node, text in versions.items())

    assert nodes(*slices, selector=f'device.attributes["{DRIVER}"].driver.{comparison}') == expected


def test_an_attribute_may_be_of_another_domain_or_have_no_value():
    item = with_attributes("a", **{"example.org/numa": {"int": 1}, "empty": {}})

    assert nodes(item, selector='device.attributes["example.org"].numa == 1') == ["a"]


def test_the_error_quotes_the_selector_and_says_what_is_wrong_with_it():
    selector = "true && " * 250 + "true"

    error = table(devices.resource_slice("a", 1), selector=selector).selection(GPU).error

    why = "ValueError: it has over 2,000 characters"
    assert error == f"the selector {repr(selector)[:200]}... cannot be evaluated ({why})"


def test_a_slice_remembers_only_so_many_verdicts():
    read = read_slice(devices.resource_slice("a", 1))

    for number in range(65):
        assert matching(f"{number} >= 0", read) == ({"gpu-0"}, "")

    assert list(read.verdicts) == ["64 >= 0"]


def test_a_slice_has_the_devices_that_one_node_can_use():
    item = devices.resource_slice("rack", 0, resourceSliceCount=2)
    del item["spec"]["nodeName"], item["spec"]["pool"]["generation"]
    item["spec"]["devices"] = [
        {"name": "own", "nodeName": "a", "taints": [{"effect": "None"}]},
        {"name": "evicting", "nodeName": "a", "taints": [{"effect": "NoExecute"}]},
        {"name": "shared"},
    ]

    assert read_slice(item) == ResourceSlice(DRIVER, "rack", 0, 2, (("own", "a", "[{}, {}]"),))


def test_each_drivers_pool_has_generations_of_its_own():
    other = devices.resource_slice("a", 2, driver="other.example.com", generation=7)

    assert nodes(devices.resource_slice("a", 1), other, selector="true") == ["a"] * 3


def test_a_template_asks_for_its_first_alternative_and_not_for_what_it_only_monitors():
    requests = [
        {"exactly": {"deviceClassName": "gpu", "selectors": [{"cel": {"expression": "true"}}]}},
        {"firstAvailable": [{"deviceClassName": "big", "count": 2}, {"deviceClassName": "small"}]},
        {"exactly": {"deviceClassName": "gpu", "adminAccess": True}},
    ]

    assert read_claim_template({"spec": {"spec": {"devices": {"requests": requests}}}}) == (
        ("gpu", ("true",), 1),
        ("big", (), 2),
    )
    assert read_claim_template({"spec": {"spec": {}}}) == ()


def test_a_claim_is_read_with_its_devices_and_the_pods_that_own_or_use_it():
    result = {"driver": DRIVER, "pool": "a", "device": "gpu-0"}
    owners = [{"kind": "Pod", "name": "owner"}, {"kind": "Job", "name": "j"}]
    status = {
        "allocation": {"devices": {"results": [result, result | {"adminAccess": True}]}},
        "reservedFor": [{"resource": "pods", "name": "user"}, {"resource": "herds", "name": "h"}],
    }

    claim = read_claim({"metadata": {"ownerReferences": owners}, "status": status})

    assert claim == (((DRIVER, "a", "gpu-0"),), ("owner", "user"))
    assert read_claim({"metadata": {}}) == ((), ())


def test_a_class_needs_no_spec():
    assert read_device_class({"metadata": {"creationTimestamp": "then"}}) == ((), "", "then")


def test_requests_add_up_under_each_name_that_a_slot_may_use():
    requests = [("gpu", (), 2), ("gpu", ("true",), 1), ("unknown", (), None)]

    assert table().amounts(requests) == {
        GPU: 3,
        "deviceclass.resource.kubernetes.io/gpu": 3,
        '["gpu"]': 2,
        '["gpu", "true"]': 1,
        '["unknown"]': 1,
    }


@pytest.mark.parametrize(
    ("own", "expected", "has_error"),
    [(devices.at_least("41Gi"), ["large"], False), ("nonsense(", ["large", "small"], True)],
)
def test_a_requests_own_selector_narrows_its_class_unless_it_is_broken(own, expected, has_error):
    slices = devices.resource_slice("small", 1), devices.resource_slice("large", 1, "80Gi")

    selection = table(*slices).selection(json.dumps(["gpu", own]))

    assert (sorted(selection.nodes.values()), bool(selection.error)) == (expected, has_error)


def test_a_class_that_does_not_exist_is_named():
    assert table().selection('["tpu"]') == ({}, "there is no DeviceClass 'tpu'")


def test_the_newest_class_has_an_extended_resource_that_several_claim():
    classes = {"a": DeviceClass((), GPU, "2026"), "b": DeviceClass(("false",), GPU, "2025")}

    both = DeviceTable([read_slice(devices.resource_slice("n", 1))], classes)

    assert both.selection(GPU) == ({(DRIVER, "n", "gpu-0"): "n"}, "")
