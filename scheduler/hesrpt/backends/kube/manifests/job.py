"""The Job that runs a program, and its MalleableJob."""

import math

from hesrpt.backends.kube.client.resources import CLAIMS, MALLEABLE_JOBS, SECRETS, Json
from hesrpt.backends.kube.kinds import kueue
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.manifests.metadata import SUBMITTED_LABEL, filled, manifest
from hesrpt.backends.kube.manifests.program import Mount, Program
from hesrpt.backends.kube.records.quantities import format_quantity
from hesrpt.launcher import ENDING_SECONDS, TERMINATED
from hesrpt.model.errors import InputError
from hesrpt.model.manifest import CONSENT_ANNOTATION, JOB_VARIABLE, WHOLE_NODE_LABEL
from hesrpt.model.pool import PoolSpec

_USUAL_GPU = "nvidia.com/gpu"


def malleable_job_manifest(name: str, namespace: str | None, spec: Json) -> Json:
    return manifest(MALLEABLE_JOBS, name, namespace) | {"spec": spec}


def job_manifest(name: str, namespace: str | None, program: Program, pool: PoolSpec) -> Json:
    """A Job at parallelism 0, whose pods land in the pool."""
    labels = {SUBMITTED_LABEL: name} | ({} if pool.slot else {WHOLE_NODE_LABEL: "true"})
    # An eviction has the condition, and a pod that was simply deleted has only the exit code.
    not_its_fault = [
        {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget"}]},
        {"action": "Ignore", "onExitCodes": {"operator": "In", "values": [TERMINATED]}},
    ]
    indexed = {"completions": program.completions or 1, "completionMode": "Indexed"}
    job = manifest(BatchJob.resource, name, namespace)
    job["metadata"]["annotations"] = {CONSENT_ANNOTATION: name}
    if program.queue:
        job["metadata"]["labels"][kueue.QUEUE_LABEL] = program.queue
        job["metadata"]["annotations"][kueue.ELASTIC_JOB] = "true"
    job["spec"] = {
        "parallelism": 0,
        **(indexed if program.completions or program.torchrun else {}),
        # Not backoffLimitPerIndex: that keeps a lost pod's finalizer until its replacement is made,
        # so a drain hangs on a job that is parked, and deleting the namespace never ends.
        "backoffLimit": program.retries,
        "podFailurePolicy": {"rules": not_its_fault},
        "template": {"metadata": {"labels": labels}, "spec": _pod(name, program, pool)},
    }
    return job


def gpus_of(program: Program, pool: PoolSpec) -> int:
    return int(_requests(program, pool).get(_gpu_resource(pool), 0))


def _pod(name: str, program: Program, pool: PoolSpec) -> Json:
    environment = {JOB_VARIABLE: name, **program.environment}
    volumes, mounts = _volumes(program)
    container = {
        "name": "worker",
        "image": program.image,
        "command": list(program.command),
        "env": [{"name": key, "value": value} for key, value in environment.items()],
        "envFrom": [_variables_from(each) for each in program.mounts if each.path is None],
        "resources": _resources(program, pool),
        "volumeMounts": mounts,
        "terminationMessagePolicy": "FallbackToLogsOnError",
    }
    pod = {
        "restartPolicy": "Never",
        # So that the program is not process 1, which ignores SIGTERM unless it has a handler.
        "shareProcessNamespace": True,
        "terminationGracePeriodSeconds": _grace_period(program),
        "serviceAccountName": program.service_account,
        "imagePullSecrets": [{"name": each} for each in program.pull_secrets],
        "nodeSelector": dict(pool.node_selector),
        "tolerations": [toleration.to_manifest() for toleration in pool.tolerations],
        "affinity": None if pool.slot else _one_to_a_node(),
        "containers": [filled(container)],
        "volumes": volumes,
    }
    return filled(pod)


def _grace_period(program: Program) -> int | None:
    return None if program.save_time is None else math.ceil(program.save_time) + ENDING_SECONDS


def _gpu_resource(pool: PoolSpec) -> str:
    """Devices are the resources whose names have a vendor's domain."""
    devices = [name for name in pool.slot if "/" in name]
    return min(devices, key=lambda name: "gpu" not in name, default=_USUAL_GPU)


def _requests(program: Program, pool: PoolSpec) -> dict[str, float]:
    """A replica with the GPUs of several slots gets their CPU and memory too."""
    gpu = _gpu_resource(pool)
    if program.gpus and pool.slot and gpu not in pool.slot:
        raise InputError(f"--gpus: pool {pool.name} has no GPU in its slot; choose one with --pool")
    slots = program.gpus / pool.slot[gpu] if program.gpus and pool.slot else 1
    asked = {"cpu": program.cpu, "memory": program.memory, gpu: program.gpus}
    return {name: amount * slots for name, amount in pool.slot.items()} | filled(asked)


def _resources(program: Program, pool: PoolSpec) -> Json:
    requests = {name: format_quantity(each) for name, each in _requests(program, pool).items()}
    return filled({"requests": requests, "limits": dict(requests)})


def _volumes(program: Program) -> tuple[list[Json], list[Json]]:
    """The pod's volumes, and the container's mounts of them."""
    volumes, mounts = [], []
    # A claim that a pod lists twice never mounts, so two paths share one volume.
    names: dict[tuple[str, str], str] = {}
    for mount in (each for each in program.mounts if each.path):
        key = (mount.resource.kind, mount.name)
        if key not in names:
            names[key] = f"volume-{len(names)}"
            volumes.append({"name": names[key], **_source_of(mount)})
        mounts.append(
            filled({"name": names[key], "mountPath": mount.path, "readOnly": mount.read_only})
        )
    # The usual 64 MiB of /dev/shm is too little for PyTorch's data loaders and for NCCL.
    if program.shared_memory or program.torchrun:
        size = program.shared_memory and format_quantity(program.shared_memory)
        volumes.append({"name": "shm", "emptyDir": filled({"medium": "Memory", "sizeLimit": size})})
        mounts.append({"name": "shm", "mountPath": "/dev/shm"})
    return volumes, mounts


def _source_of(mount: Mount) -> Json:
    if mount.resource == CLAIMS:
        return {"persistentVolumeClaim": {"claimName": mount.name}}
    if mount.resource == SECRETS:
        return {"secret": {"secretName": mount.name}}
    return {"configMap": {"name": mount.name}}


def _variables_from(mount: Mount) -> Json:
    return {"secretRef" if mount.resource == SECRETS else "configMapRef": {"name": mount.name}}


def _one_to_a_node() -> Json:
    term = {
        "topologyKey": "kubernetes.io/hostname",
        "labelSelector": {"matchLabels": {WHOLE_NODE_LABEL: "true"}},
        "namespaceSelector": {},
    }
    return {"podAntiAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": [term]}}
