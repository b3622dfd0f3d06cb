"""PyTorchJob and MPIJob."""

import pytest

from hesrpt.backends.kube.kinds.base import Indexing
from hesrpt.control.snapshot import Limits
from hesrpt.model.selectors import Selector
from tests.e2e.rig import objects
from tests.kube.workloads import KINDS, mpi_job, pytorch_job, read, role
from tests.kube.world import condition

INDEX = "training.kubeflow.org/replica-index"
WORKERS = "/spec/mpiReplicaSpecs/Worker/replicas"


def selector(**labels):
    labels = {"job_name": "j"} | labels
    return Selector.of_labels(
        {f"training.kubeflow.org/{key.replace('_', '-')}": value for key, value in labels.items()}
    )


def test_an_mpi_jobs_replicas_are_its_workers_and_its_leader_is_its_launcher():
    scaling = read(mpi_job(role(4, image="worker"), role(image="launcher"))).scaling

    assert (scaling.replicas, scaling.template.image, scaling.refusal) == (4, "worker", None)
    assert scaling.selector == selector(job_role="worker", operator_name="mpi-operator")
    assert scaling.indexing == Indexing(INDEX, 0, "j-worker-", 0)
    assert scaling.leader.selector == selector(job_role="launcher")
    assert (scaling.leader.template.image, scaling.leader.must_go_first) == ("launcher", False)
    assert (scaling.draining, scaling.outcome) == (False, None)


def test_a_launcher_that_also_works_has_index_0_and_failed_workers_are_lost():
    status = {"replicaStatuses": {"Worker": {"failed": 2}}}

    indexing = read(mpi_job(runLauncherAsWorker=True), status).scaling.indexing

    assert indexing == Indexing(INDEX, 1, "j-worker-", 2)


@pytest.mark.parametrize(
    ("item", "replicas", "fields"),
    [
        (mpi_job(), 3, {WORKERS: 3, "/spec/runPolicy": None}),
        (mpi_job(runPolicy={}), 3, {WORKERS: 3, "/spec/runPolicy/suspend": None}),
        (mpi_job(runPolicy={"suspend": True}), 0, {WORKERS: 3, "/spec/runPolicy/suspend": True}),
        (mpi_job({"template": objects.template()}), 1, {WORKERS: None, "/spec/runPolicy": None}),
    ],
)
def test_its_count_rests_on_its_workers_and_on_whether_it_is_suspended(item, replicas, fields):
    scaling = read(item).scaling

    assert (scaling.replicas, scaling.fields) == (replicas, fields)


@pytest.mark.parametrize(
    ("spec", "replicas", "changes"),
    [
        ({}, 0, {"/spec/runPolicy": {"suspend": True}}),
        ({}, 2, {WORKERS: 2, "/spec/runPolicy": {"suspend": False}}),
        ({"runPolicy": {}}, 0, {"/spec/runPolicy/suspend": True}),
        ({"runPolicy": {"suspend": True}}, 2, {WORKERS: 2, "/spec/runPolicy/suspend": False}),
    ],
)
def test_it_is_parked_by_suspending_it_and_never_by_a_count_of_0(spec, replicas, changes):
    assert KINDS["MPIJob"].changes(read(mpi_job(**spec)).scaling, replicas) == changes


@pytest.mark.parametrize(("ending", "succeeded"), [("Succeeded", True), ("Failed", False)])
def test_one_that_has_ended_is_draining(ending, succeeded):
    scaling = read(mpi_job(), {"conditions": [condition(ending)]}).scaling

    assert (scaling.outcome.succeeded, scaling.draining) == (succeeded, True)


@pytest.mark.parametrize(
    ("policy", "keeps"),
    [({}, True), ({"cleanPodPolicy": "None"}, True), ({"cleanPodPolicy": "Running"}, False)],
)
def test_it_keeps_its_pods_at_its_end_unless_told_to_clean_up(policy, keeps):
    assert read(mpi_job(runPolicy=policy)).scaling.keeps_pods_at_its_end is keeps


@pytest.mark.parametrize(
    ("kind", "to_grow", "waits"),
    [
        ("MPIJob", True, False),
        ("MPIJob", False, True),
        ("PyTorchJob", True, True),
        ("PyTorchJob", False, True),
    ],
)
def test_only_an_mpi_job_can_grow_while_old_pods_are_left(kind, to_grow, waits):
    assert KINDS[kind].needs_settled_pods(to_grow=to_grow) is waits


def test_without_a_master_a_pytorch_job_ends_with_worker_0():
    scaling = read(pytorch_job()).scaling

    assert (scaling.limits, scaling.leader, scaling.ends_with_index_0) == (Limits(2, 6), None, True)
    assert (scaling.selector, scaling.refusal) == (selector(replica_type="worker"), None)


@pytest.mark.parametrize(("least", "limits"), [(1, Limits(1, 5)), (3, Limits(2, 5))])
def test_a_master_is_one_of_torchruns_nodes_and_must_go_before_a_resume(least, limits):
    scaling = read(pytorch_job(master=role(), elastic={"minReplicas": least})).scaling

    assert (scaling.limits, scaling.ends_with_index_0) == (limits, False)
    assert scaling.leader.selector == selector(replica_type="master")
    assert scaling.leader.must_go_first


NOT_ELASTIC = "it is not elastic; set elasticPolicy.minReplicas below elasticPolicy.maxReplicas"
FEW_RESTARTS = "each shrink uses a restart; raise elasticPolicy.maxRestarts to 10+"
FRAGILE = "a shrink can fail it; set the Worker's restartPolicy to OnFailure"


@pytest.mark.parametrize(
    ("item", "message"),
    [
        (pytorch_job(elasticPolicy=None), NOT_ELASTIC),
        (pytorch_job(elasticPolicy={"maxReplicas": 4}), NOT_ELASTIC),
        (pytorch_job(elasticPolicy={"minReplicas": 1}), NOT_ELASTIC),
        (pytorch_job(elastic={"minReplicas": 6}), NOT_ELASTIC),
        (pytorch_job(elastic={"maxRestarts": 9}), FEW_RESTARTS),
        (pytorch_job(elasticPolicy={"minReplicas": 1, "maxReplicas": 2}), FEW_RESTARTS),
        (pytorch_job(role(restartPolicy="Never")), FRAGILE),
        (pytorch_job(role(restartPolicy="ExitCode")), FRAGILE),
        (pytorch_job(pytorchReplicaSpecs={"Master": role()}), "it has no Worker replicas"),
    ],
)
def test_a_pytorch_job_that_would_not_survive_a_resize_is_refused(item, message):
    assert read(item).scaling.refusal == ("NotResizable", message)


def test_a_pytorch_job_with_metrics_has_an_autoscaler_already():
    message = "its elasticPolicy.metrics gives it an autoscaler of its own; remove them"

    assert read(pytorch_job(elastic={"metrics": [{}]})).scaling.refusal == ("OtherScaler", message)


@pytest.mark.parametrize(
    ("build", "own"),
    [(mpi_job, "kubeflow.org/mpi-operator"), (pytorch_job, "kubeflow.org/training-operator")],
)
def test_it_must_be_managed_by_its_own_controller(build, own):
    assert read(build(runPolicy={"managedBy": own})).scaling.refusal is None
    assert read(build(runPolicy={"managedBy": "other"})).scaling.refusal.reason == "OtherScaler"
