"""Which run of a MalleableJob a workload is: the one that its status tells of, or a new one."""

from collections.abc import Sequence

from hesrpt.backends.kube.kinds.base import Workload
from hesrpt.backends.kube.records.abilities import Abilities
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.records.pods import Pod
from hesrpt.control.snapshot import JobView, Report, UnmanagedTarget
from hesrpt.model.reasons import Problem

# A restore makes the objects of one namespace within this long of each other.
_RESTORE_SECONDS = 600.0


def job_view(job: MalleableJob, workload: Workload | None, pods: Sequence[Pod]) -> JobView:
    """All of it that does not depend on the workload being managed."""
    declared = job.declaration
    arrival, annotated = job.started_at, declared.progress
    if workload and _is_a_new_run(job, workload):
        # The annotation is the last run's, until the first status of this one removes it.
        arrival, annotated = workload.created_at, None
    progress = [annotated, *(pod.progress for pod in pods if pod.progress)]
    reports = [each for each in progress if isinstance(each, Report)]
    invalid = next((each for each in progress if isinstance(each, Problem)), None)
    scaling = workload.scaling if workload else None
    return JobView(
        declared.id,
        arrival,
        declared.spec,
        generation=declared.generation,
        report=max(reports, key=lambda report: (report.time, report.fraction), default=None),
        warning=invalid or abilities_of(job, workload).problem or job.status_problem,
        stored=job.status,
        unmanaged=UnmanagedTarget(workload.uid, scaling.outcome) if workload and scaling else None,
        restored=job.restored,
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
