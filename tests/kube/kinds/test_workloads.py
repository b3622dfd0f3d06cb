"""What is read from a workload of any kind, and what guards a write to it."""

import pytest

from hesrpt.backends.kube.kinds.base import Indexing, index_of, pods_refused, resize_patch
from hesrpt.backends.kube.records.pods import read_pod
from hesrpt.control.snapshot import Outcome
from tests.e2e.rig import objects
from tests.kube.virtual_time import START, stamp
from tests.kube.workloads import KINDS, read
from tests.kube.world import annotated, condition, job, labelled, pod, stored


def test_a_workload_is_known_by_its_kind_name_and_uid():
    workload = read(job("j"), creationTimestamp=stamp(7))

    assert workload[:5] == (KINDS["Job"], "ns", "j", "job-j", "j")
    assert (str(workload), workload.created_at) == ("Job/j", START + 7)


@pytest.mark.parametrize(
    ("item", "consents_to", "pool"),
    [
        (annotated(job("j"), job="another"), "another", None),
        (annotated(job("j"), job="x" * 999), "x" * 254, None),
        (labelled(job("j")), "j", "gpu"),
        (annotated(labelled(job("j")), job="another"), "another", None),
    ],
)
def test_it_consents_by_the_annotation_or_else_by_the_pool_label(item, consents_to, pool):
    assert (read(item).consents_to, read(item).pool) == (consents_to, pool)


@pytest.mark.parametrize("labels", [None, {"hesrpt.io/pool": ""}])
def test_without_consent_nothing_more_is_read(labels):
    workload = read(job("j"), annotations={}, labels=labels)

    assert (workload.consents_to, workload.scaling, workload.pool) == (None, None, None)


def test_a_malformed_workload_is_refused_with_the_error():
    workload = read(job("j") | {"spec": {}})

    assert workload.scaling[:4] == (0, None, None, {})
    assert workload.scaling.refusal == ("NotResizable", "it is malformed (KeyError('parallelism'))")
    assert workload.family == "j"


def test_one_that_is_being_deleted_is_draining():
    assert read(job("j"), deletionTimestamp=stamp(1)).scaling.draining is True


@pytest.mark.parametrize(
    ("metadata", "family"),
    [
        ({}, "train-hello trainer"),
        ({"generateName": "train-"}, "train trainer"),
        ({"labels": {"hesrpt.io/family": "bert"}}, "bert"),
    ],
)
def test_its_family_is_its_label_or_else_its_name_and_image(metadata, family):
    assert read(job("train-hello", image="trainer:v2"), **metadata).family == family


def test_its_controller_is_the_owner_that_says_so():
    owners = [
        {"apiVersion": "v1", "kind": "ConfigMap"},
        {"apiVersion": "kubeflow.org/v2beta1", "kind": "MPIJob", "controller": True},
    ]

    assert read(job("j"), ownerReferences=owners).controller == ("kubeflow.org", "MPIJob")
    assert read(job("j"), ownerReferences=owners[:1]).controller is None


def wrote(manager, field, at=None):
    entry = {"manager": manager, "fieldsV1": {"f:spec": {f"f:{field}": {}}}}
    return entry | ({} if at is None else {"time": stamp(at)})


@pytest.mark.parametrize(
    ("entries", "writer", "time"),
    [
        ([], "", 0),
        ([wrote("helm", "template", 5), {"manager": "empty"}], "", 0),
        ([wrote("argo", "parallelism")], "argo", 0),
        (
            [
                wrote("argo", "parallelism"),
                wrote("keda", "parallelism", 9),
                wrote("hesrpt", "parallelism", 5),
                wrote("helm", "template", 20),
            ],
            "keda",
            START + 10,
        ),
    ],
)
def test_the_last_writer_is_the_latest_manager_of_its_count(entries, writer, time):
    workload = read(job("j"), managedFields=entries)

    assert (workload.last_writer, workload.resized_at) == (writer, time)


@pytest.mark.parametrize(
    ("ending", "outcome"),
    [
        (condition("Complete", lastTransitionTime=stamp(9)), Outcome(True, START + 10)),
        (condition("Failed", reason="Deadline", message="late"), (False, None, "Deadline: late")),
        (condition("Failed", message="x" * 999), (False, None, "x" * 500)),
        (condition("Failed", "False"), None),
    ],
)
def test_an_ending_is_read_with_its_time_and_cause(ending, outcome):
    assert read(job("j"), {"conditions": [ending]}).scaling.outcome == outcome


def step(operation, path, value):
    return {"op": operation, "path": path, "value": value}


@pytest.mark.parametrize(
    ("item", "consent"),
    [
        (job("j", 2), step("test", "/metadata/annotations/hesrpt.io~1job", "j")),
        (labelled(job("j", 2)), step("test", "/metadata/labels/hesrpt.io~1pool", "gpu")),
    ],
)
def test_a_resize_holds_only_while_the_uid_the_count_and_the_consent_do(item, consent):
    workload = read(item)

    assert resize_patch(workload, workload.scaling, 5) == [
        step("test", "/metadata/uid", "job-j"),
        step("test", "/spec/parallelism", 2),
        consent,
        step("add", "/spec/parallelism", 5),
    ]


def test_a_scale_has_no_annotations_to_test_and_leaves_out_a_count_of_0():
    workload = read(objects.deployment("j"))

    assert resize_patch(workload, workload.scaling, 3) == [
        step("test", "/metadata/uid", "deployment-j"),
        step("test", "/spec/replicas", None),
        step("add", "/spec/replicas", 3),
    ]


@pytest.mark.parametrize(
    ("labels", "indexing", "index"),
    [
        ({"i": "0"}, Indexing("i"), 0),
        ({"i": "7"}, Indexing("i", first=5), 2),
        ({"i": "4"}, Indexing("i", first=5), None),
        ({"i": "-1"}, Indexing("i"), None),
        ({}, Indexing("i"), None),
        ({"i": "1"}, None, None),
    ],
)
def test_a_pods_index_counts_from_its_workloads_first(labels, indexing, index):
    assert index_of(read_pod(stored(pod("p", "a", labels=labels))), indexing) == index


def test_a_long_refusal_of_pods_is_cut_short():
    problem = pods_refused("Error creating: " + "x" * 5000)

    assert problem == ("PodsNotCreated", "Its pods were refused: " + "x" * 900)
