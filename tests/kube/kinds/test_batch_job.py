"""A Job as a work queue, with shards, elastic, and in one of Kueue's queues."""

import pytest

from hesrpt.backends.kube.kinds import kueue
from hesrpt.backends.kube.kinds.base import Indexing
from hesrpt.control.snapshot import Limits
from hesrpt.model.selectors import Selector
from tests.e2e.rig import objects
from tests.kube.workloads import KINDS, read
from tests.kube.world import INDEX, annotated, condition, elastic_job, job, labelled, stored


def changed(item, **spec):
    return item | {"spec": item["spec"] | spec}


QUEUE = job("j", 3, image="trainer")
SHARDED = changed(QUEUE, completions=10)
ELASTIC = elastic_job("j", 3)


def test_a_job_without_completions_is_a_work_queue():
    scaling = read(QUEUE).scaling

    assert (scaling.replicas, scaling.template.image) == (3, "trainer")
    assert (scaling.selector, scaling.limits) == (Selector.of_labels({"app": "j"}), Limits())
    assert (scaling.shards, scaling.indexing, scaling.refusal) == (0, None, None)
    assert (scaling.draining, scaling.awaits_admission, scaling.failed_pods) == (False, False, 0)


@pytest.mark.parametrize(
    ("status", "left"),
    [
        ({}, 10),
        ({"succeeded": 2, "uncountedTerminatedPods": {"succeeded": ["x"], "failed": ["y"]}}, 7),
        ({"succeeded": 1, "failedIndexes": "1,3-5"}, 5),
        ({"succeeded": 12}, 0),
    ],
)
def test_the_shards_left_are_those_that_have_neither_succeeded_nor_been_given_up(status, left):
    scaling = read(SHARDED, status).scaling

    assert (scaling.shards, scaling.limits, scaling.indexing) == (
        10,
        Limits(shards_left=left),
        None,
    )


def test_an_elastic_job_is_numbered_and_rests_on_both_its_counts():
    scaling = read(ELASTIC, {"failedIndexes": "2", "failed": 4}).scaling

    assert scaling.fields == {"/spec/parallelism": 3, "/spec/completions": 3}
    assert (scaling.indexing, scaling.failed_pods) == (Indexing(INDEX, lost=1), 4)
    assert (scaling.shards, scaling.limits, scaling.refusal) == (0, Limits(maximum=100_000), None)


@pytest.mark.parametrize(
    ("item", "indexes", "expected"),
    [(ELASTIC, "0", True), (ELASTIC, "1", False), (SHARDED, "0", False)],
)
def test_only_an_elastic_jobs_success_can_rest_on_index_0(item, indexes, expected):
    item = changed(item, successPolicy={"rules": [{"succeededIndexes": indexes}]})

    assert read(item).scaling.ends_with_index_0 is expected


@pytest.mark.parametrize(
    ("text", "limits"),
    [("2:8", Limits(2, 8)), ("1:1", Limits(1, 1)), ("200000:300000", Limits(100_000, 100_000))],
)
def test_the_range_that_its_program_was_started_with_limits_it(text, limits):
    assert read(annotated(ELASTIC, replica_range=text)).scaling.limits == limits


@pytest.mark.parametrize("text", ["8:2", "0:2", "2", "a:2", "2:b", "1:2:3"])
def test_a_range_that_cannot_be_read_is_refused_with_an_example(text):
    refusal = read(annotated(ELASTIC, replica_range=text)).scaling.refusal

    assert refusal.reason == "NotResizable"
    assert "hesrpt.io/replica-range must be MIN:MAX, such as 2:8" in refusal.message


@pytest.mark.parametrize(
    ("item", "status", "draining"),
    [
        (QUEUE, {"uncountedTerminatedPods": {"succeeded": ["uid"]}}, True),
        (ELASTIC, {"succeeded": 1}, True),
        (SHARDED, {"succeeded": 9}, False),
        (SHARDED, {"succeeded": 10}, True),
        (QUEUE, {"conditions": [condition("SuccessCriteriaMet")]}, True),
        (QUEUE, {"conditions": [condition("FailureTarget")]}, True),
        (QUEUE, {"conditions": [condition("Failed")]}, True),
        (QUEUE, {"conditions": [condition("Suspended")]}, False),
    ],
)
def test_it_is_draining_once_a_resize_could_no_longer_help(item, status, draining):
    assert read(item, status).scaling.draining is draining


@pytest.mark.parametrize(
    ("item", "replicas", "changes"),
    [
        (SHARDED, 2, {"/spec/parallelism": 2}),
        (ELASTIC, 2, {"/spec/parallelism": 2, "/spec/completions": 2}),
        (ELASTIC, 0, {"/spec/parallelism": 0}),
    ],
)
def test_only_an_elastic_jobs_completions_follow_its_count_and_never_to_0(item, replicas, changes):
    assert KINDS["Job"].changes(read(item).scaling, replicas) == changes


def test_a_job_is_resized_without_waiting_for_its_pods():
    assert not any(KINDS["Job"].needs_settled_pods(to_grow=each) for each in (True, False))


ADDRESSED = changed(job("j", subdomain="j"), completions=4)


@pytest.mark.parametrize(
    ("item", "reason", "message"),
    [
        (
            changed(QUEUE, suspend=True),
            "TargetSuspended",
            "it is suspended; set its spec.suspend to false",
        ),
        (
            annotated(QUEUE, elastic="true"),
            "NotResizable",
            "hesrpt.io/elastic needs completionMode: Indexed; remove the annotation",
        ),
        (
            changed(QUEUE, managedBy="kueue.x-k8s.io/multikueue"),
            "OtherScaler",
            "its managedBy hands it to 'kueue.x-k8s.io/multikueue', which may run it in another "
            "cluster",
        ),
        (
            labelled(changed(QUEUE, completions=1)),
            "NotResizable",
            "it has one completion, so it can never have a second pod; create it with parallelism "
            "and no completions, or with a completion for each shard; or to run it at one width, "
            'annotate it hesrpt.io/replicas: "1"',
        ),
        (
            labelled(changed(ADDRESSED, completionMode="Indexed")),
            "NotResizable",
            "its pods address each other, so they may all have to run at once; if its program is "
            'elastic, annotate it hesrpt.io/elastic: "true"; or to run it at one width, annotate '
            'it hesrpt.io/replicas: "4"',
        ),
    ],
)
def test_what_a_resize_would_break_is_refused_with_the_remedy(item, reason, message):
    assert read(item).scaling.refusal == (reason, message)


@pytest.mark.parametrize(
    "item",
    [
        changed(QUEUE, managedBy="kubernetes.io/job-controller", suspend=False),
        changed(QUEUE, completions=1),
        labelled(QUEUE),
        labelled(changed(QUEUE, completions=2, completionMode="Indexed")),
        labelled(ADDRESSED),
    ],
)
def test_what_only_resembles_those_is_accepted(item):
    assert read(item).scaling.refusal is None


def in_a_queue(item, **annotations):
    labels = {"kueue.x-k8s.io/queue-name": "team"}
    return stored(item, labels=labels, annotations={"hesrpt.io/job": "j"} | annotations)


SLICED = job("j", 2, schedulingGates=[{"name": "other"}, {"name": "kueue.x-k8s.io/elastic-job"}])


def test_a_job_is_put_in_a_queue_suspended_and_at_its_minimum():
    item = {"metadata": {"labels": {}, "annotations": {"a": "b"}}, "spec": {"completions": 8}}

    kueue.put_in_queue(item, "team", 2)

    assert item["spec"] == {"completions": 8, "parallelism": 2, "suspend": True}
    assert item["metadata"] == {
        "labels": {"kueue.x-k8s.io/queue-name": "team"},
        "annotations": {"a": "b", "kueue.x-k8s.io/elastic-job": "true", "hesrpt.io/queued-at": "2"},
    }


@pytest.mark.parametrize(
    ("suspend", "queued_at", "reason"),
    [(True, "2", "WaitingForQuota"), (True, "1", None), (False, "2", None)],
)
def test_a_job_with_slices_is_left_alone_only_while_it_waits_at_its_minimum(
    suspend, queued_at, reason
):
    item = annotated(in_a_queue(changed(SLICED, suspend=suspend)), queued_at=queued_at)

    scaling = read(item).scaling

    assert (scaling.refusal and scaling.refusal.reason) == reason
    assert scaling.awaits_admission is suspend


def test_kueues_gate_without_its_label_does_not_excuse_a_suspension():
    assert read(changed(SLICED, suspend=True)).scaling.refusal.reason == "TargetSuspended"


WITHOUT_KUEUE = (
    "without the label kueue.x-k8s.io/queue-name, in a namespace that has no LocalQueue named "
    "default"
)


@pytest.mark.parametrize(
    ("item", "remedy"),
    [
        (in_a_queue(objects.deployment("j")), f"create it again {WITHOUT_KUEUE}"),
        (
            in_a_queue(QUEUE, **{"kueue.x-k8s.io/elastic-job": "true"}),
            "have Kueue's feature gate ElasticJobsViaWorkloadSlices turned on, and create it again",
        ),
        (
            in_a_queue(job("j", schedulingGates=[{"name": "other"}])),
            'create it again with the annotation kueue.x-k8s.io/elastic-job: "true" '
            f"(`hesrpt submit --queue`), or {WITHOUT_KUEUE}",
        ),
    ],
)
def test_what_kueue_would_restart_at_each_resize_is_refused(item, remedy):
    message = f"Kueue manages it, and would restart it each time; {remedy}"

    assert read(item).scaling.refusal == ("OtherScaler", message)
