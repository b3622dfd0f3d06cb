"""The Job that runs a user's program, and its MalleableJob.

The Job starts with no pods and consents to being resized, so the operator decides when it runs. Its
pods by default ask for one slot each, and placement.py says where they go.
"""

import math

from hesrpt.backends.kube.client.resources import CLAIMS, MALLEABLE_JOBS, SECRETS, Json
from hesrpt.backends.kube.kinds import kueue
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.manifests import restricted
from hesrpt.backends.kube.manifests.accelerators import USUAL_GPU, accelerator_in
from hesrpt.backends.kube.manifests.failure_policy import WORKER, failure_policy
from hesrpt.backends.kube.manifests.metadata import SUBMITTED_LABEL, filled, manifest
from hesrpt.backends.kube.manifests.placement import placement_fields, placement_labels
from hesrpt.backends.kube.manifests.program import Mount, Program
from hesrpt.backends.kube.records.quantities import format_quantity
from hesrpt.launcher import ENDING_SECONDS
from hesrpt.model.errors import InputError, quoted
from hesrpt.model.manifest import (
    CONSENT_ANNOTATION,
    JOB_VARIABLE,
    REPLICAS_VARIABLE,
)
from hesrpt.model.pool import PoolSpec

_POD_ANNOTATIONS = {
    "kubectl.kubernetes.io/default-container": WORKER,
    # A mesh's proxy keeps a pod running after its worker has exited, unless it is a native sidecar.
    "sidecar.istio.io/nativeSidecar": "true",
    "config.alpha.linkerd.io/proxy-enable-native-sidecar": "true",
}
# In a rented pool the operator empties nodes itself, and an eviction would only lose work.
_NOT_TO_BE_CONSOLIDATED = {
    "karpenter.sh/do-not-disrupt": "true",
    "cluster-autoscaler.kubernetes.io/safe-to-evict": "false",
}


def malleable_job_manifest(name: str, namespace: str | None, spec: Json) -> Json:
    return manifest(MALLEABLE_JOBS, name, namespace) | {"spec": spec}


def job_manifest(
    name: str, namespace: str | None, program: Program, pool: PoolSpec, min_replicas: int = 1
) -> Json:
    """A Job that has no pods yet, and whose pods will land in the pool."""
    labels = {SUBMITTED_LABEL: name} | placement_labels(program, pool)
    indexed = {"completions": program.completions or 1, "completionMode": "Indexed"}
    annotations = _POD_ANNOTATIONS | (_NOT_TO_BE_CONSOLIDATED if pool.autoscale else {})
    job = manifest(BatchJob.resource, name, namespace)
    job["metadata"]["annotations"] = {CONSENT_ANNOTATION: name}
    job["spec"] = {
        "parallelism": 0,
        **(indexed if program.completions or program.torchrun else {}),
        # backoffLimitPerIndex would keep a lost pod's finalizer until the pod is replaced. A drain
        # would then hang on a parked job, and deleting the namespace would never end.
        "backoffLimit": program.retries,
        "podFailurePolicy": failure_policy(torchrun=program.torchrun),
        "template": {
            "metadata": {"labels": labels, "annotations": annotations},
            "spec": _pod(name, program, pool),
        },
    }
    if program.queue:
        kueue.put_in_queue(job, program.queue, min_replicas)
    return job


def gpus_of(program: Program, pool: PoolSpec) -> int:
    return int(_requests(program, pool).get(_gpu_resource(program, pool), 0))


def _pod(name: str, program: Program, pool: PoolSpec) -> Json:
    is_restricted = program.run_as_user is not None
    defaults = restricted.ENVIRONMENT if is_restricted else {}
    width = {REPLICAS_VARIABLE: str(program.replicas)} if program.replicas else {}
    environment = {JOB_VARIABLE: name, **width, **defaults, **program.environment}
    volumes, mounts = _volumes(program)
    container = {
        "name": WORKER,
        "image": program.image,
        "command": list(program.command),
        "env": [{"name": key, "value": value} for key, value in environment.items()],
        "envFrom": [_variables_from(each) for each in program.mounts if each.path is None],
        "resources": _resources(program, pool),
        "volumeMounts": mounts,
        "terminationMessagePolicy": "FallbackToLogsOnError",
        "securityContext": restricted.CONTAINER_CONTEXT if is_restricted else None,
    }
    pod = {
        "restartPolicy": "Never",
        # Otherwise the program is process 1, which ignores SIGTERM unless it has a handler.
        "shareProcessNamespace": True,
        "terminationGracePeriodSeconds": _grace_period(program),
        "serviceAccountName": program.service_account,
        "securityContext": restricted.pod_context(program) if is_restricted else None,
        "imagePullSecrets": [{"name": each} for each in program.pull_secrets],
        **placement_fields(name, program, pool),
        "containers": [filled(container)],
        "volumes": volumes,
    }
    return filled(pod)


def _grace_period(program: Program) -> int | None:
    return None if program.save_time is None else math.ceil(program.save_time) + ENDING_SECONDS


def _gpu_resource(program: Program, pool: PoolSpec) -> str:
    return program.gpu_resource or accelerator_in(pool.slot) or USUAL_GPU


def _requests(program: Program, pool: PoolSpec) -> dict[str, float]:
    """What one replica asks for. With the GPUs of several slots it gets the rest of them too."""
    gpu = _gpu_resource(program, pool)
    if (program.gpus or program.gpu_resource) and pool.slot and gpu not in pool.slot:
        slot = quoted(", ".join(pool.slot), 200)
        if program.gpu_resource:
            raise InputError(f"--gpu-resource: the slot of pool {pool.name} has only {slot}")
        raise InputError(
            f"--gpus: pool {pool.name} has no GPU in its slot of {slot}; choose another with "
            "--pool, or if one of those is an accelerator, name it with --gpu-resource"
        )
    slots = program.gpus / pool.slot[gpu] if program.gpus and pool.slot else 1
    shares = {name: _rounded(name, amount * slots) for name, amount in pool.slot.items()}
    return shares | filled({"cpu": program.cpu, "memory": program.memory, gpu: program.gpus})


def _rounded(resource: str, amount: float) -> float:
    """Devices, whose names have a domain, are rounded up to whole ones. Other resources are rounded
    down, so that the replicas that share a slot fit in it."""
    if "/" in resource:
        return math.ceil(round(amount, 6))
    smallest_parts = 1000 if resource == "cpu" else 1
    return math.floor(round(amount * smallest_parts, 6)) / smallest_parts


def _resources(program: Program, pool: PoolSpec) -> Json:
    requests = {name: format_quantity(each) for name, each in _requests(program, pool).items()}
    return filled({"requests": requests, "limits": dict(requests)})


def _volumes(program: Program) -> tuple[list[Json], list[Json]]:
    """The pod's volumes, and the container's mounts of them."""
    volumes, mounts = [], []
    # A PersistentVolumeClaim that a pod lists twice never mounts, so two paths share one volume.
    names: dict[tuple[str, str], str] = {}
    for mount in (each for each in program.mounts if each.path):
        key = (mount.resource.kind, mount.name)
        if key not in names:
            names[key] = f"volume-{len(names)}"
            volumes.append({"name": names[key], **_source_of(mount, program)})
        how = {"readOnly": mount.read_only, "subPath": mount.sub_path}
        mounts.append({"name": names[key], "mountPath": mount.path, **filled(how)})
    # The usual 64 MiB of /dev/shm is too little for PyTorch's data loaders and for NCCL.
    if program.shared_memory or program.torchrun:
        size = program.shared_memory and format_quantity(program.shared_memory)
        volumes.append({"name": "shm", "emptyDir": filled({"medium": "Memory", "sizeLimit": size})})
        mounts.append({"name": "shm", "mountPath": "/dev/shm"})
    return volumes, mounts


def _source_of(mount: Mount, program: Program) -> Json:
    if mount.resource == CLAIMS:
        # A pod's fsGroup changes the group of every file in a volume that is not itself read-only.
        is_written = any(each[:2] == mount[:2] and not each.read_only for each in program.mounts)
        is_spared = program.run_as_user is not None and not is_written
        return {"persistentVolumeClaim": filled({"claimName": mount.name, "readOnly": is_spared})}
    if mount.resource == SECRETS:
        return {"secret": {"secretName": mount.name}}
    return {"configMap": {"name": mount.name}}


def _variables_from(mount: Mount) -> Json:
    return {"secretRef" if mount.resource == SECRETS else "configMapRef": {"name": mount.name}}
