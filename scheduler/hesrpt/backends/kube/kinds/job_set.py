"""The adapter for a JobSet, of which one replicated job is resized: the workers.

A JobSet lets only the `parallelism` and `completions` of an Indexed Job change, together, never to
0, and only if its controller has the feature gate ElasticJobSet. So a JobSet is parked by
suspending it. The number of Jobs in a replicated job cannot change, so a replica is one index in
each of those Jobs.

Lowering `completions` would drop the shards of a Job that has shards, so a JobSet must be annotated
as elastic. One that is annotated with its exact width is only started and parked, which needs no
gate.
"""

import re
from collections.abc import Iterable, Iterator

from hesrpt.backends.kube.client.api import ApiError
from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.backends.kube.kinds.base import (
    Indexing,
    Kind,
    Leader,
    Scaling,
    Workload,
    controller_of,
    other_manager,
    outcome_of,
    refused,
)
from hesrpt.backends.kube.kinds.batch_job import INDEX_LABEL, elastic_limits
from hesrpt.backends.kube.kinds.job_policies import fails_when_stopped, least_completions
from hesrpt.backends.kube.kinds.ray import WORKER_GROUP_ANNOTATION
from hesrpt.backends.kube.records.child_jobs import (
    JOB_SET_GROUP,
    JOB_SET_LABEL,
    REPLICATED_JOB_LABEL,
    ChildJob,
)
from hesrpt.backends.kube.records.metadata import annotation
from hesrpt.backends.kube.records.templates import read_template
from hesrpt.control.snapshot import Limits
from hesrpt.model.manifest import ELASTIC_ANNOTATION, REPLICA_RANGE_ANNOTATION, REPLICAS_ANNOTATION
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.selectors import Selector

TRAIN_JOB = ("trainer.kubeflow.org", "TrainJob")

_SUSPEND = "/spec/suspend"
# The webhook goes on to print the whole list, so its last words, "field is immutable", are cut off.
_IMMUTABLE = re.compile(r"vjobset\.kb\.io.*? spec\.replicatedJobs: Invalid value")


class JobSet(Kind):
    resource = Resource(f"{JOB_SET_GROUP}/v1alpha2", "jobsets", "JobSet")
    ends_itself = True
    count_field = ("spec", "replicatedJobs")
    delays_replacements = True
    why_routed_once = "a JobSet would add the next pool's nodeSelector to this one's"

    def scaling_of(self, item: Json) -> Scaling:
        spec, chosen = item["spec"], annotation(item, WORKER_GROUP_ANNOTATION)
        if controller_of(item["metadata"]) == TRAIN_JOB:
            why = "it belongs to a TrainJob, which would undo the change and has a fixed numNodes"
            return refused(Reason.OTHER_SCALER, why)
        groups = spec.get("replicatedJobs") or ()
        found = [at for at, group in enumerate(groups) if chosen in (None, group["name"])]
        if len(found) != 1:
            why = f"name one of its replicatedJobs in the annotation {WORKER_GROUP_ANNOTATION}"
            return refused(Reason.NOT_RESIZABLE, why)
        workers, place = groups[found[0]], f"/spec/replicatedJobs/{found[0]}"
        job, outcome = workers["template"]["spec"], outcome_of(item, success="Completed")
        width, is_elastic = (
            job.get("parallelism", 1),
            annotation(item, ELASTIC_ANNOTATION) == "true",
        )
        limits = _limits(item, workers) if is_elastic else _exactly(width)
        can_be_parked = not any(fails_when_stopped(each["template"]["spec"]) for each in groups)
        is_in_order = (spec.get("startupPolicy") or {}).get("startupPolicyOrder") == "InOrder"
        return Scaling(
            0 if spec.get("suspend") else width,
            _pods_of(item, workers),
            read_template(job["template"]),
            {
                f"{place}/name": workers["name"],
                f"{place}/template/spec/parallelism": job.get("parallelism"),
                f"{place}/template/spec/completions": job.get("completions"),
                _SUSPEND: spec.get("suspend"),
            },
            limits._replace(zero_is_safe=can_be_parked),
            pods_per_replica=max(1, workers.get("replicas", 1)),
            draining=outcome is not None,
            outcome=outcome,
            refusal=other_manager(spec, "jobset.sigs.k8s.io/jobset-controller")
            or _refusal(item, workers, is_elastic),
            indexing=Indexing(INDEX_LABEL) if _is_one_pod_an_index(job) else None,
            leader=_leader(item, workers),
            starts_after_others=bool(workers.get("dependsOn") or (is_in_order and found[0])),
        )

    def changes(self, scaling: Scaling, replicas: int) -> dict[str, object]:
        changes: dict[str, object] = {_SUSPEND: not replicas}
        if replicas not in (0, width_of(scaling)):
            job = _job_pointer(scaling)
            changes |= {f"{job}/parallelism": replicas, f"{job}/completions": replicas}
        return changes

    def pod_specs(self, scaling: Scaling) -> tuple[str, ...]:
        return (f"{_job_pointer(scaling)}/template/spec",)

    def lasting_refusal(self, scaling: Scaling, error: ApiError) -> str | None:
        if not _IMMUTABLE.search(str(error)):
            return None
        return (
            "the JobSet controller needs release 0.12 or later, and its feature gate ElasticJobSet "
            f"turned on; or, {_as_it_is(width_of(scaling))} in place of {ELASTIC_ANNOTATION}"
        )


def width_of(scaling: Scaling) -> int:
    """The workers' parallelism, which a suspended JobSet keeps."""
    written = scaling.fields.get(f"{_job_pointer(scaling)}/parallelism")
    return written if isinstance(written, int) else 1


def with_its_jobs(job_set: Workload, children: Iterable[ChildJob]) -> Workload:
    """Adds what only the workers' Jobs know. `children` may have those of other JobSets too."""
    scaling = job_set.scaling
    if not (scaling and scaling.selector):
        return job_set
    selector = scaling.selector
    own = [
        each
        for each in children
        if each.parent_uid == job_set.uid
        and selector.matches(
            {JOB_SET_LABEL: each.parent, REPLICATED_JOB_LABEL: each.replicated_job}
        )
    ]
    scaling = scaling._replace(
        failed_pods=sum(each.failed_pods for each in own),
        pod_maker=min((each.uid for each in own), default=""),
    )
    # A shrink onto indexes that have ended would complete the JobSet, with the others unfinished.
    if any(each.is_winding_up for each in own):
        limits = _exactly(width_of(scaling))
        scaling = scaling._replace(
            draining=scaling.draining or scaling.replicas > 0,
            is_winding_up=scaling.replicas > 0 and not scaling.draining,
            limits=limits._replace(zero_is_safe=scaling.limits.zero_is_safe),
        )
    return job_set._replace(scaling=scaling)


def _job_pointer(scaling: Scaling) -> str:
    return next(at for at in scaling.fields if at.endswith("/parallelism")).rpartition("/")[0]


def _pods_of(item: Json, group: Json) -> Selector:
    labels = {JOB_SET_LABEL: item["metadata"]["name"], REPLICATED_JOB_LABEL: group["name"]}
    return Selector.of_labels(labels)


def _is_one_pod_an_index(job: Json) -> bool:
    is_indexed = job.get("completionMode", "Indexed") == "Indexed"
    return bool(is_indexed and job.get("completions", 1) == job.get("parallelism", 1))


def _limits(item: Json, workers: Json) -> Limits:
    """No shrink may remove the coordinator, or an index that the Job's policies name."""
    limits = elastic_limits(annotation(item, REPLICA_RANGE_ANNOTATION))
    least = max(limits.minimum, least_completions(workers["template"]["spec"]))
    coordinator = item["spec"].get("coordinator") or {}
    if coordinator.get("replicatedJob") == workers["name"]:
        least = max(least, coordinator.get("podIndex", 0) + 1)
    return Limits(least, max(least, limits.maximum))


def _exactly(width: int) -> Limits:
    """A MalleableJob's minReplicas can outweigh a workload's maximum, but not its shards_left."""
    return Limits(width, width, shards_left=width)


def _as_it_is(width: int) -> str:
    return f'to run it at one width, annotate it {REPLICAS_ANNOTATION}: "{width}"'


def _refusal(item: Json, workers: Json, is_elastic: bool) -> Problem | None:
    job, name = workers["template"]["spec"], f"its replicated job {workers['name']}"
    width = job.get("parallelism", 1)
    if min(workers.get("replicas", 1), width) < 1 or job.get("completions", width) < 1:
        why = f"{name} has no pods; create it again with 1 or more, and with suspend: true"
    elif not is_elastic and annotation(item, REPLICAS_ANNOTATION) == str(width):
        return None
    elif not _is_one_pod_an_index(job):
        why = (
            f"{name} must be Indexed, with completions equal to parallelism, since a JobSet can "
            f"only change both at once; {_as_it_is(width)} and not {ELASTIC_ANNOTATION}"
        )
    elif not is_elastic:
        why = (
            "a resize changes its completions, which would drop or add shards; if its indexes are "
            f'the ranks of an elastic program, annotate it {ELASTIC_ANNOTATION}: "true"; or '
            f"{_as_it_is(width)}"
        )
    elif fails_when_stopped(job):
        why = (
            f"the podFailurePolicy of {name} would fail it when a shrink stops a pod; create it "
            "again with a first rule that ignores the exit codes 137 and 143"
        )
    else:
        return None
    return Problem(Reason.NOT_RESIZABLE, why)


def _leader(item: Json, workers: Json) -> Leader | None:
    """The first single pod that runs beside the workers. Any others count as pods of no job."""
    for group in _beside(item, workers):
        job = group["template"]["spec"]
        if group.get("replicas", 1) == job.get("parallelism", 1) == job.get("completions", 1) == 1:
            return Leader(_pods_of(item, group), read_template(job["template"]))
    return None


def _beside(item: Json, workers: Json) -> Iterator[Json]:
    """The other replicated jobs, but for those that run before or after the workers."""
    statuses = (item.get("status") or {}).get("replicatedJobsStatus") or ()
    ended = {each["name"] for each in statuses if each.get("succeeded") and not each.get("active")}
    groups = item["spec"]["replicatedJobs"]
    # By name: the replicated jobs that must still complete before it starts. Each may depend only
    # on those before it in the list.
    awaited: dict[str, set[str]] = {}
    for group in groups:
        needs = group.get("dependsOn") or ()
        direct = {each["name"] for each in needs if each["status"] == "Complete"} - ended
        awaited[group["name"]] = direct.union(*(awaited.get(each["name"], ()) for each in needs))
    earlier = awaited[workers["name"]]
    for group in groups:
        is_apart = group["name"] in ended | earlier or not awaited[group["name"]] <= earlier
        if group is not workers and not is_apart:
            yield group
