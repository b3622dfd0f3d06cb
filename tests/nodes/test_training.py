"""The tutorial's training, in containers, through all that can happen to a job."""

import shutil

import pytest

from tests.e2e.rig.waiting import becomes, stays, until
from tests.nodes.team import Team
from tests.nodes.training import Training, distance, shrink_park_and_regrow, submit_rival

STEPS = 300
ROUNDING = 1e-4
LEASE = "/apis/coordination.k8s.io/v1/namespaces/hesrpt-system/leases/hesrpt"


@pytest.fixture(scope="module")
def undisturbed_weights(real_cluster, tmp_path_factory):
    team = Team(real_cluster)
    folder = team.make_gpu_pool()
    training = Training(team, "alone", STEPS, step_seconds=0, flags="--max-replicas 1")
    training.await_success()
    assert [step.number for step in training.steps] == list(range(1, STEPS + 1))
    team.clean_up()
    return shutil.copy(folder / "alone" / "weights.pt", tmp_path_factory.mktemp("weights"))


def test_it_is_shrunk_parked_and_regrown_and_learns_the_same(team, undisturbed_weights):
    folder = team.make_gpu_pool()
    training = Training(team, "train", STEPS)

    shrink_park_and_regrow(team, training)
    training.await_success()

    resizes = [event["message"].split(".")[0] for event in team.events("train", "Resized")]
    assert {"Resized from 4 to 2", "Resized from 2 to 4", "Resized from 4 to 0"} <= set(resizes)
    assert training.steps[-1][1:] == (STEPS, 4)
    assert training.repeated_steps() == 0
    assert "resized from 4" in training.log
    assert "Traceback" not in training.log, training.log
    assert distance(folder / "train" / "weights.pt", undisturbed_weights) < ROUNDING
    assert training.failures_counted() == 0


def test_it_survives_the_loss_of_index_0_the_leader_and_a_drain(team, undisturbed_weights):
    folder = team.make_gpu_pool()
    training = Training(team, "train", STEPS, flags="--retries 1")
    training.await_steps(10, on=4)

    first = team.pods_of("train")[0]["metadata"]["name"]
    team.shell(f"kubectl delete pod {first}")
    training.await_steps(10, on=4)

    leader = team.api.get(LEASE)["spec"]["holderIdentity"].partition("_")[0]
    team.shell(f"kubectl delete pod {leader} -n hesrpt-system")
    node = team.pods_of("train")[0]["spec"]["nodeName"]
    try:
        team.shell(f"kubectl drain {node} --delete-emptydir-data --timeout 2m")
        training.await_steps(10, on=2)
    finally:
        team.shell(f"kubectl uncordon {node}")

    training.await_success()
    assert distance(folder / "train" / "weights.pt", undisturbed_weights) < ROUNDING
    assert training.failures_counted() == 0


def test_it_survives_the_loss_of_the_node_that_has_index_0(team, undisturbed_weights):
    folder = team.make_gpu_pool()
    training = Training(team, "train", STEPS, flags="--retries 1")
    training.await_steps(10, on=4)
    nodes = {index: pod["spec"]["nodeName"] for index, pod in team.pods_of("train").items()}
    node = nodes[0]
    last_healthy = max(index for index, each in nodes.items() if each != node)

    team.plane.lose_node(node)
    try:
        until(lambda: node in team.condition("train", "Scaled").get("message", ""), 120)
        # A shrink takes the highest indexes, so it must stop at the first that is healthy.
        becomes(lambda: team.status("train")["replicas"], last_healthy + 1)
        stays(lambda: team.status("train")["replicas"], last_healthy + 1, 5)
        # A cloud's controller does this once the machine is gone. Until then its pods may live.
        team.shell(f"kubectl delete node {node}")
        training.await_steps(10, on=2)
    finally:
        team.api.delete(f"/api/v1/nodes/{node}")
        team.plane.start_nodes(node)
    team.set_gpus(node, 2)

    training.await_success()
    assert distance(folder / "train" / "weights.pt", undisturbed_weights) < ROUNDING
    assert training.failures_counted() == 0


@pytest.mark.parametrize("steps_left", [6, 16])
def test_a_grow_in_its_last_seconds_does_it_no_harm(team, steps_left):
    """With few steps left the new pods come too late to join, and with more they just make it."""
    folder = team.make_gpu_pool()
    submit_rival(team, "rival", 2)
    training = Training(team, "train", 40, flags="--resize-cost 0")
    until(lambda: training.steps and training.steps[-1].number >= 40 - steps_left, 180)

    team.api.delete(team.mjob_path("rival"))
    training.await_success()

    assert any(" to 4." in event["message"] for event in team.events("train", "Resized"))
    assert (folder / "train" / "weights.pt").exists()
    becomes(team.pods, [], 60)


def test_a_script_that_always_crashes_is_stopped_with_its_own_error(team):
    team.make_gpu_pool()
    team.shell(
        "kubectl create configmap script --from-literal \"bug.py=raise ValueError('no data')\";"
        "hesrpt submit bug --image trainer:1 --pool gpu --max-replicas 2 --torchrun "
        "--config-map script:/script -- /script/bug.py"
    )

    said = team.shell("hesrpt wait bug --timeout 5m", code=1)

    assert "The script crashed 5 times with no resize between: ValueError: no data" in said
    assert "PodFailurePolicy" in team.condition("bug", "Finished")["message"]
    assert "ValueError: no data" in team.shell("hesrpt explain bug")
    assert "Traceback" in team.shell("hesrpt logs bug")
    becomes(team.pods, [], 60)
