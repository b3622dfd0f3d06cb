"""The adapter for a batch/v1 Job, which is resized through `parallelism`.

A Job has one of three shapes:
- A work queue has no `completions`. Its pods share the work until one of them succeeds.
- A sharded Job has a fixed number of `completions`, or shards, which is never changed.
- An elastic Job is Indexed and annotated as elastic. Its `completions` follows its count.
"""

from hesrpt.backends.kube.client.resources import Json, Resource
from hesrpt.backends.kube.kinds import kueue
from hesrpt.backends.kube.kinds.base import (
    Indexing,
    Kind,
    Scaling,
    Workload,
    labelled_pool,
    other_manager,
    outcome_of,
)
from hesrpt.backends.kube.records.child_jobs import read_child_job
from hesrpt.backends.kube.records.metadata import annotation, true_conditions
from hesrpt.backends.kube.records.templates import read_template
from hesrpt.backends.kube.records.widths import Width, read_width
from hesrpt.control.snapshot import Limits
from hesrpt.model.manifest import ELASTIC_ANNOTATION, REPLICA_RANGE_ANNOTATION, REPLICAS_ANNOTATION
from hesrpt.model.reasons import Problem, Reason
from hesrpt.model.selectors import Selector

_PARALLELISM = "/spec/parallelism"
_COMPLETIONS = "/spec/completions"
INDEX_LABEL = "batch.kubernetes.io/job-completion-index"
MOST_INDEXED = 100_000
_SUSPENDED = Problem(Reason.TARGET_SUSPENDED, "it is suspended; set its spec.suspend to false")


class BatchJob(Kind):
    resource = Resource("batch/v1", "jobs", "Job")
    ends_itself = True
    count_field = ("spec", "parallelism")
    delays_replacements = True
    moves_only_while_suspended = True

    def read(self, item: Json, _previous: Workload | None = None) -> Workload:
        workload, child = super().read(item), read_child_job(item)
        return workload._replace(child=child) if child else workload

    def scaling_of(self, item: Json) -> Scaling:
        spec, status = item["spec"], item.get("status") or {}
        uncounted = (status.get("uncountedTerminatedPods") or {}).get("succeeded") or ()
        succeeded = status.get("succeeded", 0) + len(uncounted)
        elastic = annotation(item, ELASTIC_ANNOTATION) == "true"
        sharded = "completions" in spec and not elastic
        given_up = _count_indexes(status.get("failedIndexes") or "")
        fields, limits = {_PARALLELISM: spec["parallelism"]}, Limits()
        if elastic:
            fields[_COMPLETIONS] = spec.get("completions")
            limits = elastic_limits(annotation(item, REPLICA_RANGE_ANNOTATION))
        elif sharded:
            limits = Limits(shards_left=max(0, spec["completions"] - succeeded - given_up))
        # After its first success a work queue ignores parallelism, and shrinking an elastic Job
        # onto indexes that have succeeded would complete it.
        winding_up = succeeded > 0 and not (sharded and limits.shards_left)
        outcome = outcome_of(item, success="Complete")
        decided = true_conditions(item).keys() & {"SuccessCriteriaMet", "FailureTarget"}
        is_queued = bool(spec.get("suspend")) and kueue.uses_slices(item)
        is_suspended = bool(spec.get("suspend")) and not is_queued
        refusal = _refusal(spec, elastic) or (
            _rigid_shape(item) if sharded and labelled_pool(item) else None
        )
        success_rules = (spec.get("successPolicy") or {}).get("rules") or ()
        return Scaling(
            spec["parallelism"],
            Selector.from_manifest(spec["selector"]),
            read_template(spec["template"]),
            fields,
            limits,
            draining=bool(winding_up or decided or outcome),
            outcome=outcome,
            refusal=_SUSPENDED if is_suspended else refusal,
            shards=spec["completions"] if sharded else 0,
            indexing=Indexing(INDEX_LABEL, lost=given_up) if elastic else None,
            awaits_admission=is_queued,
            failed_pods=status.get("failed", 0),
            ends_with_index_0=elastic and {"succeededIndexes": "0"} in success_rules,
            runs_copies="completions" not in spec,
            refusal_if_resumed=refusal if is_suspended else None,
            is_winding_up=winding_up and not (decided or outcome),
        )

    def pod_specs(self, scaling: Scaling) -> tuple[str, ...]:
        return ("/spec/template/spec",)

    def changes(self, scaling: Scaling, replicas: int) -> dict[str, object]:
        # Lowering completions is what removes the highest indexes, but 0 would complete the Job.
        if _COMPLETIONS in scaling.fields and replicas:
            return {_PARALLELISM: replicas, _COMPLETIONS: replicas}
        return {_PARALLELISM: replicas}


def _count_indexes(ranges: str) -> int:
    """The number of indexes in a list such as 1,3-5."""
    ends = (each.split("-") for each in ranges.split(",") if each)
    return sum(int(each[-1]) - int(each[0]) + 1 for each in ends)


def elastic_limits(replica_range: str | None) -> Limits:
    """The range that the Job's program was started with. Replicas outside it would only wait."""
    if replica_range is None:
        return Limits(maximum=MOST_INDEXED)
    lowest, _, highest = replica_range.partition(":")
    if not (lowest.isdecimal() and highest.isdecimal() and 0 < int(lowest) <= int(highest)):
        raise ValueError(f"{REPLICA_RANGE_ANNOTATION} must be MIN:MAX, such as 2:8")
    return Limits(min(int(lowest), MOST_INDEXED), min(int(highest), MOST_INDEXED))


def _refusal(spec: Json, elastic: bool) -> Problem | None:
    if elastic and spec.get("completionMode") != "Indexed":
        why = f"{ELASTIC_ANNOTATION} needs completionMode: Indexed; remove the annotation"
        return Problem(Reason.NOT_RESIZABLE, why)
    return other_manager(spec, "kubernetes.io/job-controller")


def _rigid_shape(item: Json) -> Problem | None:
    """Refuses a labelled Job that cannot change its width, and would only lose work if parked.

    The pool label is easily put on every Job, so it does not show that a Job is resizable. A Job
    whose annotations ask for a pod for each completion, all at once, need not be.
    """
    spec, width = item["spec"], read_width(item)
    if isinstance(width, Width) and width.min_replicas == width.max_replicas == spec["completions"]:
        return None
    if spec["completions"] <= 1:
        why = (
            "it has one completion, so it can never have a second pod; create it with parallelism "
            "and no completions, or with a completion for each shard"
        )
    elif spec.get("completionMode") == "Indexed" and spec["template"]["spec"].get("subdomain"):
        why = (
            "its pods address each other, so they may all have to run at once; if its program is "
            f'elastic, annotate it {ELASTIC_ANNOTATION}: "true"'
        )
    else:
        return None
    as_it_is = f'to run it at one width, annotate it {REPLICAS_ANNOTATION}: "{spec["completions"]}"'
    return Problem(Reason.NOT_RESIZABLE, f"{why}; or {as_it_is}")
