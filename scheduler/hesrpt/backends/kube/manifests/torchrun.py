"""The Job of `hesrpt submit --torchrun`, an elastic PyTorch training, and its helper objects.

The Job is Indexed, and each pod runs torchrun under this package's launcher.py. The pods meet at
pod 0, which a shrink removes last, and find it through a headless Service. A ConfigMap brings the
launcher and the training helpers into each pod, so the image needs no hesrpt.
"""

from collections.abc import Iterator
from dataclasses import replace
from importlib.resources import files

from hesrpt.backends.kube.client.resources import CLAIMS, CONFIG_MAPS, SERVICES, Json
from hesrpt.backends.kube.kinds.batch_job import MOST_INDEXED
from hesrpt.backends.kube.manifests.job import gpus_of, job_manifest
from hesrpt.backends.kube.manifests.metadata import SUBMITTED_LABEL, helper_name, manifest
from hesrpt.backends.kube.manifests.program import Program
from hesrpt.launcher import DEFAULT_SAVE_SECONDS
from hesrpt.model.job import JobSpec
from hesrpt.model.manifest import ELASTIC_ANNOTATION, REPLICA_RANGE_ANNOTATION
from hesrpt.model.pool import PoolSpec

RUNTIME_PATH = "/opt/hesrpt-runtime"

_PORT = 29400
# The parts of this package that are mounted into a pod. They leave out its __init__.py, so that an
# image's own hesrpt is imported first.
_RUNTIME = ("launcher.py", "progress.py", "launching", "callbacks", "elastic")
_JOB_UID = "metadata.labels['batch.kubernetes.io/controller-uid']"
_RENDEZVOUS = (
    # With the defaults, a shrink waits 30 s for latecomers and 15 s to give up on those who left.
    "last_call_timeout=3",
    "keep_alive_interval=1",
    # Too few pods for the minimum is the cluster's doing, and no reason to fail.
    "join_timeout=86400",
)


def torchrun_job_manifest(
    name: str, namespace: str | None, program: Program, pool: PoolSpec, spec: JobSpec
) -> Json:
    replicas = f"{spec.min_replicas}:{min(spec.max_replicas, MOST_INDEXED)}"
    endpoint = f"{name}-0.{name}:{_PORT}"
    command = [
        *("python3", f"{RUNTIME_PATH}/launcher.py", "torchrun"),
        f"--nnodes={replicas}",
        f"--nproc-per-node={gpus_of(program, pool) or 1}",
        # Every shrink uses a restart. launcher.py stops a script that really keeps crashing.
        "--max-restarts=1000000",
        "--rdzv-backend=c10d",
        f"--rdzv-endpoint={endpoint}",
        f"--rdzv-id={name}",
        f"--rdzv-conf={','.join(_RENDEZVOUS)}",
        *program.command,
    ]
    save_time = DEFAULT_SAVE_SECONDS if program.save_time is None else program.save_time
    writable = (each for each in program.mounts if each.resource == CLAIMS and not each.read_only)
    environment = {
        # A shared store keeps the keys of the last round, on which a grow hangs and then crashes.
        "TORCH_DISABLE_SHARE_RDZV_TCP_STORE": "1",
        "HESRPT_SERVICE": name,
        "HESRPT_RENDEZVOUS": endpoint,
        "HESRPT_RETRIES": str(program.retries),
        "HESRPT_SAVE_SECONDS": f"{save_time:g}",
        "HESRPT_CLAIMS": ":".join(str(each.path) for each in writable),
        **program.environment,
    }
    launched = replace(
        program, command=command, environment=environment, save_time=save_time, torchrun=True
    )
    job = job_manifest(name, namespace, launched, pool, spec.min_replicas)
    job["spec"]["completions"] = max(job["spec"]["parallelism"], 1)
    job["metadata"]["annotations"] |= {
        ELASTIC_ANNOTATION: "true",
        REPLICA_RANGE_ANNOTATION: replicas,
    }
    # Pods that were added just before the end find nobody to join, and must not be waited for.
    job["spec"]["successPolicy"] = {"rules": [{"succeededIndexes": "0"}]}
    pod = job["spec"]["template"]["spec"]
    pod["subdomain"] = name
    run = {"name": "HESRPT_RUN", "valueFrom": {"fieldRef": {"fieldPath": _JOB_UID}}}
    pod["containers"][0]["env"].append(run)
    items = [
        {"key": _key(file), "path": file if file == "launcher.py" else f"hesrpt/{file}"}
        for file in _runtime_files(*_RUNTIME)
    ]
    pod["volumes"].append(
        {"name": "runtime", "configMap": {"name": helper_name(name), "items": items}}
    )
    pod["containers"][0]["volumeMounts"].append({"name": "runtime", "mountPath": RUNTIME_PATH})
    return job


def torchrun_helpers(name: str, namespace: str | None) -> list[Json]:
    """The Service that gives each pod a DNS name, and the ConfigMap that is mounted into each."""
    service = {
        "clusterIP": "None",
        "publishNotReadyAddresses": True,
        "selector": {SUBMITTED_LABEL: name},
        "ports": [{"name": "rendezvous", "port": _PORT}],
    }
    sources = {
        _key(file): (files("hesrpt") / file).read_text("utf-8")
        for file in _runtime_files(*_RUNTIME)
    }
    return [
        manifest(SERVICES, name, namespace) | {"spec": service},
        manifest(CONFIG_MAPS, name, namespace) | {"data": sources},
    ]


def _runtime_files(*paths: str) -> Iterator[str]:
    """The Python files at and below these paths of the package."""
    for path in paths:
        entry = files("hesrpt") / path
        if entry.is_dir():
            yield from _runtime_files(*sorted(f"{path}/{each.name}" for each in entry.iterdir()))
        elif path.endswith(".py"):
            yield path


def _key(file: str) -> str:
    """A ConfigMap's key can have no slash."""
    return file.replace("/", ".")
