"""Reads a MalleableJob into what its users declare and what the operator has stored.

A bad spec, annotation or status never raises. It becomes a Problem in the record, which the job's
conditions then show. The spec is parsed again only when the object's generation changes.
"""

from dataclasses import dataclass, field

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.client.times import parse_time
from hesrpt.backends.kube.records.abilities import Abilities, read_abilities
from hesrpt.backends.kube.records.metadata import annotation
from hesrpt.backends.kube.records.progress import read_progress
from hesrpt.backends.kube.records.restores import carried_over, is_restored
from hesrpt.backends.kube.records.status import read_status
from hesrpt.control.snapshot import JobId, Report
from hesrpt.control.status import JobStatus, Phase
from hesrpt.model.errors import InputError
from hesrpt.model.job import JobSpec
from hesrpt.model.manifest import (
    FAMILY_LABEL,
    REPLACES_ANNOTATION,
    START_WHOLE_ANNOTATION,
    SUBMITTED_BY_ANNOTATION,
    WIDTH_FROM_ANNOTATION,
    parse_job_spec,
)
from hesrpt.model.reasons import Problem, Reason

_LONGEST_ANNOTATION = 253


@dataclass(frozen=True, slots=True)
class Declaration:
    """The part of a MalleableJob that users write. Only a change to this part starts a cycle."""

    id: JobId
    generation: int
    arrival: float
    spec: JobSpec | None
    problem: Problem | None
    progress: Report | Problem | None
    deleting: bool
    family: str = ""
    owners: tuple[str, ...] = ()
    """The uids of the objects that own the MalleableJob."""
    abilities: Abilities = field(default_factory=Abilities)
    has_workloads_width: bool = False
    """The spec's bounds were copied from the annotations of the job's labelled workload."""
    starts_whole: bool = False
    submitted_by: str = ""
    replaced_target: str = ""
    """The uid of the Job that the last `hesrpt rerun` replaced."""


@dataclass(frozen=True, slots=True)
class MalleableJob:
    declaration: Declaration
    resource_version: str
    status: JobStatus | None
    status_problem: Problem | None = None
    restored: JobStatus | None = None
    """The last status that came from a backup, kept even after the operator has replaced it."""

    @property
    def started_at(self) -> float:
        return (self.status and self.status.start_time) or self.declaration.arrival

    @property
    def pool(self) -> str:
        """The pool that the job is in. Until it is routed, all those that it names."""
        spec, route = self.declaration.spec, self.status.route if self.status else None
        if spec and spec.pools:
            return route.pool if route else ",".join(spec.pools)
        return spec.pool if spec else ""


def read_malleable_job(item: Json, previous: MalleableJob | None = None) -> MalleableJob:
    metadata = item["metadata"]
    job = JobId(metadata["namespace"], metadata["name"], metadata["uid"])
    before = previous.declaration if previous and previous.declaration.id == job else None
    if before and before.generation == metadata["generation"]:
        spec, problem = before.spec, before.problem
    else:
        spec, problem = _read_spec(item.get("spec"))
    created_at = parse_time(metadata["creationTimestamp"])
    declaration = Declaration(
        job,
        metadata["generation"],
        created_at,
        spec,
        problem,
        read_progress(item, before.progress if before else None, is_new=before is None),
        deleting="deletionTimestamp" in metadata,
        family=(metadata.get("labels") or {}).get(FAMILY_LABEL, ""),
        owners=tuple(each["uid"] for each in metadata.get("ownerReferences") or ()),
        abilities=read_abilities(item),
        has_workloads_width=annotation(item, WIDTH_FROM_ANNOTATION) is not None,
        starts_whole=annotation(item, START_WHOLE_ANNOTATION) == "true",
        submitted_by=(annotation(item, SUBMITTED_BY_ANNOTATION) or "")[:_LONGEST_ANNOTATION],
        replaced_target=(annotation(item, REPLACES_ANNOTATION) or "")[:_LONGEST_ANNOTATION],
    )
    status, status_problem = _read_status(item.get("status"))
    if before and previous and previous.status_problem:
        # The operator overwrites an unreadable status at once. Keep the warning after that.
        status_problem = previous.status_problem
    restored = previous.restored if before and previous else None
    stored = item.get("status")
    if status and isinstance(stored, dict) and is_restored(stored, status, job.uid, created_at):
        status = restored = carried_over(status)
    return MalleableJob(declaration, metadata["resourceVersion"], status, status_problem, restored)


def _read_spec(spec: object) -> tuple[JobSpec | None, Problem | None]:
    try:
        parsed = parse_job_spec(spec)
    except InputError as error:
        return None, Problem(Reason.INVALID_SPEC, f"{error}. Correct it.")
    if parsed.target is None:
        message = "spec.targetRef is required. Create the MalleableJob again with one."
        return None, Problem(Reason.INVALID_SPEC, message)
    return parsed, None


def _read_status(stored: object) -> tuple[JobStatus | None, Problem | None]:
    if not stored:
        return None, None
    try:
        return read_status(stored), None
    except InputError as error:
        problem = Problem(Reason.STATUS_UNREADABLE, f"{error}. Its work is counted afresh.")
    # Whatever else is lost, a job that has ended must not run again, nor on another target.
    fields = stored if isinstance(stored, dict) else {}
    phase, uid = fields.get("phase"), fields.get("targetUID")
    return JobStatus(
        Phase(phase) if phase in (Phase.SUCCEEDED, Phase.FAILED) else Phase.PENDING,
        target_uid=uid if isinstance(uid, str) else None,
    ), problem
