"""The kinds that are resized through /scale, and the listing of further ones."""

import pytest

from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.kinds.base import Indexing
from hesrpt.backends.kube.kinds.catalogue import catalogue, unsupported
from hesrpt.control.snapshot import Limits
from hesrpt.model.errors import InputError
from hesrpt.model.job import TargetRef
from hesrpt.model.selectors import Selector
from tests.e2e.rig import objects
from tests.kube.fake_api import FakeApi
from tests.kube.workloads import KINDS, leader_worker_set, read
from tests.kube.world import condition, stored

DELETES_VOLUMES = {"persistentVolumeClaimRetentionPolicy": {"whenScaled": "Delete"}}


def stateful_set(**spec):
    return objects.deployment("j", kind="StatefulSet", **spec)


def test_a_deployments_replicas_have_no_numbers():
    scaling = read(objects.deployment("j", {"image": "web"}, replicas=3)).scaling

    assert (scaling.replicas, scaling.fields) == (3, {"/spec/replicas": 3})
    assert (scaling.selector, scaling.template.image) == (Selector.of_labels({"app": "j"}), "web")
    assert (scaling.indexing, scaling.refusal, scaling.trouble) == (None, None, None)


@pytest.mark.parametrize(("fields", "words"), [({"message": "over quota"}, "over quota"), ({}, "")])
def test_a_deployment_says_why_its_pods_were_refused(fields, words):
    status = {"conditions": [condition("ReplicaFailure", **fields)]}

    trouble = read(objects.deployment("j"), status).scaling.trouble

    assert trouble == ("PodsNotCreated", f"Its pods were refused: {words}")


@pytest.mark.parametrize(
    ("spec", "first", "in_turn"),
    [({}, 0, True), ({"ordinals": {"start": 5}, "podManagementPolicy": "Parallel"}, 5, False)],
)
def test_a_stateful_sets_replicas_are_numbered_and_start_in_turn_by_default(spec, first, in_turn):
    scaling = read(stateful_set(**spec)).scaling

    assert scaling.indexing == Indexing("apps.kubernetes.io/pod-index", first)
    assert scaling.starts_in_turn is in_turn


@pytest.mark.parametrize(
    "item", [stateful_set(**DELETES_VOLUMES), leader_worker_set(DELETES_VOLUMES)]
)
def test_one_that_a_shrink_would_rob_of_its_volumes_is_refused(item):
    message = "a shrink would delete its volumes; set its whenScaled retention policy to Retain"

    assert read(item).scaling.refusal == ("NotResizable", message)


@pytest.mark.parametrize(
    ("answer", "replicas", "field"), [({"spec": {"replicas": 5}}, 5, 5), ({"spec": {}}, 0, None)]
)
def test_the_answer_to_a_write_is_a_scale_which_tells_only_the_count(answer, replicas, field):
    before = read(objects.deployment("j", replicas=3)).scaling

    after = KINDS["Deployment"].after_write(before, answer)

    assert after == before._replace(replicas=replicas, fields={"/spec/replicas": field})


def test_a_replica_of_a_leader_worker_set_is_a_whole_group():
    group = {"size": 4, "leaderTemplate": objects.template(image="leader")}

    scaling = read(leader_worker_set(group, replicas=2, startupPolicy="LeaderReady")).scaling

    assert (scaling.replicas, scaling.fields) == (2, {"/spec/replicas": 2})
    assert (scaling.pods_per_replica, scaling.template.image) == (4, "worker")
    assert scaling.selector == Selector.of_labels({"leaderworkerset.sigs.k8s.io/name": "j"})
    assert scaling.indexing == Indexing("leaderworkerset.sigs.k8s.io/group-index")
    assert scaling.starts_in_turn


@pytest.mark.parametrize(
    ("group", "image"),
    [({"size": 0}, "worker"), ({"leaderTemplate": objects.template(image="leader")}, "leader")],
)
def test_a_group_of_one_is_only_its_leader(group, image):
    scaling = read(leader_worker_set(group)).scaling

    assert (scaling.replicas, scaling.pods_per_replica, scaling.template.image) == (1, 1, image)
    assert not scaling.starts_in_turn


def dask(**worker):
    spec = {"worker": objects.template(image="dask") | worker}
    return read(objects.consenting("kubernetes.dask.org/v1", "DaskWorkerGroup", "j", spec)).scaling


def test_a_dask_groups_pods_are_found_by_its_operators_labels():
    scaling = dask(replicas=2)

    assert (scaling.replicas, scaling.fields) == (2, {"/spec/replicas": 2})
    assert (scaling.template.image, scaling.refusal) == ("dask", None)
    assert scaling.selector == Selector.of_labels(
        {"dask.org/workergroup-name": "j", "dask.org/component": "worker"}
    )


def test_a_dask_group_without_a_count_is_refused():
    scaling = dask()

    assert (scaling.replicas, scaling.fields) == (0, {"/spec/replicas": None})
    assert scaling.refusal == ("NotResizable", "its /scale needs spec.worker.replicas to be set")


SCALE = {"spec": {"replicas": 2}, "status": {"selector": "app=j"}}


def listed(scale, suffix="", **spec):
    api = FakeApi()
    api.answers["GET"].append(scale)
    kind = catalogue(api, [f"example.com/v1/herds/Herd{suffix}"])["example.com", "Herd"]
    workload = kind.read(stored(objects.consenting("example.com/v1", "Herd", "j", spec)))
    assert api.reads == [("/apis/example.com/v1/namespaces/ns/herds/j/scale", None)]
    return workload.scaling


@pytest.mark.parametrize(("suffix", "parkable"), [("", False), (":parkable", True)])
def test_a_listed_kind_is_read_from_its_scale_and_parked_only_if_listed_so(suffix, parkable):
    scaling = listed(SCALE, suffix, template=objects.template(image="cow"))

    assert (scaling.replicas, scaling.fields) == (2, {"/spec/replicas": 2})
    assert (scaling.selector, scaling.template.image) == (Selector.of_labels({"app": "j"}), "cow")
    assert scaling.limits == Limits(zero_is_safe=parkable)


@pytest.mark.parametrize("spec", [{}, {"template": "a name"}])
def test_a_listed_kind_needs_no_pod_template(spec):
    assert (listed(SCALE, **spec).template, listed(SCALE, **spec).refusal) == (None, None)


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        ({"spec": {"replicas": 2}}, "its /scale has no selector to find its pods by"),
        (ApiError(404, "none"), "its /scale cannot be read (none)"),
        (ApiError(500, "no field"), "its /scale cannot be read (no field)"),
    ],
)
def test_a_scale_that_is_of_no_use_is_refused(scale, message):
    assert listed(scale).refusal == ("NotResizable", message)


def test_a_scale_that_is_out_of_reach_for_now_is_not_held_against_the_workload():
    with pytest.raises(ApiError):
        listed(ApiError(503, "restarting"))


def test_kinds_that_once_had_to_be_listed_keep_their_adapters():
    lws = "leaderworkerset.x-k8s.io/v1/leaderworkersets/LeaderWorkerSet"

    kinds = catalogue(FakeApi(), [lws, "apps/v1/replicasets/ReplicaSet"])

    assert kinds["leaderworkerset.x-k8s.io", "LeaderWorkerSet"] is KINDS["LeaderWorkerSet"]
    assert kinds["apps", "ReplicaSet"].resource == ("apps/v1", "replicasets", "ReplicaSet")


@pytest.mark.parametrize(
    ("kind", "path"),
    [
        ("LeaderWorkerSet", "/apis/leaderworkerset.x-k8s.io/v1/leaderworkersets"),
        ("DaskWorkerGroup", "/apis/kubernetes.dask.org/v1/daskworkergroups"),
    ],
)
def test_an_adapter_watches_its_projects_collection(kind, path):
    assert KINDS[kind].resource.path() == path


@pytest.mark.parametrize(
    ("listing", "message"),
    [
        ("apps/v1/deployments/Deployment", "Deployment is supported already"),
        (
            "replicasets",
            "'replicasets' is not GROUP/VERSION/PLURAL/KIND[:parkable], as in "
            "apps/v1/replicasets/ReplicaSet:parkable",
        ),
    ],
)
def test_a_bad_listing_is_named(listing, message):
    with pytest.raises(InputError) as raised:
        catalogue(FakeApi(), [listing])

    assert str(raised.value) == f"--scale-kind: {message}"


def test_a_kind_that_is_not_resized_says_whether_it_could_be():
    assert unsupported(TargetRef("batch/v1", "CronJob", "j")) == (
        "NotResizable",
        "A CronJob cannot be resized: target one of the Jobs that it makes.",
    )
    assert unsupported(TargetRef("example.com/v1", "Herd", "j")) == (
        "UnsupportedKind",
        "Herd in example.com/v1 is not a kind that this operator resizes. Check targetRef; if the "
        "kind has /scale, an administrator can list it with --scale-kind.",
    )
