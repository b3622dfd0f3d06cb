"""Changes a job that has not ended: pauses it, resumes it, or edits its size, bounds or weight.

Each change is one patch of the MalleableJob's spec, which the operator then acts on.
"""

import time
from collections.abc import Iterator

from hesrpt.backends.kube.client.api import Api
from hesrpt.backends.kube.client.resources import MALLEABLE_JOBS, Json
from hesrpt.backends.kube.kinds.catalogue import catalogue
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob, read_malleable_job
from hesrpt.backends.kube.user.lookups import find_pool, find_workload, get_job, get_job_object
from hesrpt.backends.kube.user.submit_checks import weight_findings
from hesrpt.backends.kube.user.submitting import as_input_errors
from hesrpt.client.ending import has_ended
from hesrpt.model.durations import format_duration
from hesrpt.model.errors import InputError
from hesrpt.model.job import JobSpec
from hesrpt.model.manifest import parse_job_spec
from hesrpt.model.reasons import ConditionType, Problem, Reason

_BOUNDS = {"minReplicas", "maxReplicas", "step"}


def set_paused(api: Api, namespace: str, name: str, *, paused: bool, force: bool) -> str:
    """Returns what was done, in words."""
    job = get_job(api, namespace, name)
    spec = job.declaration.spec
    if has_ended(api, job):
        return f"{name} has ended, and is left as it is"
    if spec and spec.suspend == paused:
        return f"{name} is paused already" if paused else f"{name} is not paused"
    allocated = job.status.condition(ConditionType.ALLOCATED) if job.status else None
    if paused and allocated and allocated.reason == Reason.DRAINING:
        raise InputError(
            f"{name} is ending, and can no longer be paused: stopping its last pods could spoil "
            "its result. `hesrpt cancel` stops them"
        )
    if paused and spec and not spec.parkable and job.status and job.status.replicas and not force:
        raise InputError(
            f"{name} is not parkable, so it may lose its work if it is paused; pass --force to "
            "pause it all the same"
        )
    _patch(api, job, {"suspend": paused})
    return f"{name} {'paused' if paused else 'resumed'}"


def edit_job(api: Api, namespace: str, name: str, changes: Json) -> list[str]:
    """`changes` are fields of the spec. Returns a warning for each that has no full effect."""
    item = get_job_object(api, namespace, name)
    job = read_malleable_job(item)
    try:
        spec = parse_job_spec(item["spec"] | changes)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    warnings = list(_bounds_warnings(api, job, spec)) if changes.keys() & _BOUNDS else []
    if "weight" in changes:
        for pool in spec.pools or [spec.pool]:
            warnings += [each.text for each in weight_findings(spec.weight, find_pool(api, pool))]
    if changes.get("timeLimit") and job.status and not job.status.phase.is_final:
        ran = job.status.meter.running_seconds_at(time.time())
        if spec.time_limit and ran >= spec.time_limit:
            raise InputError(
                f"{name} has run for {format_duration(round(ran))} already, so this limit would "
                "end it at once. To stop it, use `hesrpt pause` or `hesrpt cancel`"
            )
    if has_ended(api, job):
        warnings.append("It has ended, so this counts only if it is run again.")
    _patch(api, job, changes)
    return warnings


def _bounds_warnings(api: Api, job: MalleableJob, spec: JobSpec) -> Iterator[str]:
    """Raises if the job's width is set somewhere that this edit would not reach."""
    name, kinds = job.declaration.id.name, catalogue(api)
    is_known = spec.target is not None and (spec.target.group, spec.target.kind) in kinds
    workload = find_workload(api, kinds, job) if is_known else None
    # Annotations that are wrong have never been copied, so the job itself may not show them.
    width = workload.width if workload and workload.uid in job.declaration.owners else None
    if width or job.declaration.has_workloads_width:
        fault = f", since {width.message}" if isinstance(width, Problem) else ""
        raise InputError(
            f"{name} takes its width from the annotations of {spec.target}: edit those{fault}"
        )
    if job.declaration.starts_whole:
        raise InputError(f"{name} was made for an exact width: submit it again with --replicas")
    if workload is None or workload.scaling is None:
        return
    limits = workload.scaling.limits
    if spec.min_replicas > limits.maximum or spec.max_replicas < limits.minimum:
        raise InputError(
            f"{name} was started for {limits.minimum} to {limits.maximum} replicas, so it could "
            "never run within these bounds"
        )
    old = job.declaration.spec or spec
    is_raised = spec.max_replicas > max(limits.maximum, old.max_replicas)
    if is_raised or spec.min_replicas < min(limits.minimum, old.min_replicas):
        yield (
            f"Its program was started for {limits.minimum} to {limits.maximum} replicas, and stays "
            "within those. To widen them, submit it again."
        )


def _patch(api: Api, job: MalleableJob, changes: Json) -> None:
    namespace, name, uid = job.declaration.id
    with as_input_errors():
        # With the uid, the server refuses the patch if another job has taken the name.
        api.patch(MALLEABLE_JOBS.path(namespace, name), {"metadata": {"uid": uid}, "spec": changes})
