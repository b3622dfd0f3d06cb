"""Builders of other projects' workloads, each named j, and of the pods that they make."""

from hesrpt.backends.kube.kinds.catalogue import BUILT_IN
from tests.e2e.rig import objects
from tests.kube.world import annotated, job, pod, stored

KINDS = {kind.resource.kind: kind for kind in BUILT_IN}
_KUBEFLOW = "training.kubeflow.org"
_JOB_SET = "jobset.x-k8s.io/v1alpha2"


def read(item, status=None, **metadata):
    return KINDS[item["kind"]].read(
        stored(item, **metadata) | ({"status": status} if status else {})
    )


def role(replicas=1, requests=None, image="none", **fields):
    template = objects.template(requests=requests, image=image)
    return {"replicas": replicas, "template": template, **fields}


def pytorch_job(worker=None, master=None, elastic=None, **spec):
    roles = {"Worker": worker or role(3)} | ({"Master": master} if master else {})
    policy = {"minReplicas": 2, "maxReplicas": 6, "maxRestarts": 10} | (elastic or {})
    base = {"pytorchReplicaSpecs": roles, "elasticPolicy": policy}
    return objects.consenting("kubeflow.org/v1", "PyTorchJob", "j", base | spec)


def mpi_job(worker=None, launcher=None, **spec):
    small = role(requests={"cpu": "100m"})
    base = {"mpiReplicaSpecs": {"Launcher": launcher or small, "Worker": worker or role(3)}}
    return objects.consenting("kubeflow.org/v2beta1", "MPIJob", "j", base | spec)


def ray_cluster(*groups, head=None, **spec):
    workers = [{"groupName": "gpu", "template": objects.template()} | g for g in groups or [{}]]
    template = objects.template(requests=head or {"cpu": "100m"}, image="head")
    base = {"headGroupSpec": {"template": template}, "workerGroupSpecs": workers}
    return objects.consenting("ray.io/v1", "RayCluster", "j", base | spec)


def leader_worker_set(group=None, **spec):
    templates = {"workerTemplate": objects.template(image="worker")} | (group or {})
    spec = {"leaderWorkerTemplate": templates} | spec
    return objects.consenting("leaderworkerset.x-k8s.io/v1", "LeaderWorkerSet", "j", spec)


def replicated_job(name="workers", width=3, replicas=1, after=None, **job_spec):
    """In `job_spec`, None leaves a field out."""
    spec = {"parallelism": width, "completions": width, "template": objects.template()} | job_spec
    template = {"spec": {key: value for key, value in spec.items() if value is not None}}
    return {"name": name, "replicas": replicas, "dependsOn": after, "template": template}


def job_set(*groups, **spec):
    spec = {"replicatedJobs": list(groups) or [replicated_job()]} | spec
    return annotated(objects.consenting(_JOB_SET, "JobSet", "j", spec), elastic="true")


def child_job(group="workers", parent_uid="jobset-j", **status):
    owner = {"apiVersion": _JOB_SET, "kind": "JobSet", "name": "j", "uid": parent_uid}
    labels = {"jobset-name": "j", "replicatedjob-name": group}
    labels = {f"jobset.sigs.k8s.io/{key}": value for key, value in labels.items()}
    item = job(f"j-{group}-0", 3) | {"status": status}
    return stored(item, ownerReferences=[owner | {"controller": True}], labels=labels)


def mpi_pod(job_role, index, node, **options):
    labels = {"job-name": "j", "job-role": job_role, "operator-name": "mpi-operator"}
    return _kubeflow_pod(job_role, index, node, labels, options)


def pytorch_pod(replica_type, index, node, **options):
    labels = {"job-name": "j", "replica-type": replica_type}
    return _kubeflow_pod(replica_type, index, node, labels, options)


def ray_head(node, **options):
    return pod("head", node, labels={"ray.io/cluster": "j", "ray.io/node-type": "head"}, **options)


def _kubeflow_pod(part, index, node, labels, options):
    labels = labels | {"replica-index": str(index)}
    labels = {f"{_KUBEFLOW}/{key}": value for key, value in labels.items()}
    return pod(f"j-{part}-{index}", node, labels=labels, **options)
