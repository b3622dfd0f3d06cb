"""A status that has come from a backup, into a MalleableJob with a new uid."""

from dataclasses import replace

from hesrpt.backends.kube.client.resources import Json
from hesrpt.control.estimate.ledger import Ledger
from hesrpt.control.status import JobStatus

JOB_UID = "jobUID"
# The operator's clock dates the conditions, and the API server's dates the object.
_CLOCK_SKEW = 60.0


def is_restored(stored: Json, status: JobStatus, uid: str, created_at: float) -> bool:
    if JOB_UID in stored:
        return bool(stored[JOB_UID] != uid)
    # Version 0.1.0 stored no uid.
    return any(0 < each.since < created_at - _CLOCK_SKEW for each in status.conditions)


def carried_over(status: JobStatus) -> JobStatus:
    """Its work, for whichever target consents now. Nothing tells when the backup was taken, so
    the work stands where it was last written."""
    ledger = Ledger(status.ledger.work, status.ledger.since)
    losses = status.losses._replace(run=None)
    return replace(
        status, target_uid=None, ledger=ledger, ready_replicas=0, running_since=None, losses=losses
    )
