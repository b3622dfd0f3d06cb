"""The table of docs/install.md: each feature works from the version given, and no sooner."""

import re

import pytest
import yaml

from hesrpt.backends.kube.features import DEVICE_CLAIMS, DEVICES_AS_RESOURCES, FEATURES
from tests.e2e.rig import devices, objects
from tests.e2e.rig.binaries import ROOT
from tests.e2e.rig.objects import GPU
from tests.e2e.rig.waiting import becomes, until

DRA = "/apis/resource.k8s.io/v1"
POOLS = "/apis/hesrpt.io/v1alpha1/malleablepools"


def documented_minor(feature):
    page = (ROOT / "docs" / "install.md").read_text()
    return int(re.search(rf"(?m)^\|[^|]*{feature}[^|]*\| 1\.(\d+) \|", page)[1])


def dropped(sent, stored):
    """The names of the fields that were sent, and that the server did not keep."""
    if isinstance(sent, list):
        return [name for pair in zip(sent, stored, strict=True) for name in dropped(*pair)]
    if isinstance(sent, dict):
        within = [name for key in sent if key in stored for name in dropped(sent[key], stored[key])]
        return [key for key in sent if sent[key] and key not in stored] + within
    return []


def test_submit_refuses_torchrun_where_its_success_policy_is_dropped(cluster, owner, minor):
    def lost_from(*flags):
        text = owner("submit", "train", "--image=trainer:1", "--dry-run", *flags)
        return [
            name
            for sent in yaml.safe_load_all(text)
            for path in [cluster.path(sent["apiVersion"], sent["kind"])]
            for name in dropped(sent, cluster.api.call("POST", f"{path}?dryRun=All", sent))
        ]

    assert lost_from("--completions=9", "--run-as-user=1000", "--queue=main") == []
    torchrun = ("--torchrun", "--", "train.py")
    is_new_enough = minor >= documented_minor("--torchrun")
    assert lost_from(*torchrun) == ([] if is_new_enough else ["successPolicy"])
    if not is_new_enough:
        words = owner("submit", "train", "--image=trainer:1", *torchrun, code=2)
        assert "needs Kubernetes 1.31 or later" in words
        assert cluster.widths() == {}
    owner("submit", "train", "--image=trainer:1", *["--force"] * (not is_new_enough), *torchrun)


def test_the_table_has_the_versions_that_the_messages_give():
    rows = ("--torchrun", "ResourceClaimTemplate", "extendedResourceName")

    assert list(map(documented_minor, rows)) == [each.minor for each in FEATURES]


def test_a_pool_of_dra_devices_has_slots_or_says_what_it_needs(request, cluster, owner, minor):
    def status(pool):
        return cluster.api.get(f"{POOLS}/{pool}").get("status", {})

    def advice(pool):
        return " ".join(each["message"] for each in status(pool).get("problems", ()))

    for pool, resource in (("named", GPU), ("class", "deviceclass.resource.kubernetes.io/gpu")):
        cluster.add_nodes(1, pool, labels={"pool": pool})
        cluster.create(objects.pool(pool, nodeSelector={"pool": pool}, slot={resource: 1}))
    if minor >= DEVICE_CLAIMS.minor:
        slices = [devices.resource_slice(f"{pool}-0", 3) for pool in ("named", "class")]
        cluster.create(devices.device_class(), *slices)
    request.getfixturevalue("operator")

    for pool, feature in (("named", DEVICES_AS_RESOURCES), ("class", DEVICE_CLAIMS)):
        if minor >= feature.minor:
            becomes(lambda pool=pool: (status(pool).get("slots"), advice(pool)), (3, ""))
        else:
            assert feature.requirement in until(lambda pool=pool: advice(pool))
    if minor < DEVICES_AS_RESOURCES.minor:
        needs = DEVICES_AS_RESOURCES.requirement
        assert needs in owner("submit", "a", "--image=i", "--pool=class", code=2)
        assert needs in owner.run("submit", "a", "--image=i", "--pool=named").stderr


def test_devices_can_be_claimed(request, cluster, minor):
    is_served = cluster.api.find(DRA) is not None
    assert is_served == (minor >= documented_minor("ResourceClaimTemplate"))
    if not is_served:
        return
    cluster.add_nodes(1)
    cluster.create(devices.device_class(), devices.resource_slice("node-0", 3))
    cluster.create(objects.pool("default", slot={"cpu": 1}), devices.claim_template("one"))
    request.getfixturevalue("operator")

    cluster.submit(objects.job("a", devices.claiming("one") | {"requests": {"cpu": 1}}))

    becomes(lambda: (cluster.widths(), cluster.running()), ({"a": 3}, 3), 60)


def test_a_device_class_can_stand_for_an_extended_resource(cluster, minor):
    if cluster.api.find(DRA) is None:
        pytest.skip("this version has no DeviceClass")

    stored = cluster.api.call("POST", f"{DRA}/deviceclasses?dryRun=All", devices.device_class())

    is_kept = stored["spec"].get("extendedResourceName") == GPU
    assert is_kept == (minor >= documented_minor("extendedResourceName"))
