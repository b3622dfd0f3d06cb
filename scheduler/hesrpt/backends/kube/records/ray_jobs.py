"""Reads a RayJob, which is never resized, but alone knows how the work on its RayCluster ended."""

from typing import NamedTuple

from hesrpt.backends.kube.client.resources import Json
from hesrpt.backends.kube.client.times import end_of_second
from hesrpt.control.snapshot import Outcome

_LONGEST_CAUSE = 500


class RayJob(NamedTuple):
    cluster: str
    outcome: Outcome | None


def read_ray_job(item: Json, _previous: object = None) -> RayJob:
    status, outcome = item.get("status") or {}, None
    deployment, result = status.get("jobDeploymentStatus"), status.get("jobStatus")
    if deployment in ("Complete", "Failed"):
        ended_at = end_of_second(status["endTime"]) if status.get("endTime") else None
        cause = ": ".join(filter(None, (status.get("reason") or result, status.get("message"))))
        has_succeeded = deployment == "Complete" and result not in ("FAILED", "STOPPED")
        outcome = Outcome(has_succeeded, ended_at, cause[:_LONGEST_CAUSE])
    return RayJob(status.get("rayClusterName", ""), outcome)
