"""Jobs that name two types of GPU, under the real Job controller and the real scheduler."""

import json
from pathlib import Path

import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.client import RefusedError
from tests.e2e.rig.waiting import becomes, stays, until

BOTH = {"pools": ["a100", "h100"], "speeds": {"h100": 2}}
ONE_GPU = {"requests": {objects.GPU: "1"}}
EXAMPLE = Path(__file__).parents[2] / "manifests/examples/gpu-types.yaml"
H100_ONLY = {"key": "h100", "operator": "Exists"}


@pytest.fixture
def types(cluster):
    """Two GPUs of each type. The H100s are tainted, and their pool tolerates that."""
    for name, taints in (("a100", ()), ("h100", ("h100",))):
        cluster.add_nodes(1, name, labels={"gpu": name}, taints=taints, **{objects.GPU: "2"})
        spec = {"nodeSelector": {"gpu": name}, "slot": {objects.GPU: 1}, "maxWeight": 1e6}
        cluster.create(objects.pool(name, **spec, tolerations=[H100_ONLY] * len(taints)))


def hold_the_h100s(cluster):
    pods = ONE_GPU | {"nodeSelector": {"gpu": "h100"}, "tolerations": [H100_ONLY]}
    fixed = {"minReplicas": 2, "parkable": False, "weight": 1e6}
    cluster.submit(objects.job("holder", pods), "10h", pool="h100", **fixed)


def nodes_of(cluster, name):
    pods = (pod for pod in cluster.pods() if pod["metadata"]["labels"]["job-name"] == name)
    return sorted(pod["spec"].get("nodeName", "") for pod in pods)


def pool_column(cluster):
    header, *rows = cluster.kubectl("get", "mjobs", "-o", "wide").stdout.splitlines()
    return {row.split()[0]: row[header.index("POOL") :].split()[0] for row in rows}


@pytest.mark.usefixtures("types", "operator")
def test_a_job_that_names_two_types_runs_on_the_free_one(cluster, user):
    hold_the_h100s(cluster)
    becomes(lambda: cluster.running("holder"), 2)

    flags = "--image=trainer --pool=a100 --pool=h100 --speeds=h100=2 --size=1h --work-queue"
    user("submit", "train", *flags.split())

    becomes(lambda: nodes_of(cluster, "train"), ["a100-0"] * 2)
    becomes(lambda: pool_column(cluster), {"holder": "h100", "train": "a100"})
    assert json.loads(user("status", "train", "-o", "json"))["jobs"][0]["pool"] == "a100"
    assert "It was routed to pool a100" in user("explain", "train")

    # A second run is routed afresh, and by now the faster type is free.
    cluster.complete("holder")
    becomes(cluster.running, 2)
    for pod in cluster.pods():
        cluster.end_pod(pod)
    becomes(lambda: cluster.phase("train"), "Succeeded")
    user("rerun", "train")
    becomes(lambda: nodes_of(cluster, "train"), ["h100-0"] * 2)


@pytest.mark.usefixtures("types", "operator")
def test_a_short_job_gets_quota_from_a_long_one_in_its_slower_pool(cluster, user):
    cluster.kubectl("create", "quota", "team", f"--hard=requests.{objects.GPU}=1")
    until(lambda: cluster.api.get(cluster.path("v1", "ResourceQuota", "team"))["status"])
    flags = ("--image=trainer", "--pools=a100,h100", "--work-queue")
    user("submit", "long", "--size=100h", "--speeds=h100=2", *flags)
    becomes(lambda: nodes_of(cluster, "long"), ["h100-0"])

    user("submit", "short", "--size=5m", "--speeds=a100=3", *flags)

    becomes(lambda: (nodes_of(cluster, "long"), nodes_of(cluster, "short")), ([], ["h100-0"]), 90)


@pytest.mark.usefixtures("types")
def test_a_parked_job_moves_once_its_pods_have_gone_even_under_a_new_operator(
    cluster, start_operator, release, user
):
    first = start_operator()
    annotations = {"hesrpt.io/pools": "a100,h100,gone", "hesrpt.io/speeds": "h100:2"}
    job = objects.job("train", ONE_GPU | {"stop_delay": 8}, suspend=True, parallelism=5)
    job["metadata"] |= {"labels": {"hesrpt.io/pool": "a100"}, "annotations": annotations}
    cluster.create(job)
    becomes(lambda: nodes_of(cluster, "train"), ["h100-0"] * 2)
    becomes(lambda: cluster.status("train").get("readyReplicas"), 2)
    [obstacle] = cluster.status("train")["routing"]["obstacles"]
    assert "no MalleablePool gone" in obstacle
    cluster.edit("train", size="2h", resizeCost=0)

    hold_the_h100s(cluster)
    becomes(lambda: cluster.running("train"), 0)
    first.kill()
    cluster.api.delete(release.lease_path)
    start_operator()
    seen = set()
    until(lambda: seen.add(nodes := tuple(nodes_of(cluster, "train"))) or nodes == ("a100-0",) * 2)

    assert ("h100-0",) * 2 in seen, "the new operator came too late to be tested"
    assert not any({"a100-0", "h100-0"} <= set(nodes) for nodes in seen)
    spec = cluster.get(job)["spec"]
    assert (spec["suspend"], spec["template"]["spec"].get("tolerations")) == (False, None)
    becomes(lambda: cluster.status("train")["pool"], "a100")
    becomes(lambda: cluster.running("holder"), 2)

    def pools_billed():
        rows = user.json("usage", "--by=job,pool")["usage"]
        return {row["pool"] for row in rows if row["job"] == "train" and row["slot_hours"]}

    becomes(pools_billed, {"a100", "h100"})


def test_the_manuals_example_runs_on_the_faster_type(cluster, operator, user):
    for name, product in (("a100", "A100-SXM4-80GB"), ("h100", "H100-80GB-HBM3")):
        labels = {"nvidia.com/gpu.product": f"NVIDIA-{product}"}
        cluster.add_nodes(1, name, labels=labels, taints=[objects.GPU], **{objects.GPU: "2"})

    cluster.kubectl("apply", "-f", str(EXAMPLE))

    becomes(lambda: nodes_of(cluster, "embed"), ["h100-0"] * 2)
    until(lambda: "It was routed to pool h100" in user("explain", "embed"))


@pytest.mark.usefixtures("types", "operator")
def test_what_cannot_be_routed_is_refused_and_left_alone(cluster):
    cluster.submit(objects.deployment("web", ONE_GPU), **BOTH)
    cluster.submit(objects.job("early", ONE_GPU, parallelism=1), **BOTH)

    for name, words in {"web": "can change only its count", "early": "create it suspended"}.items():
        becomes(lambda name=name: cluster.reason(name, "Accepted"), "NotResizable")
        assert words in cluster.condition(name, "Accepted")["message"]
    stays(cluster.widths, {"early": 1}, 1)


def test_the_api_server_refuses_a_wrong_choice_of_pools(cluster):
    wrong = {
        "not both": BOTH | {"pool": "a100"},
        "Duplicate value": {"pools": ["a100", "a100"]},
        "at most 8 items": {"pools": list("abcdefghi")},
        "at least 1 items": {"pools": []},
        "only pools that are in pools": BOTH | {"speeds": {"t4": 1}},
        "speeds may name": {"speeds": {"a100": 1}},
        "from 0.001 to 1000": BOTH | {"speeds": {"a100": 0}},
    }
    for words, spec in wrong.items():
        with pytest.raises(RefusedError, match=words):
            cluster.create(objects.malleable_job(objects.job("j"), **spec))
