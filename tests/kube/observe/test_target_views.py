"""A managed workload as the cycle sees it: its replicas, its leader, and where they are."""

import pytest

from hesrpt.control.snapshot import ELSEWHERE, UNPLACED, Limits, Outcome, unpack_slots
from tests.e2e.rig import objects
from tests.e2e.rig.objects import GPU
from tests.kube.container_states import looping, running, waiting, with_states
from tests.kube.virtual_time import START, stamp
from tests.kube.workloads import leader_worker_set, mpi_job, mpi_pod, ray_cluster, ray_head, role
from tests.kube.world import (
    INDEX,
    annotated,
    cordoned,
    dead,
    elastic_job,
    job,
    malleable_job,
    pod,
    stored,
    with_condition,
)

ONE, TWO = {GPU: "1"}, {GPU: "2"}
STOPPING = {"deletionTimestamp": stamp(1)}


def test_a_target_has_what_its_workload_says_of_itself(gpus):
    item = job("j", 3, requests=TWO)
    item["spec"]["completions"] = 10
    wrote = {"manager": "argo", "time": stamp(5), "fieldsV1": {"f:spec": {"f:parallelism": {}}}}
    gpus.manage(stored(item, managedFields=[wrote]))

    target = gpus.target()

    assert (target.uid, target.replicas, target.shards) == ("job-j", 3, 10)
    assert (target.limits, target.slots_per_replica, target.fit) == (Limits(shards_left=10), 2, 8)
    assert (target.last_writer, target.resized_at, target.save_time) == ("argo", START + 6, None)
    assert (target.ends_itself, target.draining, target.starts_in_turn) == (True, False, False)


def test_a_stateful_set_never_ends_and_starts_in_turn(world):
    world.manage(objects.deployment("j", kind="StatefulSet"))

    assert (world.target().ends_itself, world.target().starts_in_turn) == (False, True)


def test_a_target_that_is_draining_has_only_the_replicas_that_are_left(gpus):
    gpus.manage(job("j", 5) | {"status": {"succeeded": 4}})
    gpus.put(pod("p", "a", "j"))

    assert (gpus.target().replicas, gpus.target().draining) == (1, True)


def test_a_group_takes_the_slots_of_all_its_pods(gpus):
    gpus.manage(leader_worker_set({"size": 3, "workerTemplate": objects.template(requests=TWO)}))

    assert (gpus.target().slots_per_replica, gpus.target().fit) == (6, 2)


def test_its_footprint_has_each_pods_node(gpus):
    gpus.manage(job("j", 4))
    gpus.put(cordoned("c"), pod("1", "b", "j"), pod("2", "c", "j"), pod("3", "", "j", ready=False))
    gpus.put(pod("4", "a", "j", **STOPPING))

    footprint = gpus.target().footprint

    assert (footprint.live, footprint.stopping) == ((1, ELSEWHERE, UNPLACED), (0,))
    assert footprint.leader is None


def numbered(index, node, **options):
    return pod(f"p{index}", node, requests=TWO, labels={"app": "j", INDEX: str(index)}, **options)


@pytest.mark.parametrize(
    ("nodes", "live", "slots", "fit"),
    [
        (["x", "b"], (ELSEWHERE, 1), 18, 9),
        (["b", "x"], (1, ELSEWHERE), 16, 8),
        ([None, "b"], (UNPLACED, 1), 16, 8),
    ],
)
def test_a_stuck_replica_below_a_healthy_one_counts_as_room(gpus, nodes, live, slots, fit):
    gpus.manage(elastic_job("j", 2))

    gpus.put(dead("x"), *(numbered(index, node) for index, node in enumerate(nodes) if node))

    assert (gpus.target().footprint.live, gpus.slots(), gpus.target().fit) == (live, slots, fit)


def test_so_do_all_the_pods_of_a_stuck_group(gpus):
    def member(group, name, node):
        labels = {"name": "j", "group-index": str(group)}
        labels = {f"leaderworkerset.sigs.k8s.io/{key}": value for key, value in labels.items()}
        return pod(name, node, requests=TWO, labels=labels)

    gpus.manage(leader_worker_set({"size": 2}, replicas=2))

    gpus.put(dead("x"), member(0, "p", "a"), member(0, "q", "x"))
    gpus.put(member(1, "r", "a"), member(1, "s", "b"))

    assert gpus.target().footprint.live == (ELSEWHERE, ELSEWHERE, 0, 1)
    assert (gpus.slots(), gpus.target().fit) == (20, 5)


def test_pods_that_cannot_land_take_no_room_until_one_has_proved_that_they_can(gpus):
    gpus.submit("j", requests={GPU: "9"})
    shape = gpus.target().footprint.shape
    assert (shape.slots, unpack_slots(shape.room).tolist()) == (1, [0, 0])

    gpus.put(pod("p", "a", "j", {GPU: "9"}, ready=False))
    target = gpus.target()
    assert (target.slots_per_replica, target.fit, target.placement.reason) == (9, 0, "CannotLand")

    gpus.put(pod("p", "a", "j", {GPU: "9"}))
    assert (gpus.target().fit, gpus.target().placement) == (1, None)


def test_pods_that_run_do_not_disprove_that_they_can_stray(gpus):
    gpus.put(objects.pool("p", nodeSelector={"kubernetes.io/hostname": "a"}))
    gpus.manage(job("j", 1), pool="p")
    gpus.put(pod("p", "a", "j"))

    assert gpus.target().placement.reason == "CanStray"


def test_a_job_that_asks_for_more_than_can_be_counted_is_not_even_tried(gpus):
    gpus.submit("j")
    gpus.put(pod("p", "a", "j", {GPU: "1e19"}))

    target = gpus.target()

    assert (target.fit, target.limits.maximum, target.placement.reason) == (0, 0, "CannotLand")


@pytest.mark.parametrize(
    ("policy", "has_pods", "lingers"),
    [("None", True, True), ("None", False, False), ("All", True, False)],
)
def test_a_job_that_has_ended_is_told_if_it_keeps_its_workers(gpus, policy, has_pods, lingers):
    item = mpi_job(runPolicy={"cleanPodPolicy": policy})
    gpus.manage(item)
    gpus.put(*[mpi_pod("worker", 0, "a")] * has_pods)
    assert gpus.target().placement is None

    gpus.put(with_condition(item, "Succeeded"))

    message = (
        "MPIJob/j has ended but keeps its workers, whose room is out of the pool. Delete it, and "
        "give the next one runPolicy.cleanPodPolicy: Running."
    )
    assert gpus.target().outcome == Outcome(True)
    assert gpus.target().placement == (("PodsLingering", message) if lingers else None)


@pytest.mark.parametrize(("graces", "seconds"), [([], 0), ([30, 300], 300), ([86400], 900)])
def test_a_program_that_saves_on_stop_may_take_its_grace_period(gpus, graces, seconds):
    gpus.put(job("j"), annotated(malleable_job(), saves_on_stop="true", max_replicas="6"))
    for grace in graces:
        gpus.put(pod(f"p{grace}", "a", "j", spec={"terminationGracePeriodSeconds": grace}))

    assert (gpus.target().save_time, gpus.target().limits) == (seconds, Limits(usable=6))


def launcher(node="a", ready=True, **states):
    item = mpi_pod("launcher", 0, node, ready=ready, requests={"cpu": "100m"})
    return with_states(item, **states) if states else item


NO_NODE = with_condition(launcher(""), "PodScheduled", status="False")


@pytest.mark.parametrize(
    ("leaders", "ready", "sick", "reason"),
    [
        ([launcher()], 2, 0, None),
        ([launcher(ready=False, acme=looping(), main=running())], 2, 0, None),
        ([], 0, 0, None),
        ([launcher(ready=False)], 0, 0, None),
        ([launcher(ready=False, main=looping())], 0, 2, "PodsCrashing"),
        ([NO_NODE], 0, 2, "PodsUnschedulable"),
    ],
)
def test_workers_are_ready_only_with_their_leader_and_share_its_ills(
    gpus, leaders, ready, sick, reason
):
    gpus.manage(mpi_job())

    gpus.put(*leaders, mpi_pod("worker", 0, "a"), mpi_pod("worker", 1, "b"))

    pods, trouble = gpus.target().pods, gpus.target().trouble
    assert (pods.live, pods.ready, pods.healthy_span, pods.sick) == (2, ready, ready, sick)
    assert (trouble and trouble.reason) == reason


@pytest.mark.parametrize("leader", [launcher(), launcher(ready=False)])
def test_a_workers_own_trouble_is_told_if_its_leader_has_none(gpus, leader):
    gpus.manage(mpi_job())
    worker = with_states(mpi_pod("worker", 0, "a", ready=False), main=waiting("ErrImagePull"))

    gpus.put(leader, worker)

    assert (gpus.target().pods.sick, gpus.target().trouble.reason) == (1, "PodsNotReady")


def test_a_parked_job_does_not_share_its_leaders_ills(gpus):
    gpus.manage(mpi_job())
    gpus.put(NO_NODE)

    assert gpus.target().trouble is None


@pytest.mark.parametrize(("leader_at", "worker_at"), [(50, 20), (20, 50)])
def test_a_job_is_ready_from_when_the_later_of_its_leader_and_workers_was(
    gpus, leader_at, worker_at
):
    gpus.manage(mpi_job())

    for item, seconds in ((launcher(), leader_at), (mpi_pod("worker", 0, "a"), worker_at)):
        gpus.put(with_condition(item, "Ready", lastTransitionTime=stamp(seconds)))

    assert gpus.target().pods.last_ready_at == START + 51


def test_a_small_leader_is_no_part_of_the_grant_and_takes_room_as_a_stranger_does(gpus):
    gpus.manage(mpi_job(role(requests=ONE | {"cpu": "500m"})))

    gpus.put(launcher())

    assert (gpus.target().footprint.leader, gpus.target().fit) == (None, 15)


def test_a_large_leader_is_part_of_the_grant_until_its_job_ends(gpus):
    item = mpi_job(role(requests=TWO), role(requests={GPU: "3"}))
    gpus.manage(item)
    footprint = gpus.target().footprint
    assert (footprint.leader.slots, footprint.leader_node, gpus.target().fit) == (3, UNPLACED, 6)

    gpus.put(mpi_pod("launcher", 0, "b", requests={GPU: "3"}))
    assert (gpus.target().footprint.leader_node, gpus.slots()) == (1, 16)

    gpus.put(with_condition(item, "Failed"))
    assert (gpus.target().footprint.leader, gpus.slots()) == (None, 13)


def test_a_large_leader_that_landed_outside_the_pool_needs_nothing_of_it(gpus):
    gpus.manage(mpi_job(launcher=role(requests=TWO)))
    assert gpus.target().footprint.leader

    gpus.put(cordoned("c"), mpi_pod("launcher", 0, "c", requests=TWO))

    assert gpus.target().footprint.leader is None


def test_a_leader_that_fills_the_pool_leaves_room_for_no_worker(world):
    world.put(objects.node("a"))
    world.manage(mpi_job(launcher=role()))

    assert (world.target().footprint.leader.slots, world.target().fit) == (1, 0)


def test_a_leader_that_found_no_node_is_known_to_need_room_until_its_job_goes(gpus):
    gpus.manage(mpi_job())
    gpus.put(NO_NODE)
    gpus.target()

    gpus.delete(NO_NODE)
    assert gpus.target().footprint.leader

    gpus.delete(objects.malleable_job(mpi_job()))
    gpus.views.snapshot(0)
    gpus.manage(mpi_job())
    assert gpus.target().footprint.leader is None


def test_room_is_kept_for_a_large_head_whether_or_not_it_has_a_node_yet(gpus):
    gpus.manage(ray_cluster(head=TWO))
    assert (gpus.slots(), gpus.slots(), gpus.target().footprint.leader) == (14, 14, None)

    gpus.put(ray_head("", requests=TWO))
    assert gpus.slots() == 14

    gpus.put(ray_head("a", requests=TWO))
    assert (gpus.slots(), unpack_slots(gpus.pool().nodes).tolist()) == (14, [6, 8])


def test_none_is_kept_for_the_head_of_a_cluster_that_is_being_deleted(gpus):
    gpus.manage(stored(ray_cluster(head=TWO), **STOPPING))

    assert gpus.slots() == 16
