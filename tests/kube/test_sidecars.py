"""Beside a mesh's container, a pod is as well or as ill as the job's own container."""

import pytest

from tests.e2e.rig import objects
from tests.kube.container_states import exited, looping, running, waiting, with_states
from tests.kube.virtual_time import START
from tests.kube.workloads import mpi_job, mpi_pod
from tests.kube.world import World, job, pod, with_condition

RUNNING, WAITING = running(), waiting()


def meshed(name, own, sidecar=RUNNING, place="first", index=0):
    """A pod of job j. The sidecar has a name that nobody could know."""
    item = pod(name, "a", "j", ready=own is RUNNING and sidecar is RUNNING)
    item["metadata"]["labels"]["batch.kubernetes.io/job-completion-index"] = str(index)
    spec, status, proxy = item["spec"], item["status"], {"name": "acme", "image": "acme"}
    spec["restartPolicy"] = "Never"
    status["containerStatuses"] = [own | {"name": "main"}]
    if place == "native":
        spec["initContainers"] = [proxy | {"restartPolicy": "Always"}]
        status["initContainerStatuses"] = [sidecar | {"name": "acme"}]
    else:
        spec["containers"].insert(0 if place == "first" else 1, proxy)
        status["containerStatuses"].insert(0, sidecar | {"name": "acme"})
    return item


def target_with(*pods, elastic=False, **spec):
    world, item = World(), job("j", len(pods))
    item["spec"] |= spec
    if elastic:
        item["metadata"]["annotations"]["hesrpt.io/elastic"] = "true"
        item["spec"] |= {"completionMode": "Indexed", "completions": len(pods)}
    world.put(objects.node("a"), item, objects.malleable_job(item), *pods)
    return world.target()


PLACES = pytest.mark.parametrize("place", ["first", "last", "native"])


@PLACES
def test_a_sidecar_in_a_crash_loop_is_not_the_job_crashing(place):
    target = target_with(meshed("p", RUNNING, looping(), place))

    assert (target.pods.ready, target.pods.sick, target.trouble) == (1, 0, None)


@PLACES
def test_the_jobs_own_crash_loop_has_its_own_exit_code(place):
    target = target_with(meshed("p", looping(3), looping(99), place))

    assert (target.pods.sick, target.trouble.reason) == (1, "PodsCrashing")
    assert "exit code 3" in target.trouble.message


def test_a_sidecar_that_keeps_the_job_from_starting_is_named():
    trouble = target_with(meshed("p", WAITING, looping(), "native")).trouble

    assert trouble.reason == "PodsNotReady"
    assert "container acme" in trouble.message


@pytest.mark.parametrize("place", ["first", "last"])
def test_workers_that_have_all_failed_beside_a_sidecar_are_a_failure(place):
    pods = [meshed(name, exited(1, message="x\nKeyError: 7\n"), place=place) for name in "pq"]

    target = target_with(*pods)

    assert (target.pods.ready, target.pods.sick, target.outcome) == (0, 2, None)
    assert not target.unseen_outcome.succeeded
    for words in ("code 1", "acme", "KeyError: 7"):
        assert words in target.unseen_outcome.cause


INDEX_0 = {"elastic": True, "successPolicy": {"rules": [{"succeededIndexes": "0"}]}}


@pytest.mark.parametrize(
    ("states", "shape", "succeeded"),
    [
        ([exited(0), exited(0)], {}, True),
        ([exited(0), exited(1)], {}, True),
        ([exited(0), RUNNING], {}, None),
        ([exited(1), RUNNING], {}, None),
        ([exited(0), exited(0)], {"completions": 2}, True),
        ([exited(0), exited(1)], {"completions": 2}, False),
        ([exited(0), exited(0)], {"completions": 5}, False),
        ([exited(0), exited(1)], {"elastic": True}, False),
        ([exited(0), RUNNING], INDEX_0, True),
        ([RUNNING, exited(0)], INDEX_0, None),
        ([exited(137, reason="ContainerStatusUnknown")], {}, None),
    ],
)
def test_the_outcome_is_the_one_that_the_job_would_have_had_without(states, shape, succeeded):
    pods = (meshed(f"p{index}", state, index=index) for index, state in enumerate(states))

    outcome = target_with(*pods, **shape).unseen_outcome

    assert (outcome and outcome.succeeded) == succeeded


def test_the_outcome_has_the_first_failures_words_and_the_last_endings_time():
    states = [exited(0, after=30), exited(2, finishedAt=None), exited(3)]
    pods = (meshed(f"p{index}", state, index=index) for index, state in enumerate(states))

    outcome = target_with(*pods, elastic=True).unseen_outcome

    assert outcome[:2] == (False, START + 31)
    assert outcome.cause.startswith("SidecarRunning: The program in pod p1 exited with code 2")


def test_shards_that_succeed_but_keep_their_places_block_the_rest():
    outcome = target_with(meshed("p", exited(0, finishedAt=None)), completions=2).unseen_outcome

    assert outcome[:2] == (False, None)
    assert outcome.cause.endswith("out. Until then its Job cannot go on to its other completions.")


def test_a_worker_that_has_no_node_does_not_put_off_the_outcome():
    waiting_for_room = pod("q", "", "j", ready=False)

    assert target_with(meshed("p", exited(1)), waiting_for_room).unseen_outcome.succeeded is False


@pytest.mark.parametrize(("code", "succeeded"), [(0, None), (1, False)])
def test_workers_can_fail_a_job_but_only_its_launcher_can_say_that_all_went_well(
    world, code, succeeded
):
    world.manage(mpi_job())
    world.put(
        objects.node("a"), with_states(mpi_pod("worker", 0, "a"), main=exited(code), x=RUNNING)
    )

    outcome = world.target().unseen_outcome

    assert (outcome and outcome.succeeded) == succeeded


@pytest.mark.parametrize("item", [objects.deployment("j"), with_condition(job("j"), "Failed")])
def test_there_is_none_for_a_workload_that_never_ends_or_has_said_how_it_did(world, item):
    world.manage(item)
    world.put(objects.node("a"), meshed("p", exited(1)))

    assert world.target().unseen_outcome is None


def test_the_kubelet_is_left_to_stop_a_native_sidecar_or_to_restart_a_worker():
    restarting = meshed("p", exited(1))
    restarting["spec"]["restartPolicy"] = "OnFailure"

    for item in (meshed("p", exited(1), place="native"), restarting):
        assert target_with(item).unseen_outcome is None


def test_a_second_container_of_the_template_may_still_be_at_work():
    item = meshed("p", exited(0), place="last")
    template = objects.template({"app": "j"}, containers=item["spec"]["containers"])

    assert target_with(item, template=template).unseen_outcome is None


@pytest.mark.parametrize("place", ["first", "last"])
def test_a_launcher_that_has_ended_beside_a_sidecar_ends_its_job(place):
    roles = {
        role: {"replicas": 1, "template": objects.template()} for role in ("Launcher", "Worker")
    }
    item = objects.consenting("kubeflow.org/v2beta1", "MPIJob", "j", {"mpiReplicaSpecs": roles})
    launcher, world = meshed("launcher", exited(0), place=place), World()
    launcher["metadata"]["labels"] = {
        "training.kubeflow.org/job-name": "j",
        "training.kubeflow.org/job-role": "launcher",
    }
    world.put(objects.node("a"), item, objects.malleable_job(item), launcher)

    assert world.target().unseen_outcome.succeeded


def test_a_container_that_its_node_lost_has_not_crashed():
    item = pod("p", "a", "j", ready=False)
    item["status"]["containerStatuses"] = [looping(255, reason="Unknown") | {"name": "main"}]

    target = target_with(item)

    assert (target.pods.sick, target.trouble) == (0, None)
