"""Notebooks beside trainings, with the real scheduler and controllers."""

import re
from operator import sub

import pytest

from tests.e2e.rig import objects
from tests.e2e.rig.cluster import Cluster
from tests.e2e.rig.objects import GPU
from tests.e2e.rig.waiting import becomes, stays, until
from tests.e2e.test_packing import add_gpu_nodes
from tests.e2e.test_teams import team


@pytest.fixture
def lab(cluster, plane):
    """Is guaranteed one of the pool's two nodes, and has no job."""
    other = Cluster(plane)
    add_gpu_nodes(cluster, 2)
    teams = [team("lab", other, guaranteed=8), team("speech", cluster, guaranteed=8)]
    slot = {GPU: 1, "cpu": 8, "memory": "64Gi"}
    cluster.create(objects.pool("default", slot=slot, teams=teams, otherPods="MakeRoom"))
    yield other
    other.clean_up()


def notebook(name, gpus, **spec):
    """A StatefulSet of one pod, as Kubeflow makes for a Notebook."""
    item = objects.deployment(name, {"requests": {GPU: gpus}, **spec}, "StatefulSet", replicas=1)
    return item | {"metadata": {"name": name}}


def other_pods(user):
    return {it["name"]: it["other_pods"] for it in user.json("status", "--teams")["teams"]}["lab"]


def test_a_notebook_gets_a_whole_node_from_a_training_within_one_resize(
    cluster, lab, operator, user
):
    user("submit", "train", "--image=trainer", "--size=1000h", "--torchrun", "--", "train.py")
    becomes(cluster.running, 16)

    created = lab.create(notebook("jupyter", 8))

    becomes(lambda: (lab.running(), cluster.running()), (1, 8))
    until(lambda: len(cluster.events("train", "Resized")) > 1)
    messages = [each["message"] for each in cluster.events("train", "Resized")]
    shrinks = [it for it in messages if sub(*map(int, re.findall(r"\d+", it)[:2])) > 0]
    assert ["pods that hesrpt does not manage" in each for each in shrinks] == [True]
    becomes(lambda: other_pods(user), {"running": 8, "pending": 0, "making_room": 0})
    assert operator.metric("hesrpt_team_used_slots", team="lab") == 8

    lab.api.delete(lab.path_of(created))

    becomes(cluster.running, 16)
    assert lab.operator_writes() == []


def test_pods_that_cannot_land_or_are_not_due_shrink_nobody(cluster, lab, operator, user):
    lab.create(notebook("first", 6))
    becomes(lab.running, 1)
    # Scattered pods could take a deeper cut, whose room the scheduler may give to any Pending pod.
    user("submit", "train", "--image=trainer", "--size=1000h", "--torchrun", "--", "train.py")
    becomes(cluster.running, 10)
    volume = {"name": "data", "persistentVolumeClaim": {"claimName": "missing"}}

    lab.create(
        objects.pod("past-the-guarantee", requests={GPU: 3}),
        objects.pod("no-volume", requests={GPU: 1}, volumes=[volume]),
        objects.pod("gated", requests={GPU: 1}, schedulingGates=[{"name": "example.com/wait"}]),
        objects.pod("no-such-node", requests={GPU: 1}, nodeSelector={"gpu": "h100"}),
    )

    until(lambda: "6 running, 3 waiting" in user("status", "--teams"))
    stays(lambda: cluster.status("train")["resizes"], 1, 2)
    lab.create(objects.pod("within-the-guarantee", requests={GPU: 2}))
    becomes(lambda: (lab.running(), cluster.running()), (2, 8))
