"""How a JobSet and its Jobs are read, and what a resize writes."""

import pytest

from hesrpt.backends.kube.kinds.base import Indexing, resize_patch
from hesrpt.backends.kube.kinds.catalogue import unsupported
from hesrpt.model.job import TargetRef
from hesrpt.model.reasons import Reason
from hesrpt.model.selectors import Selector
from tests.kube.workloads import job_set, read, replicated_job
from tests.kube.world import annotated, with_condition

NAME, GROUP = "jobset.sigs.k8s.io/jobset-name", "jobset.sigs.k8s.io/replicatedjob-name"
JOB = "/spec/replicatedJobs/0/template/spec"


def changes(item, replicas):
    workload = read(item)
    patch = resize_patch(workload, workload.scaling, replicas)
    return {each["path"]: each["value"] for each in patch if each["op"] == "add"}


def on_codes(action, operator, *codes):
    return {"action": action, "onExitCodes": {"operator": operator, "values": list(codes)}}


def after(name, status="Complete"):
    return [{"name": name, "status": status}]


def test_a_replica_is_one_index_in_each_of_the_workers_jobs():
    scaling = read(job_set(replicated_job(replicas=2))).scaling

    assert (scaling.replicas, scaling.pods_per_replica, scaling.refusal) == (3, 2, None)
    assert scaling.selector == Selector.of_labels({NAME: "j", GROUP: "workers"})
    assert scaling.indexing == Indexing("batch.kubernetes.io/job-completion-index")


def test_both_counts_change_together_and_parking_changes_neither():
    resized = {f"{JOB}/parallelism": 5, f"{JOB}/completions": 5, "/spec/suspend": False}

    assert changes(job_set(), 5) == changes(job_set(suspend=True), 5) == resized
    assert changes(job_set(), 0) == {"/spec/suspend": True}
    assert read(job_set(suspend=True)).scaling.replicas == 0


def test_one_of_exact_width_keeps_its_shards():
    item = annotated(
        job_set(replicated_job(completions=50), suspend=True), elastic="", replicas="3"
    )

    scaling = read(item).scaling

    assert (scaling.refusal, scaling.limits[:2], scaling.indexing) == (None, (3, 3), None)
    assert changes(item, 3) == {"/spec/suspend": False}


def test_an_annotation_chooses_the_workers_and_the_patch_tests_their_name():
    item = annotated(job_set(replicated_job("a", 2), replicated_job("b", 4)), worker_group="b")

    scaling = read(item).scaling

    assert (scaling.replicas, scaling.fields["/spec/replicatedJobs/1/name"]) == (4, "b")


@pytest.mark.parametrize(
    ("item", "words"),
    [
        (job_set(replicated_job("a"), replicated_job("b")), "hesrpt.io/worker-group"),
        (annotated(job_set(), worker_group="absent"), "hesrpt.io/worker-group"),
        (annotated(job_set(), elastic=""), "drop or add shards"),
        (annotated(job_set(), elastic="", replicas="4"), 'hesrpt.io/replicas: "3"'),
        (job_set(replicated_job(completions=50)), "completions equal to parallelism"),
        (job_set(replicated_job(completions=None)), "completions equal to parallelism"),
        (job_set(replicated_job(completionMode="NonIndexed")), "must be Indexed"),
        (job_set(replicated_job(replicas=0)), "has no pods"),
        (job_set(replicated_job(width=0)), "has no pods"),
        (annotated(job_set(), replica_range="8:2"), "MIN:MAX"),
    ],
)
def test_one_that_cannot_be_resized_is_told_why(item, words):
    refusal = read(item).scaling.refusal

    assert (refusal.reason, words in refusal.message) == (Reason.NOT_RESIZABLE, True)


@pytest.mark.parametrize(
    ("rules", "is_safe"),
    [
        ([on_codes("FailJob", "NotIn", 0)], False),
        ([on_codes("FailJob", "In", 137)], False),
        ([on_codes("Ignore", "In", 137), on_codes("FailJob", "NotIn", 0)], False),
        ([on_codes("Ignore", "In", 137, 143), on_codes("FailJob", "NotIn", 0)], True),
        ([on_codes("FailJob", "In", 1), on_codes("Count", "In", 143)], True),
        ([{"action": "FailJob", "onPodConditions": [{"type": "DisruptionTarget"}]}], True),
    ],
)
def test_no_pod_is_stopped_whose_stop_would_fail_its_job(rules, is_safe):
    policy = {"podFailurePolicy": {"rules": rules}}
    with_leader = job_set(replicated_job("leader", 1, **policy), replicated_job())

    of_workers = read(job_set(replicated_job(**policy))).scaling
    of_leader = read(annotated(with_leader, worker_group="workers")).scaling

    assert (of_workers.refusal is None) is is_safe
    assert (of_leader.refusal, of_leader.limits.zero_is_safe) == (None, is_safe)


@pytest.mark.parametrize(
    ("item", "least"),
    [
        (job_set(coordinator={"replicatedJob": "workers", "podIndex": 2}), 3),
        (job_set(coordinator={"replicatedJob": "leader", "podIndex": 2}), 1),
        (job_set(replicated_job(successPolicy={"rules": [{"succeededIndexes": "0,1-2"}]})), 3),
        (job_set(replicated_job(successPolicy={"rules": [{"succeededCount": 2}]})), 2),
        (job_set(replicated_job(maxFailedIndexes=2)), 2),
        (annotated(job_set(), replica_range="2:8"), 2),
    ],
)
def test_no_shrink_removes_an_index_that_the_spec_relies_on(item, least):
    assert read(item).scaling.limits.minimum == least


@pytest.mark.parametrize(
    ("groups", "succeeded", "leader"),
    [
        ([replicated_job("a", 1), replicated_job()], "", "a"),
        ([replicated_job("a", 1), replicated_job()], "a", None),
        ([replicated_job("a", 2), replicated_job("b", 1), replicated_job()], "", "b"),
        ([replicated_job("a", 1), replicated_job(after=after("a"))], "", None),
        ([replicated_job("a", 1), replicated_job(after=after("a", "Ready"))], "", "a"),
        ([replicated_job(), replicated_job("a", 1, after=after("workers"))], "", None),
        (
            [
                replicated_job("a", 1),
                replicated_job("b", 1, after=after("a")),
                replicated_job(after=after("b", "Ready")),
            ],
            "",
            "b",
        ),
    ],
    ids=["beside", "ended", "several pods", "before", "ready first", "after", "chain"],
)
def test_the_head_pod_is_a_single_pod_that_runs_beside_the_workers(groups, succeeded, leader):
    status = {"replicatedJobsStatus": [{"name": succeeded, "succeeded": 1}]}

    head = read(annotated(job_set(*groups), worker_group="workers"), status).scaling.leader

    assert (head and head.selector) == (leader and Selector.of_labels({NAME: "j", GROUP: leader}))


@pytest.mark.parametrize(("type_", "succeeded"), [("Completed", True), ("Failed", False)])
def test_it_ends_by_its_conditions(type_, succeeded):
    scaling = read(with_condition(job_set(), type_, reason="Why")).scaling

    assert (scaling.draining, scaling.outcome.succeeded) == (True, succeeded)


def test_what_another_controller_would_set_back_is_left_to_it():
    train_job = {"apiVersion": "trainer.kubeflow.org/v1alpha1", "kind": "TrainJob"}
    refusals = {
        "TrainJob": read(job_set(), ownerReferences=[train_job | {"controller": True}]),
        "multikueue": read(job_set(managedBy="kueue.x-k8s.io/multikueue")),
    }

    for words, workload in refusals.items():
        reason, message = workload.scaling.refusal
        assert (reason, words in message) == (Reason.OTHER_SCALER, True)


def test_a_train_job_is_refused_with_what_to_do_instead():
    reason, message = unsupported(TargetRef("trainer.kubeflow.org/v1alpha1", "TrainJob", "j"))

    assert reason is Reason.NOT_RESIZABLE
    assert "numNodes, is immutable; run the training as a JobSet" in message
