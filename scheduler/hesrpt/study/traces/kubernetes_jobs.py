"""A cluster's own history: the Jobs that `kubectl get jobs -A -o json` or `-o yaml` prints.

A Job's width is its `parallelism`, or its `completions` if fewer, times the GPUs that a pod
requests. A Job does not record how many pods ran at once, so one that was resized counts at its
last `parallelism`. It runs from `startTime`. Its user is its namespace, and its limit is
`activeDeadlineSeconds`.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from hesrpt.model.errors import quoted
from hesrpt.model.quantities import quantity
from hesrpt.study.reading.documents import Document, looks_like_yaml, read_documents
from hesrpt.study.reading.instants import parse_date
from hesrpt.study.reading.json_records import json_records, looks_like_json
from hesrpt.study.reading.source import Source
from hesrpt.study.traces.columns import ColumnNames
from hesrpt.study.traces.logged import LoggedJob, add_jobs, number, unit_asked_for
from hesrpt.study.traces.record import Trace, UnusableRowError

Json: TypeAlias = dict[str, Any]

_GPU = re.compile(r".*/(?:gpu|mig-.*|tpu|neuron|gaudi)(?:\..*)?")
_OTHER = "another kind"
_KIND = r"""kind["']?\s*:\s*["']?{}\b"""


def jobs_in(source: Source) -> list[tuple[int, Json]]:
    """Its objects, or none if it has MalleableJobs too, or if no Job has been in a cluster."""
    if not (looks_like_yaml(source) and re.search(_KIND.format("Job(?:List)?"), source.text)):
        return []
    # The API server, unlike kubectl, leaves the kind off the items of a list.
    usual = "Job" if re.search(_KIND.format("JobList"), source.text) else None
    jobs = []
    for line, item in _objects(source):
        kind = item.get("kind", usual) if isinstance(item, dict) else None
        if kind == "MalleableJob":
            return []
        if kind == "Job" and str(item.get("apiVersion", "batch/")).startswith("batch/"):
            jobs.append((line, _trimmed(item)))
        else:
            jobs.append((line, {_OTHER: kind}))
    return jobs if any(job.get("status") for _, job in jobs) else []


def read_jobs(
    source: Source, jobs: Sequence[tuple[int, Json]], names: ColumnNames, nodes: Iterable[Json] = ()
) -> Trace:
    """With the cluster's `nodes`, it knows the size of the pool."""
    trace = Trace(source, "kubernetes")
    unit = unit_asked_for(trace, names, ("gpu", "cpu", "pod"))
    if unit is None:
        unit = "gpu" if any(_asks_for_gpus(job) for _, job in jobs) else "pod"
    if unit == "pod":
        trace.other_widths = "--columns width=cpu, and --nodes in cores"
    trace.notes.append(
        f"Read as Kubernetes Jobs, counting --nodes in {unit}s. A Job's width is its parallelism"
        f"{' times what each pod requests' * (unit != 'pod')}. For another unit, pass --columns "
        "width=gpu, cpu or pods. Time that pods spent Pending counts as run time."
    )
    add_jobs(trace, jobs, _job, unit, names)
    room = [_amounts(node.get("status", {}).get("allocatable", {})) for node in nodes]
    trace.slots = int(sum(1 if unit == "pod" else each[unit] for each in room)) or None
    return trace


def _objects(source: Source) -> Iterator[tuple[int, Any]]:
    if looks_like_json(source):
        return json_records(source, ["items"])
    return (found for document in read_documents(source) for found in _unlisted(document))


def _unlisted(document: Document) -> Iterator[tuple[int, Any]]:
    if isinstance(document.value, dict) and isinstance(document.value.get("items"), list):
        document = document.child("items")
    if isinstance(document.value, list):
        for index, item in enumerate(document.value):
            yield document.child(index).line_of(), item
    else:
        yield document.line_of(), document.value


def _trimmed(job: Json) -> Json:
    if isinstance(metadata := job.get("metadata"), dict):
        metadata.pop("managedFields", None)
        metadata.pop("annotations", None)
    return job


def _job(job: Json) -> LoggedJob:
    if _OTHER in job:
        raise UnusableRowError("not a batch Job", quoted(job[_OTHER]))
    metadata, spec, status = job["metadata"], job["spec"], job.get("status") or {}
    pods = number(1 if spec.get("parallelism") is None else spec["parallelism"])
    pods = min(pods, number(spec.get("completions") or pods))
    ends = [
        each.get("lastTransitionTime")
        for each in status.get("conditions") or ()
        if each["type"] in ("Complete", "Failed") and str(each["status"]) == "True"
    ]
    start, end = status.get("startTime"), status.get("completionTime") or next(iter(ends), None)
    namespace, each = str(metadata.get("namespace") or "default"), _requests(spec)
    labels = {str(key): str(value) for key, value in (metadata.get("labels") or {}).items()}
    deadline = spec.get("activeDeadlineSeconds")
    return LoggedJob(
        f"{namespace}/{metadata['name']}",
        parse_date(metadata["creationTimestamp"]),
        start and parse_date(start),
        end and parse_date(end),
        {"pod": pods} | {unit: math.ceil(round(pods * each[unit], 6)) for unit in ("gpu", "cpu")},
        labels | {"user": namespace, "namespace": namespace},
        limit=deadline and number(deadline),
    )


def _asks_for_gpus(job: Json) -> bool:
    try:
        return _requests(job["spec"])["gpu"] > 0
    except (KeyError, TypeError, AttributeError, ValueError):
        return False  # Reported with its row.


def _requests(spec: Json) -> dict[str, float]:
    """Of one pod. A limit stands in for a request that is left out."""
    pod = (spec.get("template") or {}).get("spec") or {}
    sidecars = [it for it in pod.get("initContainers") or () if it.get("restartPolicy") == "Always"]
    total = {"gpu": 0.0, "cpu": 0.0}
    for container in (*(pod.get("containers") or ()), *sidecars):
        resources = container.get("resources") or {}
        amounts = _amounts((resources.get("limits") or {}) | (resources.get("requests") or {}))
        total = {unit: total[unit] + amounts[unit] for unit in total}
    return total


def _amounts(resources: Mapping[str, Any]) -> dict[str, float]:
    gpus = sum(quantity(amount) for name, amount in resources.items() if _GPU.fullmatch(name))
    return {"gpu": gpus, "cpu": quantity(resources.get("cpu", 0))}
