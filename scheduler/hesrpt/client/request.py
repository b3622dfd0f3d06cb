"""Turns the keywords of one submission into a request, and refuses those that make no sense.

Nothing here talks to a cluster, so a mistake is found before anything is created.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hesrpt.backends.kube.client.resources import CLAIMS, CONFIG_MAPS, SECRETS, Json
from hesrpt.backends.kube.manifests.program import DEFAULT_RETRIES, Packing, Program
from hesrpt.backends.kube.manifests.workdir import Workdir
from hesrpt.client import node_flags
from hesrpt.client import submit_flags as flags
from hesrpt.client.labels import own_labels
from hesrpt.client.pool_flags import pool_fields
from hesrpt.model.errors import InputError
from hesrpt.model.job import DEFAULT_POOL
from hesrpt.model.manifest import FAMILY_LABEL, START_WHOLE_ANNOTATION, parse_job_spec


@dataclass(frozen=True)
class JobRequest:
    """`spec`, `labels` and `annotations` are the MalleableJob's. `spec` has no target yet."""

    name: str
    spec: Json
    program: Program
    pools: Sequence[str] = (DEFAULT_POOL,)
    labels: Mapping[str, str] = field(default_factory=dict)
    annotations: Mapping[str, str] = field(default_factory=dict)
    work_queue: bool = False


def request_of(name: str, options: Mapping[str, Any], workdir: Workdir | None) -> JobRequest:
    """`options` come from `options.checked`, and `workdir` is the folder that they name, packed."""
    flags.check_name(name, torchrun=bool(options["torchrun"]))
    bounds = flags.bounds(
        options["replicas"],
        options["min_replicas"],
        options["max_replicas"],
        options["step"],
        parkable=options["parkable"],
    )
    program, work_queue = _program(options, workdir), bool(options["work_queue"])
    if options["target"] and (work_queue or program != Program("")):
        raise InputError("--target adopts a workload as it is, so it takes no flag for its pods")
    if not (options["target"] or options["image"]):
        raise InputError("pass --image for a new Job, or --target to adopt a workload")
    flags.check_program(program)
    if options["end_at_size"] and options["size"] is None:
        raise InputError("--end-at-size needs --size")
    flags.check_family(options["family"])
    labels = own_labels(options["label"] or ())
    if options["family"]:
        labels[FAMILY_LABEL] = options["family"]
    annotations = {} if options["replicas"] is None else {START_WHOLE_ANNOTATION: "true"}
    spec = _spec(options, bounds)
    pools = spec.get("pools") or [spec.get("pool", DEFAULT_POOL)]
    return JobRequest(name, spec, program, pools, labels, annotations, work_queue)


def _program(options: Mapping[str, Any], workdir: Workdir | None) -> Program:
    width = None if options["target"] else options["replicas"]
    torchrun, work_queue = bool(options["torchrun"]), bool(options["work_queue"])
    return Program(
        options["image"] or "",
        options["command"] or (),
        flags.variables(options["env"] or ()),
        options["service_account"],
        flags.shards(options["completions"], width, torchrun=torchrun, work_queue=work_queue),
        mounts=(
            *flags.checkpoints(options["checkpoints"]),
            *flags.mounts("--volume", CLAIMS, options["volume"]),
            *flags.mounts("--secret", SECRETS, options["secret"]),
            *flags.mounts("--config-map", CONFIG_MAPS, options["config_map"]),
        ),
        pull_secrets=options["pull_secret"] or (),
        cpu=flags.cores("--cpu", options["cpu"]),
        memory=flags.size_in_bytes("--memory", options["memory"]),
        gpus=options["gpus"],
        shared_memory=flags.size_in_bytes("--shm", options["shm"]),
        retries=DEFAULT_RETRIES if options["retries"] is None else options["retries"],
        torchrun=torchrun,
        queue=options["queue"],
        save_time=flags.save_time(options["save_time"]),
        run_as_user=options["run_as_user"],
        gpu_resource=options["gpu_resource"],
        replicas=width,
        node_selector=node_flags.node_selector(options["node_selector"] or ()),
        tolerations=tuple(map(node_flags.toleration, options["toleration"] or ())),
        packing=Packing.OFF if options["pack"] is False else Packing.ACROSS_NAMESPACES,
        workdir=workdir,
        keeps_logs=flags.keeps_logs(options),
    )


def _spec(options: Mapping[str, Any], bounds: Json) -> Json:
    def duration(keyword: str) -> str | None:
        text = options[keyword]
        return None if text is None else flags.duration(f"--{keyword.replace('_', '-')}", text)

    curve = (options["p"], options["amdahl"], options["points"])
    declared = {
        "size": duration("size"),
        "speedup": None if curve == (None, None, None) else flags.speedup(*curve),
        **bounds,
        "weight": options["weight"],
        "resizeCost": duration("resize_cost"),
        "checkpointInterval": duration("checkpoint_interval"),
        "minRunTime": duration("min_run_time"),
        "timeLimit": duration("time_limit"),
        "startTimeout": flags.start_timeout(options["start_timeout"]),
        **pool_fields(options),
        "endAtSize": options["end_at_size"] or None,
    }
    spec = {field: value for field, value in declared.items() if value is not None}
    parse_job_spec(spec)
    return spec
