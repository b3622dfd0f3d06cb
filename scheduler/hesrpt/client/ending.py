"""Whether a job is over, and how it ended, in plain words."""

from http import HTTPStatus
from typing import NamedTuple

from hesrpt.backends.kube.client.api import Api, ApiError
from hesrpt.backends.kube.kinds.batch_job import BatchJob
from hesrpt.backends.kube.kinds.catalogue import catalogue
from hesrpt.backends.kube.records.malleable_jobs import MalleableJob
from hesrpt.backends.kube.user.pod_logs import why_pods_failed
from hesrpt.client.text import one_line
from hesrpt.control.snapshot import JobId
from hesrpt.control.status import JobStatus, Phase
from hesrpt.model.durations import format_duration
from hesrpt.model.reasons import ConditionType, Reason


class Ending(NamedTuple):
    """How a job ended. `text` says it in words, with the cause of a failure."""

    succeeded: bool
    text: str
    warning: str = ""
    """A doubt about a success, as when it came long before the job's last report said."""
    name: str = ""


def ending_of(api: Api, job: JobId, found: MalleableJob | None) -> Ending | None:
    """`found` is what now has the job's name. None while the job can still go on."""
    if found is None or found.declaration.id != job:
        return Ending(False, f"{job.name} was deleted before it ended.", name=job.name)
    status = found.status or JobStatus()
    if _has_a_new_run(api, found):
        return None
    if status.phase.is_final:
        lines = [
            summary_of(found),
            *map(one_line, causes_of_failure(found)),
            pod_failure(api, found),
        ]
        text = "\n".join(filter(None, lines))
        doubts = one_line(" ".join(doubts_about_result(found)))
        return Ending(status.phase is Phase.SUCCEEDED, text, doubts, job.name)
    accepted = status.condition(ConditionType.ACCEPTED)
    if accepted and accepted.reason == Reason.TARGET_DELETED:
        return Ending(False, f"{job.name} cannot end. {one_line(accepted.message)}", name=job.name)
    return None


def has_ended(api: Api, job: MalleableJob) -> bool:
    return bool(job.status and job.status.phase.is_final) and not _has_a_new_run(api, job)


def _has_a_new_run(api: Api, job: MalleableJob) -> bool:
    """Whether the job's Job was made again, and its final status is still that of the last run."""
    (namespace, name, _), spec, status = job.declaration.id, job.declaration.spec, job.status
    if not (status and status.phase.is_final and status.target_uid and spec and spec.target):
        return False
    if not spec.target.is_a_job:
        return False
    try:
        item = api.find(BatchJob.resource.path(namespace, spec.target.name))
    except ApiError as error:
        if error.status != HTTPStatus.FORBIDDEN:
            raise
        return False
    if item is None or item["metadata"]["uid"] == status.target_uid:
        return False
    return BatchJob().read(item).consents_to == name


def summary_of(job: MalleableJob) -> str:
    status, arrival = job.status or JobStatus(), job.started_at
    took = format_duration(round(max(0.0, (status.finish_time or arrival) - arrival)))
    slowdown = f", {status.slowdown:.2f} times as long as alone" if status.slowdown else ""
    return f"{job.declaration.id.name} {status.phase.lower()} after {took}{slowdown}."


def causes_of_failure(job: MalleableJob) -> list[str]:
    conditions = job.status.conditions if job.status else ()
    return [each.message for each in conditions if each.reason == Reason.FAILED]


def doubts_about_result(job: MalleableJob) -> list[str]:
    conditions = job.status.conditions if job.status else ()
    doubts = [each.message for each in conditions if each.reason == Reason.ENDED_EARLY]
    remark = job.status.remark_on_success if job.status else ""
    return [*doubts, remark] if remark else doubts


def pod_failure(api: Api, job: MalleableJob) -> str:
    has_failed = job.status is not None and job.status.phase is Phase.FAILED
    return why_pods_failed(api, catalogue(api), job) if has_failed else ""
