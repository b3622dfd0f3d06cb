"""The adapters for Kubeflow's PyTorchJob and MPIJob.

Both kinds are resized through their Worker replicas, and their Master or Launcher is the job's head
pod. Both are parked by suspending them, and not with 0 workers: a PyTorchJob would then count as
succeeded, and an MPIJob would no longer be reconciled, so that its pods would run on.
"""

from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.backends.kube.kinds.base import (
    Indexing,
    Kind,
    Leader,
    Scaling,
    other_manager,
    outcome_of,
)
from hesrpt.backends.kube.records.templates import read_template
from hesrpt.control.snapshot import Limits
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.selectors import Selector

_RUN_POLICY = "/spec/runPolicy"
_SUSPEND = "/spec/runPolicy/suspend"
_INDEX_LABEL = "training.kubeflow.org/replica-index"
_LEAST_RESTARTS = 10


class _TrainingJob(Kind):
    ends_itself = True
    worker_labels: tuple[tuple[str, str], ...]
    controller: str
    leader_role: str
    role_label: str

    @property
    def _workers(self) -> str:
        return "/" + "/".join(self.count_field)

    def scaling_of(self, item: Json) -> Scaling:
        spec = item["spec"]
        worker = spec[self.count_field[1]].get("Worker") or {}
        fields = {self._workers: worker.get("replicas")}
        suspended = (spec.get("runPolicy") or {}).get("suspend")
        fields |= {_SUSPEND: suspended} if "runPolicy" in spec else {_RUN_POLICY: None}
        labels = {"training.kubeflow.org/job-name": item["metadata"]["name"]}
        outcome, policy = outcome_of(item, success="Succeeded"), spec.get("runPolicy") or {}
        head = spec[self.count_field[1]].get(self.leader_role)
        head_pods = Selector.of_labels(labels | {self.role_label: self.leader_role.lower()})
        no_workers = Problem(Reason.NOT_RESIZABLE, "it has no Worker replicas")
        return Scaling(
            0 if suspended else worker.get("replicas", 1),
            Selector.of_labels(labels | dict(self.worker_labels)),
            read_template(worker.get("template")),
            fields,
            draining=outcome is not None,
            outcome=outcome,
            refusal=other_manager(policy, self.controller) if worker else no_workers,
            indexing=Indexing(_INDEX_LABEL, pod_prefix=f"{item['metadata']['name']}-worker-"),
            leader=Leader(head_pods, read_template(head.get("template"))) if head else None,
            keeps_pods_at_its_end=policy.get("cleanPodPolicy", "None") == "None",
        )

    def needs_settled_pods(self, *, to_grow: bool) -> bool:
        return True

    def changes(self, scaling: Scaling, replicas: int) -> dict[str, object]:
        changes: dict[str, object] = {self._workers: replicas} if replicas else {}
        if _RUN_POLICY in scaling.fields:
            return changes | {_RUN_POLICY: {"suspend": not replicas}}
        return changes | {_SUSPEND: not replicas}


class MpiJob(_TrainingJob):
    resource = Resource("kubeflow.org/v2beta1", "mpijobs", "MPIJob")
    count_field = ("spec", "mpiReplicaSpecs", "Worker", "replicas")
    worker_labels = (
        ("training.kubeflow.org/job-role", "worker"),
        ("training.kubeflow.org/operator-name", "mpi-operator"),
    )
    controller = "kubeflow.org/mpi-operator"
    leader_role, role_label = "Launcher", "training.kubeflow.org/job-role"

    def scaling_of(self, item: Json) -> Scaling:
        scaling = super().scaling_of(item)
        statuses = (item.get("status") or {}).get("replicaStatuses")
        assert scaling.indexing is not None
        indexing = scaling.indexing._replace(
            # A launcher that is also a worker has index 0.
            first=int(bool(item["spec"].get("runLauncherAsWorker"))),
            lost=((statuses or {}).get("Worker") or {}).get("failed", 0),
        )
        return scaling._replace(indexing=indexing)

    def pod_specs(self, scaling: Scaling) -> tuple[str, ...]:
        # The launcher's Job is made once, so a launcher that is also a worker could not follow.
        is_launcher_a_worker = scaling.indexing is not None and scaling.indexing.first > 0
        return () if is_launcher_a_worker else ("/spec/mpiReplicaSpecs/Worker/template/spec",)

    def needs_settled_pods(self, *, to_grow: bool) -> bool:
        # Suspending removes only the workers that the spec counts, and would leave those of an
        # unfinished shrink running until the next resume.
        return not to_grow


class PyTorchJob(_TrainingJob):
    resource = Resource("kubeflow.org/v1", "pytorchjobs", "PyTorchJob")
    count_field = ("spec", "pytorchReplicaSpecs", "Worker", "replicas")
    worker_labels = (("training.kubeflow.org/replica-type", "worker"),)
    controller = "kubeflow.org/training-operator"
    leader_role, role_label = "Master", "training.kubeflow.org/replica-type"

    def scaling_of(self, item: Json) -> Scaling:
        scaling, spec = super().scaling_of(item), item["spec"]
        elastic, roles = spec.get("elasticPolicy") or {}, spec["pytorchReplicaSpecs"]
        if refusal := scaling.refusal or _why_not_elastic(elastic, roles["Worker"]):
            return scaling._replace(refusal=refusal)
        # elasticPolicy counts all of torchrun's nodes, the Master among them.
        masters = int("Master" in roles)
        limits = Limits(max(1, elastic["minReplicas"] - masters), elastic["maxReplicas"] - masters)
        head = scaling.leader and scaling.leader._replace(must_go_first=True)
        return scaling._replace(limits=limits, leader=head, ends_with_index_0=not masters)

    def pod_specs(self, scaling: Scaling) -> tuple[str, ...]:
        roles = ("Worker", "Master") if scaling.leader else ("Worker",)
        return tuple(f"/spec/pytorchReplicaSpecs/{role}/template/spec" for role in roles)


def _why_not_elastic(elastic: Json, worker: Json) -> Problem | None:
    if elastic.get("metrics"):
        why = "its elasticPolicy.metrics gives it an autoscaler of its own; remove them"
        return Problem(Reason.OTHER_SCALER, why)
    if not 0 < elastic.get("minReplicas", 0) < elastic.get("maxReplicas", 0):
        why = "it is not elastic; set elasticPolicy.minReplicas below elasticPolicy.maxReplicas"
    elif elastic.get("maxRestarts", 0) < _LEAST_RESTARTS:
        why = f"each shrink uses a restart; raise elasticPolicy.maxRestarts to {_LEAST_RESTARTS}+"
    elif worker.get("restartPolicy") in ("Never", "ExitCode"):
        why = "a shrink can fail it; set the Worker's restartPolicy to OnFailure"
    else:
        return None
    return Problem(Reason.NOT_RESIZABLE, why)
