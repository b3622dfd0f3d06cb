"""Which workload a MalleableJob may resize, and what it is told when it may resize none."""

import pytest

from hesrpt.backends.kube.observe.targets import Targets
from hesrpt.backends.kube.observe.views import Views
from hesrpt.control.snapshot import Outcome
from hesrpt.model.job import TargetRef
from tests.e2e.rig import objects
from tests.kube.virtual_time import START, stamp
from tests.kube.workloads import ray_cluster
from tests.kube.world import (
    JOB_ID,
    annotated,
    job,
    labelled,
    malleable_job,
    resource,
    stored,
    with_condition,
)

ANNOTATE = "kubectl annotate --overwrite -n ns jobs.batch/j hesrpt.io/job=j"
DELETED = "Its Job/j was deleted. A new one with the annotation hesrpt.io/job: j begins a new run."
COMPLETE = with_condition(job("j"), "Complete")


def autoscaler(kind="Job", name="j"):
    spec = {"scaleTargetRef": {"kind": kind, "name": name}}
    return resource("autoscaling/v2", "HorizontalPodAutoscaler", "auto", spec=spec)


def suspended(item):
    return item | {"spec": item["spec"] | {"suspend": True}}


def test_a_job_and_a_workload_that_name_each_other_are_managed(world):
    world.put(
        job("j", image="trainer"), stored(malleable_job(), generation=3), autoscaler(name="k")
    )

    view = world.view()

    assert (view.id, view.arrival, view.generation, view.spec.size) == (JOB_ID, START, 3, 3600)
    assert (view.problem, view.warning, view.unmanaged) == (None, None, None)
    assert (view.target.uid, view.family) == ("job-j", "j trainer")
    assert {uid: each.uid for uid, each in world.views.managed.items()} == {"uid-j": "job-j"}


@pytest.mark.parametrize(
    ("item", "reason", "message"),
    [
        (
            stored(job("j"), namespace="another"),
            "TargetMissing",
            "There is no Job/j in namespace ns. Create it, with the annotation hesrpt.io/job: j.",
        ),
        (
            stored(job("j"), annotations={}),
            "NoConsent",
            f"Job/j has not consented to be resized. Run: {ANNOTATE}",
        ),
        *(
            (
                annotated(job("j"), job=name),
                "TargetClaimed",
                f"Job/j consents to MalleableJob '{name}', and a target can have only one. To give "
                f"it to this one, run: {ANNOTATE}",
            )
            for name in ("another", "", "x" * 253)
        ),
    ],
)
def test_a_workload_that_does_not_consent_to_this_very_job_is_not_its_target(
    world, item, reason, message
):
    world.put(item, malleable_job())

    view = world.view()

    assert (view.problem, view.target, view.unmanaged) == ((reason, message), None, None)
    assert world.views.managed == {}


def test_consent_can_be_taken_back_and_given_again(world):
    world.submit("j")
    assert world.view().problem is None

    world.put(stored(job("j"), annotations={}))
    assert (world.view().problem.reason, world.views.managed) == ("NoConsent", {})

    world.put(job("j"))
    assert world.view().problem is None


@pytest.mark.parametrize(
    ("items", "reason", "message"),
    [
        (
            [job("j"), autoscaler(), malleable_job()],
            "OtherScaler",
            "HorizontalPodAutoscaler auto also scales Job/j. Delete it.",
        ),
        (
            [suspended(job("j")), malleable_job()],
            "TargetSuspended",
            "Job/j cannot be resized: it is suspended; set its spec.suspend to false.",
        ),
        (
            [job("j"), malleable_job(pool="gpu")],
            "PoolMissing",
            "There is no MalleablePool gpu. Create it, or change spec.pool.",
        ),
        (
            [job("j"), malleable_job(pool="gpu"), objects.pool("gpu", slot={"cpu": "0"})],
            "PoolInvalid",
            "MalleablePool gpu must be corrected: spec.slot: every amount must be above 0.",
        ),
        (
            [
                job("j"),
                malleable_job(),
                objects.pool("default", namespaceSelector={"matchLabels": {"ml": "yes"}}),
            ],
            "NamespaceNotAllowed",
            "The namespaceSelector of pool default leaves out ns. Ask its administrator.",
        ),
    ],
)
def test_a_workload_that_consents_in_vain_is_known_but_not_managed(world, items, reason, message):
    for item in items:
        world.put(item)
        world.views.snapshot(0)

    view = world.view()

    assert (view.problem, view.target, view.unmanaged) == ((reason, message), None, ("job-j", None))
    assert world.views.managed == {}


def test_such_a_workload_can_still_end(world):
    world.put(COMPLETE, malleable_job(pool="gpu"))

    assert world.view().unmanaged == ("job-j", Outcome(True))


def test_nothing_is_held_against_a_workload_that_has_ended(world):
    world.put(suspended(COMPLETE), malleable_job(), autoscaler())

    assert world.target().outcome == Outcome(True)


def test_a_namespace_is_let_into_a_pool_by_its_labels_or_at_least_by_its_name(world):
    def problem_with(labels):
        world.put(objects.pool("default", namespaceSelector={"matchLabels": labels}))
        return world.view().problem

    world.submit("j")
    assert problem_with({"kubernetes.io/metadata.name": "ns"}) is None
    assert problem_with({"ml": "yes"}).reason == "NamespaceNotAllowed"

    world.put(resource("v1", "Namespace", "ns", {"ml": "yes"}))

    assert world.view().problem is None


@pytest.mark.parametrize(
    ("item", "reason"),
    [
        (malleable_job() | {"spec": {}}, "InvalidSpec"),
        (malleable_job(pool="gpu"), "PoolMissing"),
        (malleable_job({"targetUID": "job-j"}, pool="gpu"), "TargetDeleted"),
        (objects.malleable_job(objects.deployment("j", kind="ReplicaSet")), "UnsupportedKind"),
    ],
)
def test_without_a_workload_the_job_is_told_what_to_see_to_first(world, item, reason):
    world.put(item)

    assert world.view().problem.reason == reason


def test_a_kind_that_is_not_installed_is_looked_for_more_often_while_a_job_waits_for_it(world):
    path, rays = "/apis/ray.io/v1/rayclusters", world.caches.workloads["ray.io", "RayCluster"]
    world.api.failures = {path: 404, "/apis/kubeflow.org/v1/pytorchjobs": 404}
    world.caches.load()
    world.put(objects.malleable_job(ray_cluster()))

    assert world.view().problem == (
        "KindUnavailable",
        "The operator cannot list rayclusters.ray.io. An administrator must install that CRD and "
        "enable the kind in the chart's values.",
    )
    assert [each for each in world.caches.workloads.values() if each.wanted] == [rays]

    del world.api.failures[path]
    rays.load()

    assert (world.view().problem.reason, rays.wanted) == ("TargetMissing", False)


def test_so_is_the_crd_of_pools(world):
    world.api.failures["/apis/hesrpt.io/v1alpha1/malleablepools"] = 404
    world.caches.load()

    world.put(malleable_job(pool="gpu"))
    world.views.snapshot(0)
    assert world.caches.pools.wanted is True

    world.delete(malleable_job())
    world.views.snapshot(0)
    assert world.caches.pools.wanted is False


@pytest.mark.parametrize("successor", [None, stored(job("j"), uid="another", annotations={})])
def test_a_job_is_told_that_the_target_that_it_had_was_deleted(world, successor):
    world.submit("j")
    world.view()

    world.replace(job("j"), successor)

    assert world.view().problem == ("TargetDeleted", DELETED)


def test_a_new_workload_that_consents_takes_its_place(world):
    world.put(malleable_job({"targetUID": "earlier"}), job("j"))

    assert world.target().uid == "job-j"


def test_a_job_that_is_made_again_has_had_no_target(world):
    world.submit("j")
    world.view()
    world.delete(job("j"))
    world.delete(malleable_job())
    assert list(world.views.snapshot(0).jobs) == []

    world.put(malleable_job())

    assert world.view().problem.reason == "TargetMissing"


def test_a_target_that_ended_just_before_it_was_deleted_still_tells_how(world):
    world.submit("j")
    world.view()

    world.put(COMPLETE)
    world.delete(COMPLETE)

    assert world.target().outcome == Outcome(True)


@pytest.mark.parametrize("fate", ["stays", "deleted", "replaced"])
def test_a_job_that_goes_as_soon_as_its_target_ends_leaves_a_last_view(world, fate):
    world.submit("j")
    world.view()
    world.put(COMPLETE)
    if fate != "stays":
        world.delete(COMPLETE)
    if fate == "replaced":
        world.put(stored(job("j"), uid="another"))

    world.delete(malleable_job())

    snapshot = world.views.snapshot(0)
    target = snapshot.last_views["uid-j"].target
    assert (snapshot.jobs, target.outcome, target.draining) == ([], Outcome(True), True)


def test_a_job_that_is_being_deleted_is_gone_already_and_leaves_no_last_view(world):
    world.submit("j")
    world.view()

    world.put(stored(malleable_job(), deletionTimestamp=stamp(1)))

    snapshot = world.views.snapshot(0)
    assert (snapshot.jobs, snapshot.changes.views, snapshot.last_views) == ([], {"uid-j": None}, {})
    assert (world.views.managed, ("ns", "j") in world.caches.named_targets) == ({}, False)


def test_a_workload_stays_named_while_any_job_names_it(world):
    world.put(malleable_job(), rival := objects.malleable_job(job("j"), name="rival"))
    world.views.snapshot(0)
    world.delete(rival)
    world.views.snapshot(0)

    world.put(job("j"))

    assert world.view().problem is None


RAY_JOB_ENDED = resource(
    "ray.io/v1", "RayJob", "work", status={"rayClusterName": "j", "jobDeploymentStatus": "Complete"}
)


def test_a_ray_cluster_ends_with_its_ray_job(world):
    world.manage(ray_cluster())
    assert world.target().outcome is None

    world.put(RAY_JOB_ENDED)

    assert world.target().outcome == Outcome(True)


def test_even_if_it_was_deleted_before_the_operator_could_see_that(world):
    world.put(RAY_JOB_ENDED, item := objects.malleable_job(ray_cluster()))
    assert world.view().problem.reason == "TargetMissing"

    world.put(item | {"status": {"targetUID": "gone"}})

    target = world.target()
    assert (target.uid, target.outcome, target.draining) == ("gone", Outcome(True), True)
    assert str(world.views.managed["uid-j"]) == "RayCluster/j"


def test_a_ray_job_says_nothing_of_another_kind_of_that_name(world):
    world.put(RAY_JOB_ENDED, job("j"), malleable_job())

    assert world.target().outcome is None


def test_finding_a_target_and_objecting_to_it_can_be_done_in_one_step(world):
    def resolved(name, pinned=None):
        return Targets(world.caches).resolve(JOB_ID, TargetRef("batch/v1", "Job", name), pinned)

    world.put(job("j"), annotated(suspended(job("k")), job="j"), stored(job("l"), annotations={}))

    assert resolved("j").uid == "job-j"
    assert resolved("k").reason == "TargetSuspended"
    assert resolved("m", pinned="job-m").reason == "TargetDeleted"
    assert [each.name for each in Targets(world.caches).consenting()] == ["j", "k"]


def owned_by(api_version, kind):
    owner = {"apiVersion": api_version, "kind": kind, "controller": True}
    return stored(labelled(job("j")), ownerReferences=[owner])


@pytest.mark.parametrize(
    ("item", "asks"),
    [
        (labelled(job("j")), True),
        (owned_by("batch/v1", "CronJob"), True),
        (owned_by("kubeflow.org/v2beta1", "MPIJob"), False),
        (labelled(COMPLETE), False),
        (job("j"), False),
        (None, False),
    ],
)
def test_a_labelled_workload_asks_for_a_job_unless_it_is_over_or_part_of_another(world, item, asks):
    world.put(labelled(job("j"), "earlier"))
    world.views.snapshot(0)

    world.replace(job("j"), item)

    assert list(world.views.snapshot(0).jobs) == []
    assert {uid: each.pool for uid, each in world.views.labelled.items()} == (
        {"job-j": "gpu"} if asks else {}
    )


def test_a_dry_run_imagines_that_job_for_as_long_as_the_label_stays_the_same(clock, world):
    world.views = Views(world.caches, imagine=True)
    world.put(objects.pool("gpu"), objects.pool("cpu"), labelled(job("j")))
    first = world.view()
    assert (first.arrival, first.generation, first.spec.pool) == (START, 1, "gpu")
    clock.sleep(10)

    world.put(labelled(job("j", 2)))
    assert (world.view().id, world.view().arrival, world.target().replicas) == (first.id, START, 2)

    world.put(labelled(job("j"), "cpu"))
    assert (world.view().spec.pool, world.view().id == first.id) == ("cpu", False)

    world.delete(job("j"))
    assert list(world.views.snapshot(0).jobs) == []


def test_a_real_job_comes_before_an_imagined_one(world):
    world.views = Views(world.caches, imagine=True)

    world.put(labelled(job("j")), malleable_job())

    assert world.view().id == JOB_ID
