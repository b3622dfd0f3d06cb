"""What a job's pods need, and whether its launcher or head needs room of its own."""

import math

import pytest

from hesrpt.backends.kube.records.nodes import read_node
from hesrpt.backends.kube.records.pods import read_pod
from hesrpt.backends.kube.records.priority_classes import read_priority_class
from hesrpt.backends.kube.records.templates import Constraints, read_template
from hesrpt.backends.kube.room.device_table import DeviceTable
from hesrpt.backends.kube.room.leaders import needs_room
from hesrpt.backends.kube.room.needs import Needs, NeedsMemory
from hesrpt.backends.kube.room.node_table import NodeTable
from hesrpt.model.pool import PoolSpec
from hesrpt.model.selectors import Selector, Toleration
from tests.e2e.rig import objects
from tests.e2e.rig.objects import GPU
from tests.kube.world import pod, stored, with_condition

POOL = PoolSpec("p", {"x": "1"}, (Toleration("gpu"),), {GPU: 1})
ONE_CPU = read_template(objects.template(requests={"cpu": "1"}))


def asking(requests, node="a", **options):
    return read_pod(stored(pod("p", node, requests=requests, **options)))


@pytest.fixture
def memory(world):
    return NeedsMemory(world.caches)


def needs(memory, template, *pods, key="j"):
    return memory.of("ns", POOL, DeviceTable(), key, template, pods)


def test_a_real_pod_stands_for_its_jobs_until_the_template_changes(memory):
    admitted = asking({"cpu": "2"}, spec={"priority": 7, "nodeSelector": {"y": "1"}})
    real = Needs(Constraints(Selector.of_labels({"y": "1"})), (("cpu", 2),), 7)

    assert needs(memory, ONE_CPU) == Needs(Constraints(), (("cpu", 1),), 0)
    assert needs(memory, ONE_CPU, admitted) == needs(memory, ONE_CPU) == needs(memory, None) == real
    assert needs(memory, ONE_CPU, key="another").requests == (("cpu", 1),)
    assert needs(memory, ONE_CPU._replace(image="new")).requests == (("cpu", 1),)


def test_a_job_that_is_forgotten_starts_from_its_template_again(memory):
    needs(memory, ONE_CPU, asking({"cpu": "2"}))

    memory.forget("j")

    assert needs(memory, ONE_CPU).requests == (("cpu", 1),)


def test_of_unlike_pods_the_one_that_takes_most_slots_counts_unless_it_is_stopping(memory):
    pods = [asking({GPU: "1", "cpu": "9"}), asking({GPU: "2", "cpu": "1"})]
    pods += [asking({GPU: "2", "cpu": "2"}), asking({GPU: "8"}, deletionTimestamp="x")]

    assert needs(memory, ONE_CPU, *pods).requests == (("cpu", 2), (GPU, 2))


def test_a_pod_that_never_preempts_outranks_none(memory):
    polite = asking({}, spec={"priority": 7, "preemptionPolicy": "Never"})

    assert needs(memory, None, polite).priority == -math.inf


def test_a_job_with_neither_a_template_nor_a_pod_is_taken_to_suit_its_pool(memory):
    assert needs(memory, None) == Needs(
        Constraints(Selector.of_labels({"x": "1"}), POOL.tolerations)
    )


def test_a_priority_class_leaves_out_a_value_of_0():
    assert read_priority_class({}) == (0, True, False)


SLOTS = PoolSpec("p", {"x": "1"}, slot={GPU: 2, "cpu": 1})
WHOLE_NODES = PoolSpec("p", {"x": "1"})
INSIDE = objects.node("inside", {"x": "1"}, cpu="8", **{GPU: "7"})
ROOMY = objects.node("roomy", {"x": "1"}, cpu="64", **{GPU: "2"})
OUTSIDE = objects.node("outside", cpu="64")


def leader_needs_room(requests, pool=SLOTS, nodes=(INSIDE,), pods=(), worker=3, selects=None):
    table = NodeTable(map(read_node, nodes), [pool])
    leader = Needs(Constraints(Selector.of_labels(selects or {})), tuple(requests.items()))
    return needs_room(leader, pods, (("cpu", worker),), pool, table)


@pytest.mark.parametrize(
    ("requests", "options", "expected"),
    [
        ({"cpu": 5}, {}, False),
        ({"cpu": 5.5}, {}, True),
        ({"cpu": 1, GPU: 2}, {}, True),
        ({GPU: 2, "cpu": 1}, {}, True),
        ({"memory": 16 * 2**30}, {}, False),
        ({"cpu": 4}, {"pool": WHOLE_NODES}, False),
        ({"cpu": 4.5}, {"pool": WHOLE_NODES}, True),
        ({"cpu": 2}, {"pool": WHOLE_NODES, "worker": 7}, True),
    ],
)
def test_a_leader_needs_room_unless_it_fits_beside_a_nodes_workers(requests, options, expected):
    assert leader_needs_room(requests, **options) is expected


UNSCHEDULABLE = read_pod(with_condition(stored(pod("p", "")), "PodScheduled", status="False"))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"nodes": [INSIDE, ROOMY]}, False),
        ({"nodes": [INSIDE, OUTSIDE]}, False),
        ({"nodes": [INSIDE, OUTSIDE], "selects": {"x": "1"}}, True),
        ({"nodes": [INSIDE], "selects": {"x": "2"}}, False),
        ({"nodes": [INSIDE, OUTSIDE], "pods": [asking({}, "inside")]}, True),
        ({"nodes": [INSIDE, OUTSIDE], "pods": [asking({}, "outside")]}, False),
        ({"nodes": [INSIDE, ROOMY], "pods": [asking({}, "roomy")]}, False),
        ({"nodes": [INSIDE, OUTSIDE], "pods": [asking({}, "")]}, False),
        ({"nodes": [INSIDE, OUTSIDE], "pods": [UNSCHEDULABLE]}, True),
    ],
)
def test_a_large_leader_needs_none_if_it_may_go_elsewhere_until_it_has_not(options, expected):
    assert leader_needs_room({"cpu": 6}, **options) is expected
