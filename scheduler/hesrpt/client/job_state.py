"""How a job stands, as `Client.status` and `Client.list` give it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

from hesrpt.client.selection import ListedJob
from hesrpt.control.status import JobStatus, Phase


@dataclass(frozen=True)
class JobState:
    """A job at one moment. It does not change as the job goes on."""

    name: str
    namespace: str
    pool: str
    phase: Phase
    """Equal to its text too, as in `state.phase == "Running"`."""
    replicas: int
    desired_replicas: int
    ready_replicas: int
    progress: float | None
    """From 0 to 1. None if the job has no size, and has not reported."""
    estimated_finish_time: datetime | None
    finish_time: datetime | None
    slowdown: float | None
    resizes: int
    reason: str
    """Why the job is held back, as in docs/troubleshooting.md. Empty if nothing holds it."""
    message: str
    """That reason in words, or why the job failed."""
    labels: Mapping[str, str]
    parameters: Mapping[str, str]
    """Its values in a sweep, as text."""
    submitted_by: str = ""
    submit_time: datetime | None = None
    first_run_time: datetime | None = None
    running_seconds: float = 0.0
    slot_seconds: float = 0.0
    time_limit_seconds: float | None = None

    @classmethod
    def of(cls, listed: ListedJob, now: float) -> Self:
        declared, status = listed.job.declaration, listed.job.status or JobStatus()
        reason, message = status.obstacle
        return cls(
            name=declared.id.name,
            namespace=declared.id.namespace,
            pool=listed.job.pool,
            phase=status.phase,
            replicas=status.replicas,
            desired_replicas=status.desired_replicas,
            ready_replicas=status.ready_replicas,
            progress=status.progress_at(now) if status.knows_progress else None,
            estimated_finish_time=_moment(status.outlook.finish if status.outlook else None),
            finish_time=_moment(status.finish_time),
            slowdown=status.slowdown,
            resizes=status.resizes,
            reason=reason,
            message=message or status.cause,
            labels=listed.labels,
            parameters=listed.parameters,
            submitted_by=status.submitted_by or declared.submitted_by,
            submit_time=_moment(listed.job.started_at),
            first_run_time=_moment(status.meter.first_ran_at),
            running_seconds=status.meter.running_seconds_at(now),
            slot_seconds=status.meter.slot_seconds_at(now),
            time_limit_seconds=declared.spec.time_limit if declared.spec else None,
        )


def _moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)
