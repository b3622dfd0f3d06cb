"""`hesrpt submit` with a choice of pools."""

import pytest

from hesrpt.client.options import checked
from hesrpt.client.pool_flags import pool_fields
from tests.cli.rig.objects import node, pool

SUBMIT = "submit train --image trainer --work-queue"
GPU = "nvidia.com/gpu"
BOTH = {"pools": ["a100", "h100"], "speeds": {"h100": 2.1}}


@pytest.fixture(autouse=True)
def types(server):
    tolerations = [{"key": "gpu", "operator": "Exists"}]
    for name, cpu in (("a100", 1), ("h100", 2)):
        slot, labels = {GPU: 1, "cpu": cpu}, {"gpu": name}
        server.add(pool(name, slot=slot, nodeSelector=labels, tolerations=tolerations))
        server.add(node(name, labels=labels | {"zone": name}, has={GPU: "4"}))
    server.add(pool("amd", slot={"amd.com/gpu": 1, "cpu": 1}, nodeSelector={"gpu": "amd"}))


@pytest.mark.parametrize("flags", ["--pool a100 --pool h100", "--pools a100,h100"])
def test_the_job_waits_for_a_route_with_pods_that_fit_either_pool(run, flags):
    job, malleable_job, *_ = run(f"{SUBMIT} -o json {flags} --speeds h100=2.1").data["items"]

    pod = job["spec"]["template"]["spec"]
    assert job["spec"]["suspend"] is True
    assert pod.keys().isdisjoint({"nodeSelector", "tolerations"})
    assert pod["containers"][0]["resources"]["requests"] == {GPU: "1", "cpu": "1"}
    assert malleable_job["spec"].items() >= BOTH.items()


def test_one_pool_is_no_choice(run):
    job, malleable_job, *_ = run(f"{SUBMIT} -o json --pools h100").data["items"]

    assert "suspend" not in job["spec"]
    assert job["spec"]["template"]["spec"]["nodeSelector"] == {"gpu": "h100"}
    assert malleable_job["spec"]["pool"] == "h100"


def test_python_takes_a_list_and_a_mapping():
    assert pool_fields(checked(BOTH)) == BOTH


@pytest.mark.parametrize(("zone", "code"), [("h100", 0), ("moon", 2)])
def test_only_an_obstacle_in_every_pool_stops_it(run, zone, code):
    ran = run(f"{SUBMIT} --pools a100,h100 --node-selector zone={zone}")

    assert ran.code == code
    assert "No node of pool a100 matches" in ran.err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--pool a100 --pools a100,h100", "not both"),
        ("--pool a100 --pool a100", "--pool: pool 'a100' is named twice"),
        ("--pools a100,b200", "no valid MalleablePool 'b200'"),
        ("--pools a100,amd", "one pod cannot run in both"),
        ("--pool a100 --speeds a100=2", "--speeds: needs several pools"),
        ("--pools a100,h100 --speeds t4=2", "'t4', which is not one of"),
        ("--pools a100,h100 --speeds h100=0", "--speeds: the speed in 'h100' must be"),
        ("--pools a100,h100 --queue main", "--queue takes one pool"),
    ],
)
def test_a_wrong_choice_creates_nothing(run, server, flags, words):
    ran = run(f"{SUBMIT} {flags}")

    assert (ran.code, server.writes) == (2, [])
    assert words in ran.err


def test_a_replica_that_no_node_of_any_pool_can_hold_gets_a_warning(run):
    ran = run(f"{SUBMIT} --pools h100,a100 --gpus 8")

    assert (ran.code, ran.err.count("asks for more than any node")) == (0, 2)
