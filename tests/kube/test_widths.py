"""The annotations by which a labelled workload gives its width."""

import pytest

from hesrpt.backends.kube.kinds.kueue import QUEUED_AT
from hesrpt.backends.kube.kinds.ray import WORKER_GROUP_ANNOTATION
from hesrpt.backends.kube.records.unknown_annotations import unknown_annotations
from hesrpt.backends.kube.records.widths import Width
from hesrpt.backends.kube.write.adoption import Adopter
from hesrpt.backends.kube.write.retries import CRASHES_ANNOTATION, RETRIES_ANNOTATION
from tests.e2e.rig import objects
from tests.kube.workloads import read
from tests.kube.world import annotated, job, labelled, malleable_job, stored

MARK = {"hesrpt.io/width-from": "workload"}
EXACTLY_2 = {"minReplicas": 2, "maxReplicas": 2, "step": 1, "parkable": False}
DEFAULTS = {"minReplicas": 1, "maxReplicas": None, "step": 1, "parkable": True}


def saying(item=None, **annotations):
    return annotated(labelled(item or job("j"), "default"), **annotations)


def own_job(annotations=None, **spec):
    owners = [{"uid": "job-j"}]
    return stored(malleable_job(**spec), ownerReferences=owners, annotations=annotations or {})


def job_of(completions, **spec):
    item = job("j", subdomain="peers")
    return item | {"spec": item["spec"] | {"completions": completions} | spec}


@pytest.fixture
def adopt(clock, world):
    """Returns the bodies that are written for a workload, and the warnings that it gets."""
    warnings = []

    def warn(_, message):
        warnings.append(message)

    adopter = Adopter(world.api, world.caches.jobs, warn, warn)

    def adopt(item):
        world.put(item)
        adopter.sync([read(item)])
        clock.sleep(0)
        return [body for _, _, body in world.api.writes], warnings

    return adopt


@pytest.mark.parametrize(
    ("annotations", "width"),
    [
        ({"replicas": "4"}, Width(4, 4, parkable=False)),
        ({"replicas": "4", "parkable": "true"}, Width(4, 4)),
        ({"min_replicas": "2", "max_replicas": "8", "step": "2"}, Width(2, 8, 2)),
        ({"parkable": "false"}, Width(parkable=False)),
        ({}, None),
    ],
)
def test_they_are_read_only_from_a_workload_that_consents_by_the_label(annotations, width):
    assert read(saying(**annotations)).width == width
    assert read(annotated(job("j"), **annotations)).width is None


@pytest.mark.parametrize(
    ("annotations", "cause"),
    [
        *(
            ({"replicas": text}, "hesrpt.io/replicas must be a whole number from 1 to 1000000, not")
            for text in ("0", "-1", "", "2.5", "two", "1000001", "9" * 5000)
        ),
        ({"step": "0"}, "hesrpt.io/step must be"),
        ({"parkable": "no"}, 'must be "true" or "false", not \'no\''),
        ({"replicas": "2", "max_replicas": "4"}, "so remove that or hesrpt.io/max-replicas"),
        ({"min_replicas": "4", "max_replicas": "2"}, "below its hesrpt.io/min-replicas of 4"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_value_keeps_that_workload_alone_from_being_managed(world, annotations, cause):
    world.put(saying(**annotations), own_job())
    world.submit("other")

    reason, message = world.view("j").problem
    assert (reason, cause in message) == ("InvalidAnnotation", True)
    assert world.view("other").problem is None


def test_they_hold_before_they_have_been_copied_to_the_malleable_job(world):
    world.put(saying(replicas="2"), own_job())

    view = world.view()

    assert (Width.of(view.spec), view.starts_whole) == (Width(2, 2, parkable=False), True)


def test_the_malleable_job_is_created_with_them(adopt):
    [body], warnings = adopt(saying(replicas="2"))

    assert EXACTLY_2.items() <= body["spec"].items()
    assert (body["metadata"]["annotations"], warnings) == (MARK, [])


def test_an_edit_is_copied_and_a_removal_brings_back_the_defaults(world, adopt):
    world.put(own_job(MARK, **EXACTLY_2))
    assert adopt(saying(replicas="2")) == adopt(saying(replicas="many")) == ([], [])

    adopt(saying(max_replicas="8"))
    [edit, removal], _ = adopt(saying())

    assert edit["spec"] == {"pool": "default"} | DEFAULTS | {"maxReplicas": 8}
    assert removal == {
        "spec": {"pool": "default"} | DEFAULTS,
        "metadata": {"annotations": {"hesrpt.io/width-from": None}},
    }


def test_bounds_that_were_set_by_hand_stay_while_the_workload_says_nothing(world, adopt):
    world.put(own_job(**EXACTLY_2))

    assert adopt(saying()) == ([], [])


def test_a_malleable_job_that_someone_else_wrote_comes_first_and_that_is_told(world, adopt):
    world.put(malleable_job(maxReplicas=8))

    writes, [warning] = adopt(saying(replicas="2"))

    assert (writes, "are ignored" in warning, world.view().spec.max_replicas) == ([], True, 8)


@pytest.mark.parametrize(
    ("item", "is_warned"),
    [
        (saying(objects.deployment("j", kind="StatefulSet")), True),
        (saying(), True),
        (saying(max_replicas="8"), False),
        (saying(job_of(8)), False),
    ],
)
def test_a_workload_that_would_be_copied_without_limit_is_warned(adopt, item, is_warned):
    _, warnings = adopt(item)

    assert ['hesrpt.io/replicas: "N"' in each for each in warnings] == [True] * is_warned


@pytest.mark.parametrize(
    ("completions", "replicas", "is_refused"), [(1, "1", False), (4, "4", False), (4, "2", True)]
)
def test_a_job_that_cannot_be_resized_may_run_whole(completions, replicas, is_refused):
    item = saying(job_of(completions, completionMode="Indexed"), replicas=replicas)

    assert bool(read(item).scaling.refusal) == is_refused


@pytest.mark.parametrize(
    ("annotations", "spec", "fix"),
    [
        ({}, {"pool": "gpo"}, "the label hesrpt.io/pool of Job/j"),
        ({"pools": "gpo,b"}, {"pools": ["gpo", "b"]}, "the annotation hesrpt.io/pools of Job/j"),
    ],
)
def test_a_mistyped_pool_is_to_be_mended_on_the_workload(world, annotations, spec, fix):
    world.put(annotated(labelled(job("j"), "gpo"), **annotations), own_job(**spec))

    assert f"There is no MalleablePool gpo. Create it, or change {fix}." in world.view().problem[1]


def test_annotations_that_mean_nothing_are_named_and_the_job_still_runs(world):
    world.put(saying(size="1h", replica="2", max_replicas="4"), own_job())

    view = world.view()

    assert (view.problem, view.warning.reason) == (None, "InvalidAnnotation")
    assert "'hesrpt.io/replica', 'hesrpt.io/size'" in view.warning.message
    assert "max-replicas" not in view.warning.message


def test_no_annotation_that_a_kind_reads_or_the_operator_writes_is_unknown():
    keys = (QUEUED_AT, WORKER_GROUP_ANNOTATION, RETRIES_ANNOTATION, CRASHES_ANNOTATION, "a.io/b")

    assert unknown_annotations({"metadata": {"annotations": dict.fromkeys(keys, "")}}) is None
