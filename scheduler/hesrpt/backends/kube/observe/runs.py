"""Tells whether a job's workload continues the run that its status records, or begins a new one.

A MalleableJob begins a new run when its workload is made again. Until the first status of the new
run is written, the MalleableJob still has the last run's start time and annotations. This module
keeps those out of the job's view.
"""

from collections.abc import Sequence

from hesrpt.backends.kube.kinds.base import Workload
from hesrpt.backends.kube.manifests.adopted import spec_in_force, starts_whole
from hesrpt.backends.kube.records.abilities import Abilities
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.control.snapshot import JobView, Report, UnmanagedTarget
from hesrpt.model.reasons import Problem

# A restore makes the objects of one namespace within this long of each other.
_RESTORE_SECONDS = 600.0


def job_view(job: MalleableJob, workload: Workload | None, pods: Sequence[Pod]) -> JobView:
    """The part of a job's view that does not depend on the job being managed."""
    declared = job.declaration
    arrival, annotated = job.started_at, declared.progress
    if workload and _is_a_new_run(job, workload):
        # The progress annotation is the last run's. This run's first status will remove it.
        arrival, annotated = workload.created_at, None
    progress = [annotated, *(pod.progress for pod in pods if pod.progress)]
    reports = [each for each in progress if isinstance(each, Report)]
    invalid = next((each for each in progress if isinstance(each, Problem)), None)
    scaling = workload.scaling if workload else None
    return JobView(
        declared.id,
        arrival,
        spec_in_force(declared, workload),
        generation=declared.generation,
        report=max(reports, key=lambda report: (report.time, report.fraction), default=None),
        warning=invalid or abilities_of(job, workload).problem or job.status_problem,
        stored=job.status,
        unmanaged=UnmanagedTarget(workload.uid, scaling.outcome) if workload and scaling else None,
        restored=job.restored,
        starts_whole=starts_whole(declared, workload),
        submitted_by=declared.submitted_by,
        is_a_rerun=workload is not None and workload.is_a_rerun,
    )


def abilities_of(job: MalleableJob, workload: Workload | None) -> Abilities:
    """A new run may be of another program, so the last run's annotations do not count for it."""
    return Abilities() if workload and _is_a_new_run(job, workload) else job.declaration.abilities


def _is_a_new_run(job: MalleableJob, workload: Workload) -> bool:
    if job.status is None:
        return False
    if job.status.target_uid is None and job.status.phase.is_final:
        return workload.created_at > job.declaration.arrival + _RESTORE_SECONDS
    return job.status.target_uid not in (None, workload.uid)
