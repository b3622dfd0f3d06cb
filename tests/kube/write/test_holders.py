"""How many holders a rented pool's Deployment is given, and which of them are marked to go."""

import pytest

from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.records.nodes import read_node
from hesrpt.backends.kube.records.pods import read_pod
from hesrpt.backends.kube.room.node_table import NodeTable
from hesrpt.backends.kube.write import holders as module
from hesrpt.backends.kube.write.holders import HOLDER_LABEL, Holders
from hesrpt.model.pool import PoolSpec
from tests.e2e.rig import objects
from tests.kube.world import condition, cordoned, pod, stored

GPU_POOL = PoolSpec("gpu", {"kind": "gpu"})


class Server:
    def __init__(self):
        self.replicas, self.costs, self.refusal = [], {}, None

    def patch(self, path, body):
        if self.refusal:
            raise self.refusal
        if path == "/apis/apps/v1/namespaces/ns/deployments/holders/scale":
            self.replicas.append(body["spec"]["replicas"])
        else:
            [cost] = body["metadata"]["annotations"].values()
            self.costs[path.removeprefix("/api/v1/namespaces/ns/pods/")] = int(cost)


def holder(node, name=None, ready=True, **metadata):
    item = pod(name or f"on-{node}", node, ready=ready, labels={HOLDER_LABEL: "gpu"}, **metadata)
    if not node:
        item["status"]["conditions"] = [condition("PodScheduled", "False", message="no node fits")]
    return read_pod(stored(item))


class Rig:
    def __init__(self):
        self.server = Server()
        self.holders = Holders(self.server, "ns", {"gpu": "holders"}, lambda: None)
        self.holders.outbox.close()
        self.holders.outbox.put = self.holders._write

    def hold(self, wanted, pods, occupied="", nodes="abc", others=()):
        items = [objects.node(name, {"kind": "gpu"}) for name in nodes] + list(others)
        table = NodeTable([read_node(stored(each)) for each in items], [GPU_POOL])
        self.holders.observe(pods)
        self.holders.hold("gpu", wanted, table, set(occupied))
        return self.server.replicas[-1]


@pytest.fixture
def rig(monkeypatch):
    monkeypatch.setattr(module, "_TIME_FOR_COSTS", 0)
    return Rig()


def test_the_count_is_written_once_and_again_if_someone_resets_it(rig):
    for pods in ([], [], [holder("a")], [holder("a")], []):
        rig.hold(1, pods)

    assert (rig.server.replicas, rig.server.costs) == ([1, 1, 1], {})


def test_only_the_holders_of_empty_nodes_go(rig):
    assert rig.hold(0, list(map(holder, "abc")), occupied="b") == 1
    assert rig.server.costs == {"on-a": 0, "on-b": 1, "on-c": 0}


def test_a_node_that_is_in_use_with_no_holder_is_given_one_before_any_goes(rig):
    assert rig.hold(1, [holder("a")], occupied="c") == 3
    assert rig.hold(1, [holder("a"), holder("b"), holder("c", ready=False)], occupied="c") == 3
    assert rig.hold(1, list(map(holder, "abc")), occupied="c") == 1


def test_a_node_that_takes_no_holder_does_not_make_the_pool_grow(rig):
    pods = [holder("a"), holder("b"), holder("", "third")]

    assert rig.hold(1, pods, occupied="c") == 1
    assert rig.hold(1, pods[:1], occupied="c") == 1


def test_a_holder_on_a_cordoned_node_is_replaced_and_goes_once_the_workers_have(rig):
    old, others = holder("x"), [cordoned("x")]

    assert rig.hold(1, [old], nodes="", others=others) == 2
    assert rig.hold(1, [old, holder("a")], occupied="x", others=others) == 2
    assert rig.hold(1, [old, holder("a")], others=others) == 1
    assert rig.server.costs == {"on-x": -1, "on-a": 0}


def test_holders_that_land_outside_the_pool_are_named_and_not_replaced(rig):
    pods = [holder("cpu")]

    assert rig.hold(1, pods, nodes="", others=[objects.node("cpu")]) == 1
    assert "node cpu, which is not in the pool" in rig.holders.observe(pods)["gpu"]


def test_a_pod_of_another_namespace_is_no_holder(rig):
    assert rig.holders.observe([holder("", "forged", namespace="other")]) == {"gpu": ""}
    assert "no node fits" in rig.holders.observe([holder("", "real")])["gpu"]


def test_a_deployment_that_cannot_be_scaled_is_named(rig):
    rig.server.refusal = ApiError(404, "not found")

    with pytest.raises(ApiError):
        rig.hold(1, [])

    assert rig.holders.observe([])["gpu"].startswith("Deployment ns/holders could not be scaled")
