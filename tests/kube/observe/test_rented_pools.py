"""What the cycle is shown of a pool whose nodes are rented."""

import pytest

from hesrpt.backends.kube.observe import views
from hesrpt.backends.kube.observe.views import Views
from hesrpt.backends.kube.records.pool_status import read_pool_status, write_pool_status
from hesrpt.control.pool_status import PoolStatus, RentalStatus
from hesrpt.model.reasons import Reason
from tests.e2e.rig import objects
from tests.e2e.rig.objects import GPU
from tests.kube.world import INDEX, World, elastic_job, pod


@pytest.fixture
def world():
    world = World()
    world.views = Views(world.caches, with_holders=["default"])
    world.put(pool())
    return world


def pool(status=None, node_selector=None, **autoscale):
    terms = {"maxNodes": 8} | autoscale
    item = objects.pool("default", slot={GPU: 1}, autoscale=terms, nodeSelector=node_selector or {})
    return item | ({"status": status} if status else {})


def node(name, gpus=8, **labels):
    return objects.node(name, labels, cpu="64", **{GPU: str(gpus)})


def seats(world, **pods):
    world.submit("j", **pods)
    return world.target().seats_on_a_new_node


def test_with_no_node_the_shape_is_unknown_or_the_specs(world):
    assert (world.pool().rented[:2], seats(world, requests={GPU: 2})) == ((0, 0), 1)

    world.put(pool(nodeAllocatable={GPU: 8, "memory": "100Gi"}))

    assert (world.pool().rented[:2], seats(world, requests={GPU: 2, "cpu": 9})) == ((0, 8), 4)
    assert seats(world, requests={GPU: 1, "memory": "30Gi"}) == 3


def test_a_node_is_remembered_without_its_daemon_sets_and_through_a_restart(world):
    daemon = pod("agent", "a", requests={"cpu": 4}, ownerReferences=[{"kind": "DaemonSet"}])
    world.put(node("a", zone="x"), daemon, pod("other", "a", requests={GPU: 3}))
    template = world.pool().rented.template
    status = PoolStatus(rental=RentalStatus(2, 1, 0, 8, 5.0, 7200.0, 9.0, template))
    assert read_pool_status({"status": write_pool_status(status)}) == status

    world = World()
    world.views = Views(world.caches, with_holders=["default"])
    world.put(pool(write_pool_status(status)))

    assert world.pool().rented[:2] == (0, 8)
    assert seats(world, requests={GPU: 1, "cpu": 16}) == 3
    assert seats(world, requests={GPU: 1}, nodeSelector={"zone": "y"}) == 0
    assert seats(world, requests={"example.com/fpga": 1}) == 0

    world.put(pool(write_pool_status(status), node_selector={"zone": "y"}))
    assert world.pool().rented[:2] == (0, 0)


def test_a_node_has_not_come_until_it_has_gpus_and_a_sick_one_is_no_template(world):
    world.put(node("a", 7), node("b"), node("c"), node("booting", 0))

    assert world.pool().rented[:2] == (3, 8)


def test_a_job_must_leave_a_node_that_karpenter_is_about_to_remove(world):
    world.put(node("a"), node("b"))
    world.manage(elastic_job("j", 4, requests={GPU: 1}))
    for index, name in enumerate("aaba"):
        labels = {"app": "j", INDEX: str(index)}
        world.put(pod(f"j-{index}", name, requests={GPU: 1}, labels=labels))
    assert world.target().fit == 16

    world.put(
        node("b")
        | {"spec": {"taints": [{"key": "karpenter.sh/disrupted", "effect": "NoSchedule"}]}}
    )

    assert world.target().fit == 2


def test_a_pool_that_the_chart_does_not_name_says_so_and_shares_what_it_has():
    world = World()
    world.put(pool(), node("a"))

    view = world.pool()

    assert (view.rented, view.slots, view.warning.reason) == (None, 8, Reason.CANNOT_RENT)


def test_bare_nodes_are_counted_again_only_when_they_change(world, monkeypatch):
    world.put(node("a"), pod("other", "a", requests={GPU: 3}))
    world.pool()
    built, build = [], views.Capacity
    monkeypatch.setattr(views, "Capacity", lambda *terms: built.append(terms) or build(*terms))

    assert (world.pool().rented.node_slots, len(built)) == (8, 1)
    world.put(pod("agent", "a", requests={GPU: 1}, ownerReferences=[{"kind": "DaemonSet"}]))
    assert (world.pool().rented.node_slots, len(built)) == (7, 3)
